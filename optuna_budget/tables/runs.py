"""The rows of a table as trials: how each run ended, and what it measured."""

import math
import re
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from optuna_budget._arrays import Floats, Mask
from optuna_budget._text import spelling
from optuna_budget.space.candidates import Unreadable
from optuna_budget.space.dimensions import Params, design_key
from optuna_budget.space.inferring import is_number
from optuna_budget.space.rules import Rule
from optuna_budget.study.notes import COST_KEY, PARTIAL_KEY, SEED_KEY, STDERR_KEY
from optuna_budget.study.optuna_api import added_trial
from optuna_budget.tables.cells import NOTHING, decimal_marks, seconds_of, without_unit
from optuna_budget.tables.roles import Role
from optuna_budget.tables.table import Table

_LONG_LIST = 96  # More different runs still to come than one plate holds are a long list.
_STATES = {  # Of the rows of one run, the state that comes first here counts.
    TrialState.COMPLETE: "ok|done|completed?|finished|success(ful)?|succeeded|valid|terminated",
    TrialState.FAIL: "fail(ed|ure)?|error|exception|crash(ed)?|killed|timed? ?out|oom|invalid|"
    "aborted|abandoned|diverged|cancell?ed|penalty|broken?|spoil(ed|t)|nan|#(?!n/a).+",
    TrialState.PRUNED: "pruned|early stopped",
    TrialState.RUNNING: "running|waiting|pending|scheduled|queued|planned|candidate|staged|"
    "in progress|to ?do|tbd|none",
}


def state_of(cell: Any) -> TrialState | None:
    """Return the state that a cell names, if it is one of the known words."""
    word = re.sub("[-_]", " ", spelling(cell)).removesuffix(".")
    return next((state for state, form in _STATES.items() if re.fullmatch(form, word)), None)


def measured(table: Table, header: str) -> tuple[Floats, Mask]:
    """Return a column's numbers, with NaN where there is none; and which cells say "failed"."""
    column = table.columns[header]
    numbers, failed, clocks = column.numbers().copy(), np.zeros(len(table), bool), []
    marks = decimal_marks(map(without_unit, column.cells[np.isnan(numbers)])) or column.marks
    for row in np.flatnonzero(np.isnan(numbers)).tolist():
        if (cell := column.meanings[row]) is None:
            continue
        seconds = cell if isinstance(cell, Unreadable) else seconds_of(cell, marks)
        if isinstance(seconds, Unreadable):
            table.refuse(row, header, seconds.cause)
        if clock := re.fullmatch(r"(\d+):([0-5]\d(\.\d+)?)", str(cell)):
            numbers[row] = int(clock[1]) + float(clock[2]) / 60  # In minutes, or in hours.
            clocks.append(row)
        elif seconds is not None:
            numbers[row] = seconds
        elif (state := state_of(cell)) == TrialState.FAIL:
            failed[row] = True
        elif state in (None, TrialState.COMPLETE) and str(cell) not in NOTHING:
            fix = "Write a number, NaN for a run that failed, or nothing for one still to come"
            table.refuse(row, header, f"is not a number. {fix}")
    if 0 < len(clocks) < np.isfinite(numbers).sum():
        table.refuse(clocks[0], header, "may be minutes or hours. Write the column as h:mm:ss")
    return numbers, failed


