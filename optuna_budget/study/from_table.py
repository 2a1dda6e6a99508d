"""The trials that a table of results holds."""

import math
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from optuna_budget.space.choices import Choices
from optuna_budget.space.dimensions import Dimension, Params, design_key
from optuna_budget.space.inferring import inferred, is_number, same_spelling
from optuna_budget.study.encoding import NOT_IN_RANGE, dimension_of, distribution_of, exact_value
from optuna_budget.study.notes import COST_KEY, SEED_KEY
from optuna_budget.study.optuna_api import added_trial
from optuna_budget.tables.cells import Unreadable, meaning, spelling
from optuna_budget.tables.numbers import seconds_of
from optuna_budget.tables.results import ResultColumns
from optuna_budget.tables.roles import Role

# Words that count as an empty cell.
_NOTHING = "na", "n/a", "#n/a", "<na>", "null", "nan", "-", "\u2013", "\u2014"
_FAILED = re.compile(
    r"^nan$|^#(?!n/a)|fail|error|exception|crash|kill|time.?d?.?out|\boom\b|invalid|abort|diverg|"
    r"cancel|penal|broke|spoil"
)
_TO_COME = re.compile(r"running|waiting|pending|scheduled|queued|planned|progress|to.?do|tbd")
_LIKE_A_NUMBER = re.compile(r"#|[-+~<>$\u20ac ]*[.,]?\d")  # With #, a spreadsheet's error.


@dataclass
class _Run:
    """The rows of one run."""

    params: Params
    seed: int | None
    attributes: dict[str, Any]
    states: set[TrialState] = field(default_factory=set)
    readings: list[list[float]] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)


