"""Ranges that depend on other parameters: telling them from edits, and predicting them."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.space.dimensions import EDGE, Dimension, Params, Space, freeze

SETTLED = 5  # Trials in a row with the same range, after which the range counts as settled.
_N_REMEMBERED = 300  # How many of the latest results predict the range at a new point.


def follows_a_parameter(
    before: Sequence[Params], after: Sequence[Params], names: Collection[str]
) -> bool:
    """Tell whether one of these parameters separates the trials of two ranges.

    It does if its values recur and none is on both sides, or if a threshold lies between the sides.
    """
    for name in names:
        old, new = ([freeze(each.get(name, ())) for each in side] for side in (before, after))
        if set(old).isdisjoint(new) and 2 * len({*old, *new}) <= len(old) + len(new):
            return True
        low, high = ([v for v in side if isinstance(v, (int, float))] for side in (old, new))
        are_numbers = len(low) + len(high) == len(old) + len(new)
        is_long = are_numbers and min(len(low), len(high)) >= SETTLED
        if is_long and (max(low) < min(high) or max(high) < min(low)):
            return True
    return False


def folded(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """Reflect values until they lie in a range. Clipping would pile them up on its ends."""
    width = np.maximum(np.subtract(high, low), 1e-300)
    reflected = high - np.abs((values - low) % (2 * width) - width)
    return np.where((low <= values) & (values <= high), values, reflected)


def place_within(dimension: Dimension, number: float) -> Params:
    """Return the value that stands for a number outside a range, by reflecting it."""
    line = Space([dimension])
    return line.decode(folded(line.to_unit(np.array([number])), 0.0, 1.0))


class OfferedRanges:
    """Moves points into the ranges that the objective would offer there.

    A search would otherwise keep proposing a promising point that the objective never allows.
    """

    def __init__(
        self,
        space: Space,
        ranges: Mapping[str, Mapping[int, tuple[float, float]]],
        designs: Mapping[int, Params],
    ) -> None:
        """Take `ranges[name][result]`, and each result's design."""
        self._space, rules = space, []
        for name, offered in ranges.items():
            results = [result for result in designs if result in offered][-_N_REMEMBERED:]
            if name in space.names and results:
                bounds = np.array([offered[result] for result in results], dtype=float)
                rules.append(_Rule(space, name, [designs[result] for result in results], bounds))
        self._rules = sorted(rules, key=lambda rule: rule.parents.sum())  # In the order of asking.

    def allowed(self, points: Floats) -> Floats:
        """Return the points as the objective would probably take them."""
        points = points.copy()
        for rule in self._rules:
            line, step = Space([self._space.dimensions[rule.axis]]), self._space.steps[rule.axis]
            bounds = rule.bounds(points).clip(line.dimensions[0].low, line.dimensions[0].high)
            low, high = line.to_unit((bounds + np.array([-step, step]) / 2)[..., None])[..., 0].T
            inset = EDGE * (high - low)
            column = folded(points[:, rule.axis], low + inset, high - inset)
            points[:, rule.axis] = line.snap(column[:, None])[:, 0] if step else column
        return points


class _Rule:
    """One parameter's bounds, as a function of the parameters that are asked for before it.

    That is a linear one if it fits, as for shares of a whole. Else the most similar trial decides.
    """

    def __init__(self, space: Space, name: str, designs: Sequence[Params], bounds: Floats) -> None:
        earlier = {
            other for params in designs for other in list(params)[: list(params).index(name)]
        }
        self.axis, self.parents = space.names.index(name), np.isin(space.names, list(earlier))
        self._space, self._bounds, self._known = space, bounds, space.encode(designs)
        terms = self._terms(self._known)
        self._slopes, _, rank, _ = np.linalg.lstsq(terms, bounds)
        misfit = np.abs(terms @ self._slopes - bounds).max()
        self._is_linear = misfit <= 1e-7 * np.ptp(bounds) and len(bounds) > rank + 1
        # In the distance, each parameter weighs by its squared correlation with the bounds.
        self._known = np.nan_to_num(self._known)
        correlations = _standardised(self._known).T @ _standardised(bounds)
        self._weights = self.parents * np.square(correlations).sum(axis=1)

    def bounds(self, points: Floats) -> Floats:
        """Return the lowest and the highest number at each point."""
        if self._is_linear:
            return self._terms(points) @ self._slopes
        known, weights = self._known, self._weights
        distances = known**2 @ weights - 2 * (np.nan_to_num(points) * weights) @ known.T
        return self._bounds[::-1][distances[:, ::-1].argmin(axis=1)]  # The latest wins ties.

    def _terms(self, points: Floats) -> Floats:
        sizes = [max(abs(d.low), abs(d.high)) for d in self._space.dimensions]
        numbers = np.nan_to_num(self._space.to_numbers(points) / sizes)
        return np.column_stack([np.ones(len(points)), numbers[:, self.parents]])


def _standardised(columns: Floats) -> Floats:
    return (columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-12)
