"""A table of results as a study."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from optuna.study import StudyDirection
from optuna.trial import TrialState

from optuna_budget._checks import Argument, ArgumentError
from optuna_budget._text import plain, spelling, trim
from optuna_budget.space.dimensions import Dimension, Params, Space
from optuna_budget.space.inferring import is_number
from optuna_budget.space.keeping import check_rules
from optuna_budget.space.rules import Rule, parse_rules
from optuna_budget.study.encoding import check_size, distribution_of
from optuna_budget.study.optuna_api import name_metrics, study_of
from optuna_budget.study.statement import Statement
from optuna_budget.tables.cells import NOTHING, UNUSED
from optuna_budget.tables.columns import N_EXAMINED
from optuna_budget.tables.doubts import doubts_about
from optuna_budget.tables.exports import Export
from optuna_budget.tables.parameters import Parameter
from optuna_budget.tables.problem import Problem
from optuna_budget.tables.roles import Role, plain_role
from optuna_budget.tables.runs import Runs, state_of
from optuna_budget.tables.size import MOST_ROWS
from optuna_budget.tables.stating import unstated_total, with_slack
from optuna_budget.tables.table import Table

_TOTALS = r"(grand )?(total|sum|mean|average|avg|median|std|stdev|min|max)s?:?"


class Results:
    """The study, with what each column and each row was taken for."""

    def __init__(self, given: Any, problem: Problem) -> None:
        rules = parse_rules(() if problem.rules is None else problem.rules, "rules")
        limits, wanted = parse_rules(problem.limits, "limits"), str(next(iter(problem.value), ""))
        table = Table(given, "table", wanted, MOST_ROWS, problem.sheet, problem.encoding)
        if not table.columns:  # The problem names them.
            names = [*problem.space, *(problem.params or ()), problem.block, problem.seed]
            names += [*problem.value, *(name for each in limits for name in each.weights)]
            table = Table({k: [] for k in (*names, problem.cost) if k is not None}, "table")
        self.table = table
        table.columns = {str(trim(header)): column for header, column in table.columns.items()}
        if not (len(table) or problem.space or problem.params):
            start = "The table has no rows. Add a row for each run, or state the ranges in "
            raise ArgumentError(start, Argument("space"), ".")
        self.n_rows, self.skipped = len(table), _skip_what_is_no_run(table)
        self.export = export = Export(table, problem.value)
        self.directions = self._directions(problem)
        space = {export.find(name, "space"): each for name, each in problem.space.items()}
        self.limits = [self._on_columns(limit, "limits") for limit in limits]
        rules = [self._on_columns(rule, "rules") for rule in rules]
        ruled = list(dict.fromkeys(header for rule in rules for header in rule.weights))
        self.roles, unnamed = self._roles(problem, [*space, *ruled])
        self.having = {role: [h for h, r in self.roles.items() if r == role] for role in Role}
        self.having[Role.VALUE], headers = export.values, self.having[Role.PARAMETER]
        runs = Runs(table, self.having, self.limits, export.stopped)
        _check_for_a_legend(table, headers, runs.states)
        self.parameters = {
            h: Parameter(table, h, export.name_of(h), headers, runs.results, export.tool)
            for h in headers
        }

        def ranges_of(some: list[str]) -> dict[str, Dimension]:
            each = self.parameters
            found = {h: each[h].match(space[h]) if h in space else each[h].infer() for h in some}
            return {header: dimension for header, dimension in found.items() if dimension}

        known = ranges_of(ruled)
        rules = [
            r._replace(weights={export.name_of(h): w for h, w in r.weights.items()}) for r in rules
        ]
        if len(known) == len(ruled) and (len(table) > 2 or known.keys() <= space.keys()):
            check_rules(rules, list(known.values()), {})
        self._check_doubts(headers, unnamed)
        for header in (*headers, *export.values, *self.having[Role.LIMITED]):
            _check_percentages(table, header)
        known |= ranges_of([header for header in headers if header not in ruled])
        self.dimensions = {header: known[header] for header in headers if header in known}
        self.designs: list[Params] = [{} for _ in range(len(table))]
        for each in self.parameters.values():
            for design, value in zip(self.designs, each.values, strict=True):
                design |= {} if value is UNUSED else {each.name: value}
        for row in (r for r in np.flatnonzero(np.isfinite(runs.results)) if not self.designs[r]):
            fix = "has no parameters beside it. Fill them in, or delete the row"
            table.refuse(row, export.values[0], fix)
        check_size(Space(d for d in self.dimensions.values() if d.low < d.high))
        kinds = {d.name: space.get(h) or distribution_of(d) for h, d in self.dimensions.items()}
        name = Path(given).name if isinstance(given, (str, os.PathLike)) else "results"
        self.study = study_of(runs.trials(self.designs, kinds), self.directions, name)
        name_metrics(self.study, export.values)
        ranges, designs = list(self.dimensions.values()), list(filter(None, self.designs))
        stepped = {d.name for h, d in self.dimensions.items() if h in space and d.step}
        is_chance = problem.rules is not None and not rules
        self.statement = Statement(
            rules=[with_slack(rule, designs, stepped) for rule in rules],
            limits=self.limits,
            ranges=[d for d in ranges if not any(d.name in design for design in designs)],
            inferred=[export.name_of(header) for header in headers if header not in space],
            has_blocks=problem.block is not None,
            total="" if is_chance else unstated_total(ranges, designs[:N_EXAMINED], rules),
            may_be_list=runs.may_be_list(self.designs),
            names=list(map(str, export.values)),
        )
        self.statement.store(self.study)

    def _directions(self, problem: Problem) -> list[str]:
        values, given = self.export.values, problem.direction
        ways = [way.name.lower() if isinstance(way, StudyDirection) else way for way in given]
        ways = ways or ["maximize"] * (self.export.tool == "scikit-learn")
        if len(ways) != len(values) or not set(ways) <= {"minimize", "maximize"}:
            raise ArgumentError(
                f"Say whether high or low is better in {', '.join(map(repr, values))}: pass ",
                *(Argument("direction", "maximize"), " or ", Argument("direction", "minimize")),
                " for each of them" * (len(values) > 1) + (f", not {ways}." if ways else "."),
            )
        if self.export.is_sorted and len(set(ways)) > 1 and not problem.value:
            cause = (
                f"Optuna may have sorted {values}. Name them in the order of the directions with "
            )
            raise ArgumentError(cause, Argument("value"), ".")
        return ways

    def _on_columns(self, rule: Rule, argument: str) -> Rule:
        """Return a rule with headers for its names."""
        weights = {self.export.find(name, argument): w for name, w in rule.weights.items()}
        if argument == "limits" and rule.sign == "==":
            raise ValueError(f"A mean cannot be held to {rule.text!r}. Give bounds, with <= or >=.")
        if rule.bound and "%" not in rule.text and any(map(self.table.has_percentages, weights)):
            raise ValueError(f"{rule.text!r} needs a percent sign on its bound, as its column has.")
        return rule._replace(weights=weights)

    def _roles(self, problem: Problem, named: list[str]) -> tuple[dict[str, Role], list[str]]:
        """Return each column's role, and the parameters that nobody has said are parameters."""
        export, stated = self.export, dict.fromkeys(self.export.values, Role.VALUE)
        named += [export.find(name, "params") for name in problem.params or ()]
        claims = [(header, Role.PARAMETER) for header in named]
        claims += [
            (h, Role.LIMITED) for each in self.limits for h in each.weights if h not in stated
        ]
        for argument, role in {"seed": Role.SEED, "block": Role.BLOCK, "cost": Role.COST}.items():
            if (name := getattr(problem, argument)) is not None:
                claims.append((export.find(name, argument), role))
        for header, role in claims:
            if stated.setdefault(header, role) != role:
                raise ValueError(f"{header!r} cannot be both {stated[header]} and {role}.")
        replaced = {Role.PARAMETER} if problem.params is not None else set()
        replaced |= {Role.SEED, Role.FOLD} if problem.seed is not None else set()
        replaced |= {Role.COST} if problem.cost is not None else set()
        roles, unnamed = {}, []
        for header, column in self.table.columns.items():
            known = stated.get(header) or export.role(header) or plain_role(header, column)
            unnamed += [header] * (known is None and problem.params is None)
            role = known or Role.PARAMETER
            roles[header] = Role.OTHER if role in replaced and header not in stated else role
        return roles, unnamed

    def _check_doubts(self, headers: list[str], unnamed: list[str]) -> None:
        columns, named = self.table.columns, set(headers) - set(unnamed)
        if not headers:
            tool = f" in this table of {self.export.tool}" * bool(self.export.tool)
            start = f"There is no column of parameters{tool}. Name some of {list(columns)} with "
            raise ArgumentError(start, Argument("params"), ".")
        if unnamed and (doubts := doubts_about(columns, unnamed, named, self.export.values[0])):
            raise ArgumentError(
                "These columns may or may not be parameters:\n",
                *(f"  {plain(header)!r}: {reason}\n" for header, reason in doubts.items()),
                "Name the parameters, and add any of those that you set yourself:\n  ",
                Argument("params", [header for header in headers if header not in doubts] or None),
                *("\nA day or a plate goes in ", Argument("block"), ", and a run's cost in "),
                *(Argument("cost"), ". The other columns are then left out."),
            )


