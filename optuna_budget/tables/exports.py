"""Tables that other tools write. Their own marks say what each column is for."""

import ast
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from optuna_budget._checks import Argument, ArgumentError
from optuna_budget._text import matching, spelling
from optuna_budget.study.notes import COST_KEY, SEED_KEY, STDERR_KEY
from optuna_budget.tables.cells import UNUSED
from optuna_budget.tables.columns import Column
from optuna_budget.tables.roles import Role, header_role
from optuna_budget.tables.table import Table

_TOOLS = [  # A tool, a pattern for each column that marks it, and the prefix of its parameters.
    ("Optuna", ["number", "state", "params_.*|datetime_start"], "params_"),
    ("scikit-learn", [r"split\d+_test_.*"], "param_"),
    ("Ray Tune", [r"config\..*", "time_total_s|training_iteration"], "config."),
    ("Ray Tune", ["config/.*|training_iteration"], "config/"),
    ("MLflow", [r"params\..*"], "params."),
    ("hyperfine", ["command", "mean", "stddev"], "parameter_"),
    ("MLflow's page", ["run id", "source type", "status"], ""),
    ("Ax", ["trial_index", "arm_name"], ""),
]
_THEIR_COLUMNS = {
    Role.STATUS: "state|(trial_)?status",
    Role.COST: f"duration|mean_fit_time|time_total_s|system_attrs_{COST_KEY}",
    Role.SEED: f"system_attrs_{SEED_KEY}",
    Role.FOLD: "split",
    Role.ATTRIBUTE: rf"system_attrs_(constraints.*|{STDERR_KEY})|intermediate_values_\d+",
    Role.OTHER: "start time|run id|name|source (type|name)|user|dataset|trial_index|arm_name|"
    "generation_(node|method)|(fail|status)_reason",
}


