"""Designs that a user asks about, checked against the study's parameters."""

import math
from typing import Any

import numpy as np

from optuna_budget.answers.reading import Reading
from optuna_budget.space.candidates import Candidates, Unreadable, is_blank
from optuna_budget.space.conditions import Activity
from optuna_budget.space.dimensions import Dimension, Params
from optuna_budget.tables.table import candidates_of


def stated_designs(reading: Reading, given: Any, argument: str) -> list[Params]:
    """Return a table's rows, without the parameters that each leaves unused.

    A value may lie outside its range. `argument` names the table in errors.
    """
    if isinstance(given, (list, tuple)) and not given:
        return []
    table, space, ledger = candidates_of(given), reading.space, reading.ledger
    known = {header for d in reading.ranges for header in table.headers(d.name)}
    if unknown := [header for header in table.columns if header not in known]:
        names = [d.name for d in reading.ranges]
        raise ValueError(f"{argument} has {unknown[0]!r}, but the parameters are {names}.")
    rows = np.setdiff1d(np.arange(len(table)), table.blank_rows).tolist()
    designs = [
        {d.name: v for d in reading.ranges for v in _value(table, row, d, argument)} for row in rows
    ]
    points = space.encode(designs)
    activity = Activity(ledger.points(space)[reading.designs], space.categorical)
    is_used = ~np.isnan(activity.mask(np.nan_to_num(points, nan=0.5)))
    constants = {d.name: d.value(d.low) for d in reading.ranges if d.name not in space.names}
    for row, (design, used) in enumerate(zip(designs, is_used, strict=True)):
        for name, is_needed in zip(space.names, used, strict=True):
            if is_needed and name not in design:
                raise ValueError(
                    f"{argument} has no value for {name!r}, in design {row}: {design}."
                )
            if not is_needed:
                design.pop(name, None)
    return [design | {k: v for k, v in constants.items() if k not in design} for design in designs]


def _value(table: Candidates, row: int, dimension: Dimension, argument: str) -> list[Any]:
    """Return a row's value for a parameter, if it has one."""
    if not table.headers(dimension.name):
        return []
    value = table.value(row, dimension)
    if not isinstance(value, Unreadable) and math.isfinite(dimension.number(value)):
        return [value]
    column = table.column(dimension.name)
    if column and is_blank(column.cells[row]):
        return []
    if dimension.choices is None and isinstance(value, (int, float)) and math.isfinite(value):
        return [value]  # Such as 0 on a log scale.
    cell = table.row(row)[table.headers(dimension.name)[0]]
    raise ValueError(f"{argument} has {dimension.name}={cell!r}, but that takes {dimension}.")
