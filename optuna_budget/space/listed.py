"""The only designs that a search may run, and what their table says of each choice."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.space.candidates import blanks
from optuna_budget.space.designs import Designs
from optuna_budget.space.dimensions import Dimension, Params, Space, point_keys
from optuna_budget.space.rules import Rule

MOST_LISTED = 200_000
_MOST_TRAITS = 6  # Of one parameter. More give way to their principal components.
_STAY = 30  # How much more a coordinate weighs, if it is to stay as it is.
_Traits = Mapping[str, tuple[Dimension, Floats]]  # A parameter, and a number for each choice.


class DescribedSpace(Space):
    """A space with further axes that follow from a choice, as a ligand's size does."""

    def __init__(self, dimensions: Sequence[Dimension], traits: _Traits) -> None:
        super().__init__([*dimensions, *(Dimension(name, 0, 1) for name in traits)])
        self._traits = traits

    def encode(self, designs: Sequence[Mapping[str, Any]]) -> Floats:
        return self.described(super().encode(designs))

    def decode(self, point: Floats) -> Params:
        return {name: v for name, v in super().decode(point).items() if name not in self._traits}

    def described(self, points: Floats) -> Floats:
        """Fill in the traits of the points' choices."""
        for name, (parent, numbers) in self._traits.items():
            places = np.nan_to_num(points[:, self.names.index(parent.name)] * len(numbers), nan=-1)
            points[:, self.names.index(name)] = np.append(numbers, np.nan)[places.astype(int)]
        return points


class Listed:
    """A table's distinct designs that keep the rules. Each is known by its place among them."""

    def __init__(self, designs: Designs, rules: Sequence[Rule], with_traits: bool = True) -> None:
        self.designs = designs
        numbers = {d.name: designs.numbers(d.name) for d in designs.dimensions}
        kept = np.ones(len(designs.rows), bool)
        for rule in (rule for rule in rules if rule.weights.keys() <= numbers.keys()):
            kept &= ~rule.is_broken(numbers, rule.slack)
        if not kept.any():
            raise ValueError(f"No row of candidates keeps the rules {[r.text for r in rules]}.")
        self.rows: Ints = designs.rows[kept]  # In the table.
        self._numbers = {name: each[kept] for name, each in numbers.items()}
        varied = [d for d in designs.dimensions if d.low < d.high]
        self.space = DescribedSpace(varied, _traits(designs) if with_traits else {})
        self.points: Floats = np.empty((len(self.rows), 0))
        if varied:
            self.points = self.space.described(designs.points(self.space)[kept])

    def design(self, place: int) -> Params:
        """Return the parameters for which a design has a value, to the table's last digit."""
        found = ((d, float(self._numbers[d.name][place])) for d in self.designs.dimensions)
        return {d.name: d.value(x) if d.choices or d.integer else x for d, x in found if x == x}

    def having(self, values: Params) -> Ints:
        """Return the designs that have these values."""
        fits = np.ones(len(self.rows), bool)
        for d in (d for d in self.designs.dimensions if d.name in values):
            fits &= np.isclose(self._numbers[d.name], d.number(values[d.name]), 1e-12, 0)
        return np.flatnonzero(fits)

    def is_among(self, designs: Sequence[Params], places: Ints | slice = slice(None)) -> Mask:
        """Tell which of the list's designs are one of these, in the parameters that it used."""
        points, listed = self.space.encode(designs), self.points[places]
        found = np.zeros(len(listed), bool)
        for unused in np.unique(np.isnan(points), axis=0):
            if not unused.all():
                own = point_keys(np.where(unused, np.nan, listed))
                found |= np.isin(own, point_keys(points[(np.isnan(points) == unused).all(axis=1)]))
        return found

    def nearest(self, params: Params, places: Ints) -> Ints:
        """Return these designs, the most like some parameters first."""
        gaps = np.nan_to_num(np.abs(self.points[places] - self.space.encode([params])))
        gaps = np.where(self.space.categorical, (gaps > 1e-9) / 2, gaps)
        return places[np.square(gaps).sum(axis=1).argsort(kind="stable")]

    @cached_property
    def misfits(self) -> list[tuple[int, Dimension]]:
        """For each parameter that has one, the first design whose cell is not in its range."""
        found = []
        for d in self.designs.dimensions:
            if (column := self.designs.table.column(d.name)) is not None:
                places = np.flatnonzero(~d.holds(self._numbers[d.name]))
                places = places[~blanks(column, self.rows[places])].tolist()
                filled = (p for p in places if column.value(self.rows[p], d) is not None)
                found += [(place, d) for place in [next(filled, None)] if place is not None]
        return found


def nearest_rows(space: Space, rows: Floats, points: Floats, stay: Mask | None) -> Floats:
    """Return the row most like each point, above all in the coordinates marked in `stay`."""
    weights, found = np.ones(points.shape) + (0 if stay is None else _STAY * stay), []
    columns = np.nan_to_num(rows, nan=0.5).T.copy()
    for point, own in zip(np.nan_to_num(points, nan=0.5), weights, strict=True):
        gaps = np.square(columns - point[:, None])
        gaps[space.categorical] = (gaps[space.categorical] > 1e-18) / 4
        found.append((own @ gaps).argmin())
    return rows[found]


def _traits(designs: Designs) -> _Traits:
    """Return the numeric columns that are no parameters, and have one value for each choice."""
    table, found = designs.table, {}
    used = {header for d in designs.dimensions for header in table.headers(d.name)}
    others = [c.numbers()[designs.rows] for h, c in table.columns.items() if h not in used]
    for parent in (d for d in designs.dimensions if len(d.choices or ()) > 2):
        is_used = ~np.isnan(designs.numbers(parent.name))
        places, columns = designs.numbers(parent.name)[is_used].astype(int), []
        for numbers in (each[is_used] for each in others if np.isfinite(each[is_used]).all()):
            own = np.full(len(parent.choices or ()), numbers.mean() if len(numbers) else 0)
            own[places] = numbers
            if np.ptp(own) and (own[places] == numbers).all():
                columns.append((own - own.mean()) / own.std())
        if len(columns) > _MOST_TRAITS:
            _, sizes, components = np.linalg.svd(columns, full_matrices=False)
            columns = list(components[sizes > 1e-6 * sizes[0]][:_MOST_TRAITS])
        for place, own in enumerate(columns):
            found[f"{parent.name}, trait {place}"] = parent, (own - own.min()) / np.ptp(own)
    return found
