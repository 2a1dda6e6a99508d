"""The design meant for a trial, its stored form, and its values as the objective asks for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optuna_budget.evidence.ledger import Ledger
from optuna_budget.space.candidates import Candidates
from optuna_budget.space.changing_ranges import place_within
from optuna_budget.space.designs import Row
from optuna_budget.space.dimensions import Dimension, Params, Space
from optuna_budget.study.encoding import NOT_IN_RANGE, exact_value
from optuna_budget.study.notes import Note, restored_values, stored_values

# Most parameters of a new design that a note stores for a retry, so that notes stay small.
# A design from the user (`Plan.source`) is stored at any size: mixed with another design, it could
# break the user's rules. Any other mix of two designs is as valid as either.
_MOST_STORED = 20


@dataclass
class Plan:
    """The design meant for a trial. Its result is credited to what the trial really drew."""

    params: Params
    note: Note
    # Trials with equal blocks share a replication seed. Without a block a trial has its own.
    block: Sequence[int] | None = None
    # Names the origin of values from the user, such as "candidate 3". They are never clipped.
    source: str | None = None
    # Seed for the parameters that the plan lacks. Without it, they differ from trial to trial.
    filler: int | None = None
    # The values are those of an earlier trial, to be repeated to the last digit.
    verbatim: bool = False
    # A number that the plan lacks is the mean of so many draws. Several keep it off both ends of
    # its range, of which either may be very costly.
    n_draws: int = 1

    def exact(self, dimension: Dimension) -> Any:
        """Return the planned value in the parameter's type, or `NOT_IN_RANGE` if there is none."""
        if isinstance(self.params, Row):
            return exact_value(dimension, self.params.read(dimension))
        if dimension.name not in self.params:
            return NOT_IN_RANGE
        planned = self.params[dimension.name]
        value = exact_value(dimension, planned)
        same_kind = dimension.choices is None and type(value) is type(planned)
        if self.verbatim and same_kind and dimension.low <= planned <= dimension.high:
            return planned
        return value

    def value(self, dimension: Dimension, rng: np.random.Generator) -> Any:
        """Return the value of a parameter that `sample_relative` could not settle."""
        name = dimension.name
        if (value := self.exact(dimension)) is not NOT_IN_RANGE:
            return value
        if self.source is not None:
            raise ValueError(_misfit(self.params, dimension, self.source))
        number = dimension.nearest_number(self.params[name]) if name in self.params else np.nan
        if number != number:
            places = rng.random(1 if dimension.choices else self.n_draws)
            return Space([dimension]).decode(places.mean(keepdims=True))[name]
        if dimension.low <= number <= dimension.high:  # But not on its grid.
            return dimension.drawn(number)
        return place_within(dimension, number)[name]


def _misfit(params: Params, dimension: Dimension, source: str) -> str:
    """Return the error message for a user's design that lacks a value, or has one out of range."""
    name = dimension.name
    if isinstance(params, Row):
        params = params | {name: params.check(dimension)}
    if params.get(name) is None:
        return (
            f"The objective asks for parameter {name!r}, which is missing from {source}: "
            f"{params}. Give it a value there."
        )
    allowed = f"[{dimension.low}, {dimension.high}]"
    allowed += f" in steps of {dimension.step}" if dimension.step else ""
    return (
        f"{name}={params[name]!r} in {source} is outside the objective's range, "
        f"{dimension.choices or allowed}. Correct the value or widen the range."
    )


def stored_plan(plan: Plan, ledger: Ledger, space: Space) -> Note:
    """Return the fields from which a retry can draw the rest of a design, should its worker die."""
    if "row" in plan.note:
        return {}
    fields: Note = {} if plan.filler is None else {"filler": plan.filler}
    if (design := ledger.find(plan.params)) is not None:
        return fields | {"again": ledger.ticket_of(design)}
    if plan.source is None and len(plan.params) > _MOST_STORED:
        return {}
    return fields | {"plan": stored_values(plan.params, space.dimensions)}


def restored_plan(note: Note, ledger: Ledger, space: Space) -> Plan | None:
    """Return the plan that `stored_plan` kept, if it kept one."""
    filler = note.get("filler", note["trial"])
    if (design := ledger.design_of(note.get("again", -1))) is not None:
        return Plan(ledger.designs[design], {}, filler=filler, verbatim=True)
    if "plan" not in note:
        return None
    return Plan(restored_values(note["plan"], space.dimensions), {}, filler=filler)


def row_plan(row: Row) -> Plan:
    """Return the plan to run a candidate."""
    return Plan(row, {"row": row.table.reference(row.position)}, source=f"candidate {row.position}")


def retried_row(table: Candidates | None, note: Note, known: Sequence[Dimension]) -> Plan | None:
    """Return the plan of a note that names a candidate, unless the table has changed there."""
    if table is None or (row := table.resolve(note.get("row"))) is None:
        return None
    return row_plan(Row(table, row, known))