class Runs:
    """What the rows say, beyond their parameters."""

    def __init__(
        self, table: Table, having: Mapping[Role, list[str]], limits: Sequence[Rule], stopped: Mask
    ) -> None:
        """`having` has the headers by role. `stopped` marks runs that are known to be cut short."""
        self._table, self._having = table, having
        read = {h: measured(table, h) for h in (*having[Role.VALUE], *having[Role.LIMITED])}
        self._values = np.column_stack([read[header][0] for header in having[Role.VALUE]])
        self._limits = {r.text: r.excess({h: read[h][0] for h in r.weights}) for r in limits}
        self._costs = np.full(len(table), np.nan)
        for header in having[Role.COST]:
            self._costs = measured(table, header)[0]
            for row in np.flatnonzero((self._costs < 0) | np.isinf(self._costs)).tolist():
                table.refuse(row, header, "is no cost. Write a number of at least 0")
        self.states = np.full(len(table), TrialState.COMPLETE)
        self.states[np.isnan(self._values).any(axis=1)] = TrialState.RUNNING
        self.states[np.any([read[h][1] for h in having[Role.VALUE]], axis=0)] = TrialState.FAIL
        self.states[stopped] = TrialState.PRUNED
        self._is_open = self.states == TrialState.RUNNING  # It lacks a value, and has no status.
        for header in having[Role.STATUS]:
            column = table.columns[header]
            for row, state in enumerate(column.map(state_of)):
                if column.meanings[row] is None or str(column.meanings[row]) in NOTHING:
                    continue
                if state is None:
                    fix = "Write done, failed, pruned or pending, or rename the column"
                    table.refuse(row, header, f"is not a known status. {fix}")
                if state != TrialState.COMPLETE:
                    self.states[row], self._is_open[row] = state, False
        is_heard = ~np.isnan([numbers for numbers, _ in read.values()]).all(axis=0)
        self.is_partial = self._is_open & is_heard & (self.states == TrialState.COMPLETE).any()
        self.states[self.is_partial] = TrialState.FAIL  # Optuna has no state for it.
        self.results = np.where(self.states == TrialState.COMPLETE, self._values[:, 0], np.nan)
        for text, excess in self._limits.items():
            if np.isnan(excess).all() and not np.isnan(self.results).all():
                raise ValueError(f"No row has the result for the limit {text!r}. Fill some in.")

    def may_be_list(self, designs: Sequence[Params]) -> bool:
        """Tell whether the rows without results are so many that they may be a list of options."""
        rows = np.flatnonzero(self._is_open & ~self.is_partial)
        n_waiting = len({design_key(designs[row]) for row in rows.tolist()})
        return n_waiting > max(_LONG_LIST, 2 * (len(designs) - len(rows)))

    def trials(
        self, designs: Sequence[Params], distributions: Mapping[str, BaseDistribution]
    ) -> list[FrozenTrial]:
        """Return the trials. Rows with one design, seed and block are readings of one run."""
        seeds, blocks = self._codes(Role.SEED, Role.FOLD), self._codes(Role.BLOCK)
        runs, trials = defaultdict[Any, list[int]](list), list[FrozenTrial]()
        for row, (design, seed, block) in enumerate(zip(designs, seeds, blocks, strict=True)):
            if design:
                runs[row if seed is None else (design_key(design), seed, block)].append(row)
        states, order = self.states.tolist(), list(_STATES)
        for rows in runs.values():
            state = TrialState(min((states[row] for row in rows), key=order.index))
            own, first = [row for row in rows if states[row] == state], rows[0]
            if is_partial := bool(self.is_partial[own].any()):
                own = [row for row in own if self.is_partial[row]]
            values = [_mean(column, own) for column in self._values.T]
            attributes, reports = self._kept(first)
            if state == TrialState.PRUNED and not reports and values[0] == values[0]:
                reports = {0: values[0]}  # Without it, the run would count as a failure.
            facts = {
                SEED_KEY: (blocks if self._having[Role.BLOCK] else seeds)[first],
                COST_KEY: math.fsum(costs) if (costs := _known(self._costs, rows)) else None,
                STDERR_KEY: attributes.pop(STDERR_KEY, None),
                PARTIAL_KEY: [v if v == v else None for v in values] if is_partial else None,
            }
            for key, fact in facts.items():
                attributes |= {} if fact is None else {key: {"trial": len(trials), "value": fact}}
            for text, excess in self._limits.items():  # NaN says that it was not measured.
                attributes[f"constraints:{text}"] = _mean(
                    excess, rows if state == TrialState.COMPLETE else own
                )
            used = {name: distributions[name] for name in designs[first]}
            final = values if state == TrialState.COMPLETE else None
            trials.append(added_trial(state, final, designs[first], used, attributes, reports))
        return trials

    def _kept(self, row: int) -> tuple[dict[str, Any], dict[int, float]]:
        """Return the attributes and the reports that Optuna's export has kept of a trial."""
        attributes, reports = {}, {}
        for header in self._having[Role.ATTRIBUTE]:
            if (cell := self._table.columns[header].meanings[row]) is None:
                continue
            if header.startswith("system_attrs_"):
                attributes[header.removeprefix("system_attrs_")] = cell
            else:
                reports[int(header.rpartition("_")[2])] = float(cell)
        return attributes, reports

    def _codes(self, *roles: Role) -> list[int | None]:
        """Return a seed for each row, the same where the columns of these roles are."""
        columns = [self._table.columns[h].values for role in roles for h in self._having[role]]
        found = [_code(cells) for cells in zip(*columns, strict=True)]
        return found or [None] * len(self._table)


def _known(numbers: Floats, rows: list[int]) -> list[float]:
    return [number for row in rows if (number := float(numbers[row])) == number]


def _mean(numbers: Floats, rows: list[int]) -> float:
    known = _known(numbers, rows)
    return sum(known) / len(known) if known else math.nan


def _code(given: Sequence[Any]) -> int | None:
    cells = [int(cell) if is_number(cell) and cell % 1 == 0 else cell for cell in given]
    if all(str(cell) in NOTHING or spelling(cell) == "none" for cell in cells):
        return None
    if len(cells) == 1 and type(cells[0]) is int and 0 <= cells[0] < 2**31:
        return cells[0]
    return zlib.crc32(repr(list(map(spelling, cells))).encode()) >> 1