class TableTrials:
    """Reads the parameters, and then a trial for each run."""

    def __init__(self, columns: ResultColumns, space: Mapping[str, BaseDistribution]) -> None:
        """`space` has the distributions that the user gave, by header."""
        self._columns = columns
        self.dimensions: dict[str, Dimension] = {}  # By header.
        self.designs: list[Params] = [{} for _ in range(columns.n_rows)]  # By row.
        self._distributions: dict[str, BaseDistribution] = {}
        for header in columns.having(Role.PARAMETER):
            self._read_parameter(header, space.get(header))

    def trials(self) -> list[FrozenTrial]:
        """Return the trials. Rows with one design and one seed are readings of one run."""
        runs: dict[object, _Run] = {}
        for row, params in enumerate(self.designs):
            state, values = self._outcome(row)
            if not params:
                if values is not None and self.dimensions:
                    self._refuse(
                        row,
                        self._columns.having(Role.VALUE)[0],
                        "has no parameters beside it. Fill them in, or delete the row",
                    )
                continue
            seed = self._seed(row)
            key = row if seed is None else (design_key(params), seed)
            run = runs.setdefault(key, _Run(params, seed, self._constraints(row)))
            run.states.add(state)
            run.readings += [] if values is None else [values]
            run.costs += self._cost(row)
        return [self._trial(number, run) for number, run in enumerate(runs.values())]

    def _read_parameter(self, header: str, given: BaseDistribution | None) -> None:
        name, cells = self._columns.name_of(header), self._columns.cells[header]
        words = {text: spelling(text) for text in {c for c in cells if isinstance(c, str)}}
        known = {spelling(choice) for choice in getattr(given, "choices", ())}
        inactive = {text for text, word in words.items() if word in _NOTHING and word not in known}
        rows = [
            r
            for r, c in enumerate(cells)
            if c is not None and not (isinstance(c, str) and c in inactive)
        ]
        values = same_spelling([cells[row] for row in rows])
        values = [
            None if isinstance(v, str) and words[v] == "none" and v != "none" else v for v in values
        ]
        self._check_numbers(header, rows, values, given)
        if not rows:
            return
        dimension = inferred(name, values) if given is None else dimension_of(name, given)
        self.dimensions[header], choices = dimension, Choices(dimension)
        self._distributions[name] = given or distribution_of(dimension)
        read: dict[Any, Any] = {}
        for row, value in zip(rows, values, strict=True):
            key = type(value), value if isinstance(value, (str, int, float)) else id(value)
            if key not in read:
                found = choices.find(value, "") if dimension.choices else value
                read[key] = exact_value(dimension, found)
            if read[key] is NOT_IN_RANGE:
                self._refuse(row, header, f"is outside {given}. Correct it, or widen that range")
            self.designs[row][name] = read[key]

    def _check_numbers(
        self,
        header: str,
        rows: Sequence[int],
        values: Sequence[Any],
        given: BaseDistribution | None,
    ) -> None:
        """Refuse a misspelled number, which would turn a numeric parameter into choices."""
        is_numeric = given is None and 2 * sum(map(is_number, values)) > len(values)
        for row, value in zip(rows, values, strict=True):
            if isinstance(value, Unreadable):
                self._refuse(row, header, value.cause)
            if is_numeric and isinstance(value, str) and _LIKE_A_NUMBER.match(value):
                fix = "Write a number without units, or give the column's choices in space="
                self._refuse(row, header, f"is not a number, as the column's others are. {fix}")

    def _outcome(self, row: int) -> tuple[TrialState, list[float] | None]:
        """Return a row's state, and its values if it has them all."""
        columns = self._columns
        status = " ".join(
            spelling(columns.cells[h][row] or "") for h in columns.having(Role.STATUS)
        )
        if "prun" in status:
            return TrialState.PRUNED, None
        if _FAILED.search(status):
            return TrialState.FAIL, None
        if _TO_COME.search(status):
            return TrialState.RUNNING, None
        values, state = [], TrialState.COMPLETE
        for header in columns.having(Role.VALUE):
            cell = columns.cells[header][row]
            if isinstance(cell, (int, float)) or (
                (cell := seconds_of(cell) or cell) and is_number(cell)
            ):
                values.append(float(cell))
            elif isinstance(cell, Unreadable):
                self._refuse(row, header, cell.cause)
            elif cell is not None and _FAILED.search(spelling(cell)):
                return TrialState.FAIL, None
            elif (
                cell is None
                or spelling(cell) in (*_NOTHING, "none")
                or _TO_COME.search(spelling(cell))
            ):
                state = TrialState.RUNNING
            else:
                fix = "Write a number, NaN for a run that failed, or nothing for one still to come"
                self._refuse(row, header, f"is not a number. {fix}")
        return state, values if state == TrialState.COMPLETE else None

    def _seed(self, row: int) -> int | None:
        cells = [
            self._columns.cells[header][row]
            for header in self._columns.having(Role.SEED, Role.FOLD)
        ]
        cells = [int(cell) if is_number(cell) and cell % 1 == 0 else cell for cell in cells]
        if all(cell is None or spelling(cell) in (*_NOTHING, "none") for cell in cells):
            return None
        if len(cells) == 1 and type(cells[0]) is int and 0 <= cells[0] < 2**31:
            return cells[0]
        return zlib.crc32(repr(list(map(spelling, cells))).encode()) >> 1

    def _cost(self, row: int) -> list[float]:
        for header in self._columns.having(Role.COST):
            cell = self._columns.cells[header][row]
            cost = cell if is_number(cell) else seconds_of(cell)
            return [float(cost)] if cost is not None and cost >= 0 else []
        return []

    def _constraints(self, row: int) -> dict[str, Any]:
        """Return the attributes in which Optuna keeps constraints: a number each, or one list."""
        found: dict[str, Any] = {}
        for header in self._columns.having(Role.CONSTRAINT):
            if (cell := self._columns.cells[header][row]) is not None:
                if isinstance(cell, str):
                    cell = [
                        meaning(part)
                        for part in re.findall(r"[^\s,()\[\]]+", cell.replace("np.float64", ""))
                    ]
                found[header[len("system_attrs_") :]] = cell
        return found

    def _trial(self, number: int, run: _Run) -> FrozenTrial:
        facts = {SEED_KEY: run.seed, COST_KEY: math.fsum(run.costs) if run.costs else None}
        attributes = {k: {"trial": number, "value": v} for k, v in facts.items() if v is not None}
        order = TrialState.COMPLETE, TrialState.FAIL, TrialState.PRUNED, TrialState.RUNNING
        state, values = min(run.states, key=order.index), None
        if run.readings:
            values = (
                run.readings[0]
                if len(run.readings) == 1
                else np.mean(run.readings, axis=0).tolist()
            )
        distributions = {name: self._distributions[name] for name in run.params}
        return added_trial(state, values, run.params, distributions, run.attributes | attributes)

    def _refuse(self, row: int, header: str, cause: str) -> NoReturn:
        raise ValueError(f"{self._columns.cell_name(row, header)} {cause}.")
