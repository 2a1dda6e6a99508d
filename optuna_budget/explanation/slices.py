"""How the loss changes around one design, along each parameter with the others held."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from optuna_budget._arrays import Floats, Mask
from optuna_budget._streams import stream
from optuna_budget.model.surfaces import surfaces
from optuna_budget.model.surrogate import Surrogate
from optuna_budget.search.guided.proposals import Proposals
from optuna_budget.space.dimensions import Dimension, Space

_N_PLACES = 41  # Along a numeric range.
_MOST_CHOICES = 30  # Of a longer list, those of the best designs are looked at.
_MOST_POINTS = 8000  # Of all slices together. Many parameters get fewer places each.
_SURE = 0.75  # The probability with which a value must be within the tolerance, to count as good.
_SURE_OF_EDGE = 0.975  # The probability with which the loss must fall towards a range's end.
_NEAR_END, _INWARD = 0.03, 0.2  # As shares of a range: where that fall is measured.
_LEAST_FALL = 0.1  # The fall that matters, as a share of the tolerance.


@dataclass(frozen=True)
class Slice:
    """One parameter's effect. Arrays have a last axis of places, in the order of their values."""

    dimension: Dimension
    places: Floats  # In the unit cube.
    own: int | None  # The design's place; None if the design does not use the parameter.
    mean: Floats  # The loss, less the design's.
    draws: Floats  # The same, with a row per draw.
    points: Floats  # A row per place.
    possible: Mask  # Whether a place can run, and seems to give a value.
    allowed: Mask  # Whether it also seems to keep the constraints.

    @property
    def numbers(self) -> Floats:
        """The parameter's value at each place, or its index among the choices."""
        return np.array(list(map(self.dimension.number, self.values)), float)

    @property
    def is_whole(self) -> bool:
        """Whether it has several places, and all of any choices."""
        return len(self.places) >= max(2, len(self.dimension.choices or ()))

    @property
    def values(self) -> list[Any]:
        """The parameter's value at each place."""
        numbers = Space([self.dimension]).to_numbers(self.places[:, None])[:, 0]
        return list(map(self.dimension.value, numbers.tolist()))

    def good_range(self, tolerance: float) -> Any:
        """Return the choices, or the ends of the stretch around the design, that lose little."""
        values = self.values
        good = ((self.draws <= tolerance).mean(axis=0) >= _SURE) & self.allowed
        if self.own is None:  # Its value changes nothing.
            good[:] = True
        own = self.own or 0
        good[own] = True
        if self.dimension.choices is not None:
            return [value for value, is_good in zip(values, good, strict=True) if is_good]
        stretch = np.flatnonzero(good & ((~good).cumsum() == (~good).cumsum()[own]))
        return values[stretch[0]], values[stretch[-1]]

    def edge(self, tolerance: float) -> str | None:
        """Return "low" or "high" if the loss is lowest at that end, and still falling there."""
        if self.own is None or self.dimension.choices is not None or len(self.places) < 3:
            return None
        for side, order in (("low", slice(None)), ("high", slice(None, None, -1))):
            steps = np.abs(self.places[order] - self.places[order][0])
            outer = int(steps.searchsorted(_NEAR_END, "right")) - 1
            inner = max(int(steps.searchsorted(_INWARD, "right")) - 1, outer + 1)
            mean, draws = self.mean[order], self.draws[:, order]
            is_lowest = mean[self.allowed[order]].min(initial=np.inf) >= mean[: outer + 1].min()
            is_falling = np.mean(draws[:, outer] < draws[:, inner]) >= _SURE_OF_EDGE
            matters = mean[inner] - mean[outer] > _LEAST_FALL * tolerance
            is_near = abs(self.places[self.own] - self.places[order][0]) <= steps[inner]
            if is_near and is_lowest and is_falling and matters and self.allowed[order][outer]:
                return side
        return None


def slices(model: Surrogate, proposals: Proposals, design: int, column: int) -> list[Slice]:
    """Return a slice per parameter, through a design, of objective `column`.

    A parameter that the design does not use is sliced through the best design that does. One that
    a change switches on takes its value from there too.
    """
    space, objective = model.space, model.objectives[column]
    ranked = model.modelled[model.in_range[model.modelled]]
    known = model.points[np.append(design, ranked[objective.means[ranked].argsort(kind="stable")])]
    users = (~np.isnan(known)).argmax(axis=0)
    fillers = np.nan_to_num(known[users, np.arange(len(space))], nan=0.5)
    lines, owns = [], []
    for axis, centre in enumerate(known[users]):
        places = _places(space, axis, known[:, axis], fillers[axis])
        line = np.tile(np.where(np.isnan(centre), fillers, centre), (len(places), 1))
        line[:, axis] = places
        if proposals.ledger.listed:  # The nearest rows, at their own places.
            line = proposals.allowed(line, stay=np.arange(len(space)) == axis)
            line = np.where(np.isnan(line), fillers, line)
            places, firsts = np.unique(line[:, axis], return_index=True)
            line = line[firsts]
        lines.append(line)
        owns.append(None if users[axis] else int(np.abs(places - fillers[axis]).argmin()))
    wanted = np.vstack(lines)
    sliced = np.eye(len(space), dtype=bool).repeat(list(map(len, lines)), axis=0)
    points = proposals.active(offered := proposals.allowed(wanted, stay=sliced))
    mean, draws, _ = surfaces(objective, np.vstack([known[0], points]), stream(0))
    mean, draws = mean[1:] - mean[0], draws[:, 1:] - draws[:, :1]
    new = np.full(len(points), -1)
    possible, allowed = model.excess_failures(points, new) == 0, model.violations(points, new) == 0
    found, ends = [], np.cumsum([0, *map(len, lines)])
    for axis, (dimension, line) in enumerate(zip(space.dimensions, lines, strict=True)):
        at = slice(ends[axis], ends[axis + 1])
        is_offered = np.abs(offered[at, axis] - line[:, axis]) < 1e-4
        parts = (
            mean[at],
            draws[:, at],
            points[at],
            possible[at] & is_offered,
            allowed[at] & is_offered,
        )
        found.append(Slice(dimension, line[:, axis], owns[axis], *parts))
    return found


def _places(space: Space, axis: int, tried: Floats, own: float) -> Floats:
    """Return the places to look at. `tried` has those of the designs, best first."""
    line, most = Space([space.dimensions[axis]]), _MOST_POINTS // len(space)
    if (n_choices := space.n_choices[axis]) > (size := min(_MOST_CHOICES, most)):
        return np.sort(list(dict.fromkeys([own, *tried[~np.isnan(tried)]]))[:size])
    even = np.linspace(0, 1, 2 * n_choices + 1 if n_choices else min(_N_PLACES, most))[:, None]
    places = line.snap(even)[:, 0] if space.steps[axis] else even[:, 0]
    return np.unique(np.append(places, own).round(12))