class Export:
    """Recognises a tool's table, and gives it a row per run and plain cells. `tool` may be ""."""

    def __init__(self, table: Table, values: Sequence[str]) -> None:
        """`values` are the user's names for the results."""
        self._table, names = table, list(map(spelling, table.columns))
        self.tool, self.prefix = next(
            (
                (tool, prefix)
                for tool, marks, prefix in _TOOLS
                if all(any(re.fullmatch(mark, name) for name in names) for mark in marks)
            ),
            ("", ""),
        )
        self.stopped = np.zeros(len(table), bool)  # The runs that ended early.
        if self.tool == "scikit-learn":
            values = [self._by_split(values)]
        elif self.tool == "Optuna":
            self._unwrap_facts()
        elif self.tool == "Ray Tune":
            self._find_stopped()
        elif self.tool == "MLflow":  # It stores every parameter as text.
            table.columns |= {h: Column(c.cells, ".", True) for h, c in table.columns.items()}
        form = {"Optuna": "values?(_.*)?", "MLflow": r"metrics\..*", "hyperfine": "mean"}
        self._own = [
            h for h in table.columns if re.fullmatch(form.get(self.tool, "value"), h, re.I)
        ]
        self.values = [self.find(name, "value") for name in values] or self._own
        if not self.values or (self.tool != "Optuna" and not values and self._own[1:]):
            end = f". The columns are {list(table.columns)}."
            raise ArgumentError("Say which column is the result, with ", Argument("value"), end)
        # Optuna 4 sorts the columns of named objectives, so their order may not be the study's.
        self.is_sorted = self.tool == "Optuna" and self._own == sorted(self._own) != self._own[:1]
        self.is_sorted &= self._own != [f"values_{place}" for place in range(len(self._own))]

    def find(self, name: str, argument: str) -> str:
        """Return the header that the user's name stands for, with or without the tool's prefix."""
        if not isinstance(name, str):
            raise TypeError(f"{argument} must name columns by their headers, got {name!r}.")
        forms = [start + name for start in ("", "metrics.", "value_", "values_", "user_attrs_")]
        is_parameter = argument in ("params", "space", "rules")
        forms.insert(0 if is_parameter else len(forms), self.prefix + name)
        headers = list(self._table.columns)
        for found in [[f] for f in forms if f in headers] + [matching(f, headers) for f in forms]:
            if len(found) == 1:
                return found[0]
        raise ArgumentError(Argument(argument), f" names {name!r}, but the columns are {headers}.")

    def name_of(self, header: str) -> str:
        """Return a parameter's name: its header, less the tool's prefix."""
        return header[len(self.prefix) :] if spelling(header).startswith(self.prefix) else header

    def role(self, header: str) -> Role | None:
        """Return the role that the tool's marks give a column, if they do."""
        headers, name = list(self._table.columns), spelling(header)
        if not self.tool:
            return None
        if self.name_of(header) != header:
            role = header_role(self.name_of(header))
            return role if role in (Role.SEED, Role.FOLD, Role.REPEAT) else Role.PARAMETER
        is_declared = name == "duration" and f"system_attrs_{COST_KEY}" in headers
        if is_declared or (STDERR_KEY in name and (self.is_sorted or self.values != self._own)):
            return Role.OTHER
        for role, form in _THEIR_COLUMNS.items():
            if re.fullmatch(form, name):
                return role
        if name == "command" and not any(h.startswith(self.prefix) for h in headers):
            return Role.PARAMETER
        # MLflow's page has parameters and then metrics. Ax has them the other way round.
        is_later = headers.index(header) > headers.index(self.values[0])
        return Role.OTHER if self.prefix or is_later != (self.tool == "Ax") else None

    def _unwrap_facts(self) -> None:
        """Read Optuna's attributes, and take the value out of each that the objective declared."""
        columns = self._table.columns
        for header in columns:
            if re.fullmatch(
                f"system_attrs_(constraints|{COST_KEY}|{SEED_KEY}|{STDERR_KEY})", header
            ):
                cells = columns[header].map(_literal)
                for row, fact in enumerate(cells):
                    if isinstance(fact, Mapping):  # A retry inherits another trial's facts.
                        is_own = fact["trial"] == columns["number"].values[row]
                        is_cost = not isinstance(fact["value"], str)
                        cells[row] = fact["value"] if is_own and is_cost else None
                columns[header] = Column(cells)

    def _find_stopped(self) -> None:
        """Find Ray's trials whose last report came before the others' did."""
        if (column := self._table.columns.get("training_iteration")) is None:
            return
        steps, others = column.numbers(), self._table.columns.items()
        planned = (c.numbers() for h, c in others if self.name_of(h) != h)
        if (steps % 1 > 0).any() or any(np.array_equal(steps, each) for each in planned):
            return
        self.stopped = steps < np.nanmax(steps, initial=0)
        # A scheduler stops trials at a few rungs. Lengths that all differ may be the trials' own.
        if 2 * len(set(steps)) > len(steps) > 2 and self.stopped.sum() == len(steps) - 1:
            raise ValueError(
                "One trial has a higher training_iteration than all others. Drop that column. If "
                "some were stopped early, say which in a column status, with done or pruned."
            )

    def _by_split(self, asked: Sequence[str]) -> str:
        """Give `cv_results_` a row per design and split, and return the metric's header."""
        table, named = self._table, {spelling(h): c for h, c in self._table.columns.items()}
        found = [match for h in named if (match := re.fullmatch(r"split(\d+)_test_(.+)", h))]
        metrics = list(dict.fromkeys(match[2] for match in found))
        asked = [
            k if k in metrics else re.sub("^(mean_)?test_", "", k) for k in map(spelling, asked)
        ]
        metric, *more = asked or metrics
        if more or metric not in metrics:
            raise ArgumentError(f"Name one of the metrics {metrics} with ", Argument("value"), ".")
        scores = np.column_stack([named[m[0]].numbers() for m in found if m[2] == metric])
        is_run = np.ones(scores.shape, bool)
        if mean := named.get(f"mean_test_{metric}"):  # Beside a mean, a gap is a skipped split.
            is_run = ~np.isnan(scores) | np.isnan(mean.numbers())[:, None]
        if "n_resources" in named:  # The earlier rounds of a halving search had less data.
            is_run[named["iter"].numbers() < named["iter"].numbers().max()] = False
        kept = {h: c for h, c in table.columns.items() if re.match("(?i)param_|mean_fit_time", h)}
        designs = list(named["params"].map(_literal)) if "params" in named else []
        if all(isinstance(design, Mapping) for design in designs):  # They have the true types.
            for name in {name for design in designs for name in design}:
                kept[f"param_{name}"] = Column([design.get(name, UNUSED) for design in designs])
        table.columns, (rows, splits) = kept, np.nonzero(is_run)
        table.keep(rows)
        cells = [score if score == score else "NaN" for score in scores[is_run].tolist()]
        table.columns |= {metric: Column(cells), "split": Column(splits)}
        self.stopped = self.stopped[rows]
        return metric


def _literal(cell: Any) -> Any:
    """Return the dict or list of which a file has kept the text."""
    if isinstance(cell, str):
        text = re.sub(r"\bnp\.(?:float|int|str)\w*(?=\()|\bnp\.(True|False)_", r"\1", cell)
        with suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            return ast.literal_eval(text)
        return None
    return cell if cell == cell else None
