"""A list of allowed runs, read against the ranges of a study."""

from collections.abc import Collection, Sequence

import numpy as np

from optuna_budget._checks import Argument, ArgumentError
from optuna_budget.space.candidates import Candidates, Unreadable
from optuna_budget.space.changing_ranges import follows_a_parameter
from optuna_budget.space.designs import Designs
from optuna_budget.space.dimensions import Dimension, Params
from optuna_budget.space.inferring import inferred
from optuna_budget.space.listed import Listed
from optuna_budget.space.rules import Rule
from optuna_budget.tables.columns import N_EXAMINED, Column


def listed_runs(
    table: Candidates,
    ranges: Sequence[Dimension],
    open_ended: Collection[str],
    known: Sequence[Params],
    rules: Sequence[Rule],
    with_traits: bool,
) -> Listed:
    """Return the list. The ranges of the `open_ended` parameters grow to hold it."""
    dimensions = {d.name: d for d in ranges}
    for name in dict.fromkeys([*dimensions, *open_ended]):
        column = table.column(name)
        if not isinstance(column, Column):
            if name in dimensions and dimensions[name].low == dimensions[name].high:
                continue
            cause = table.value(0, Dimension(name, 0, 0)).cause
            raise ArgumentError("In ", Argument("candidates"), f", parameter {name!r} {cause}.")
        if name in open_ended:
            tried = [design[name] for design in known if name in design]
            dimensions[name] = inferred(
                name, column.distinct(dimensions.get(name)) + tried or [None]
            )
    listed = Listed(Designs(table, list(dimensions.values())), rules, with_traits)
    for place, dimension in listed.misfits:
        value = listed.designs.row(row := int(listed.rows[place])).read(dimension)
        cause = value.cause if isinstance(value, Unreadable) else f"is not among its {dimension}"
        _refuse(table, row, dimension.name, f"{cause}. Correct it, or widen the range")
    for name, is_blank in zip(listed.space.names, np.isnan(listed.points).T, strict=True):
        if name in dimensions and is_blank.any():
            places = (np.flatnonzero(side)[:N_EXAMINED] for side in (is_blank, ~is_blank))
            off, on = (list(map(listed.design, side)) for side in places)
            parents = {parent for design in off for parent in design}
            if not follows_a_parameter(off, on, parents):
                cause = "is a hole that no other column explains. Fill it in"
                _refuse(table, int(listed.rows[is_blank.argmax()]), name, cause)
    return listed


def _refuse(table: Candidates, row: int, name: str, cause: str) -> None:
    cell = table.row(row)[table.headers(name)[0]]
    raise ValueError(f"{name}={cell!r} in candidate {row} (from 0) {cause}.")