def _skip_what_is_no_run(table: Table) -> list[str]:
    """Drop a row of units below the header and any totals at the end, and say which rows."""
    columns, start, end = [column.meanings for column in table.columns.values()], 0, len(table)
    if not end:
        return []
    words = [(c[0], c[1:]) for c in columns if c[0] is not None and str(c[0]) not in NOTHING]
    is_new = (type(word) is str and not state_of(word) and word not in rest for word, rest in words)
    if end > 2 and all(is_new) and any(is_number(rest[0]) for _, rest in words):
        start = int(not any(re.match(r"[-+~<>]?[\d.]+(?![\d./])", word) for word, _ in words))
    while end > start + 1:
        filled = [cells for cells in columns if cells[end - 1] is not None]
        if not (filled and re.fullmatch(_TOTALS, spelling(word := filled[0][end - 1]))):
            break
        if word in filled[0][: end - 1] or not (
            len(filled) < len(columns) or is_number(filled[0][start])
        ):
            break
        end -= 1
    skipped = [f"Row {table.line(row)} is left out, since it holds units." for row in range(start)]
    skipped += [
        f"Row {table.line(r)} is left out, since it sums up." for r in range(end, len(table))
    ]
    if skipped:
        table.keep(slice(start, end))
    return skipped


def _check_for_a_legend(table: Table, headers: list[str], states: Any) -> None:
    """Ask about new words below the last result, in a row that has holes or follows a gap."""
    ended = [row for row, state in enumerate(states) if state != TrialState.RUNNING]
    if not (ended and table.file.lines):
        return
    columns = {header: table.columns[header].values for header in headers}
    known = {h: set(map(spelling, set(cells[ended]))) for h, cells in columns.items()}
    for row in range(ended[-1] + 1, len(table)):
        has_gap = table.line(row) - table.line(ended[-1]) > row - ended[-1]
        is_odd = has_gap or any(
            c[row] is None and c[ended[-1]] is not None for c in columns.values()
        )
        for header, cells in columns.items():
            if is_odd and type(cells[row]) is str and spelling(cells[row]) not in known[header]:
                fix = "Delete it. If it is a run to do, fill it in and close any gap above it"
                table.refuse(row, header, f"may be a legend or a remark under the table. {fix}")


def _check_percentages(table: Table, header: str) -> None:
    """Refuse a number that lacks the percent sign of its column, unless it can be a share."""
    column = table.columns[header]
    if table.has_percentages(header):
        for row in np.flatnonzero(np.isfinite(column.numbers()) & (np.abs(column.numbers()) > 1)):
            if "%" not in str(column.cells[row]):
                fix = "Write all of the column with one, or none"
                table.refuse(row, header, f"has no percent sign, though others there do. {fix}")
