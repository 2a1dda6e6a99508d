"""Finds losses far beyond the others: penalties for a broken rule, or runs that diverged.

A smooth model bends itself around such a cliff and loses sight of the good designs beside it, so
it is fitted to the calm values only, those up to a ceiling.
"""

import math

import numpy as np

from optuna_budget.allocation import Floats, Ints, Mask
from optuna_budget.search.gp import GaussianProcess
from optuna_budget.search.space import Space

_GAP, _GAP_TO_CONSTANT = 20, 3  # Ratios of heights above the lowest loss.
_FEWEST_CALM = 5
_N_NEIGHBOURS = 8
_FENCE = 10  # In spreads of the values in the better part of the space.
_SURPRISE, _OVERSHOOT = 4, 3  # Deviations of a prediction, and a factor beyond those.
_MOST_TESTED, _HULL_SIZE = 400, 10  # Designs, and neighbours per parameter.


def gap_ceiling(losses: Floats) -> float:
    """Return a level in a wide gap of the finite losses, which are in time order; or infinity."""
    levels = np.unique(losses)
    heights = levels[_FEWEST_CALM - 1 :] - levels[0]
    if len(heights) < 2:
        return math.inf
    # A search that converges opens a gap too, but there the first trials are all on the far side.
    usual = np.quantile(losses[:20], 0.25, method="higher") - levels[0]
    wide = (heights[1:] / _GAP > heights[:-1]) & (heights[:-1] >= usual)
    wide[-1] |= heights[-1] / _GAP_TO_CONSTANT > heights[-2] and (losses == levels[-1]).sum() > 1
    if not wide.any():
        return math.inf
    below, above = heights[wide.argmax() :][:2]
    return float(levels[0] + math.sqrt(below) * math.sqrt(above))


class Suspects:
    """Values far above those around them, where worse parts of the space fill any gap."""

    def __init__(self, process: GaussianProcess) -> None:
        self._sample = process.sample
        values, owners = self._sample.values, self._sample.owners
        means = np.bincount(owners, values) / process.counts
        near = means[process.nearest(np.arange(len(means)), _N_NEIGHBOURS)]
        typical = np.quantile(near, 0.5, axis=1, method="lower")[owners]
        self._good = typical <= np.quantile(typical, 0.6)
        self._low, high = np.quantile(values[self._good], [0.1, 0.75], method="lower")
        self.fence = float(high + _FENCE * (high - self._low))
        self.found = bool(self._low < high and values[self._good].max() > self.fence)

    def lowest_blow_up(self, calm: GaussianProcess) -> float:
        """Return the lowest that a model of the calm values cannot explain as a steep slope.

        That is infinity unless those in the better part of the space stand apart as a group.
        """
        values = self._sample.values
        means, covariance = calm.joint(self._sample.points, np.empty(0, dtype=np.intp))
        deviations = np.sqrt(covariance.diagonal().clip(0) + calm.noise)
        reach = calm.warp.inverse(means + _SURPRISE * deviations)[self._sample.owners] - self._low
        heights = (values - self._low) / _OVERSHOOT
        blown = self._good & (values > self.fence) & (heights > reach)
        rest = values[self._good & ~blown].max() - self._low
        return values[blown].min() if blown.any() and np.median(heights[blown]) > rest else math.inf


def strike_at_random(points: Floats, space: Space, calm: Ints, blown: Ints) -> bool:
    """Tell whether blow-ups look like chance rather than a rule, given each result's design.

    Chance shows in a design with both outcomes, or a lone blow-up in the convex hull of its calm
    neighbours. A rule on discrete parameters can take any shape, so those have to match exactly.
    """
    from scipy.optimize import nnls

    if np.isin(blown, calm).any():
        return True
    designs = np.union1d(calm, blown)
    if (1 - len(designs) / (len(calm) + len(blown))) * len(blown) > 5:
        return False  # By chance, so many of the repeats would have had the other outcome.
    designs = designs[:_MOST_TESTED]
    points, is_calm = np.nan_to_num(points[designs], nan=-9), np.isin(designs, calm)
    for point in points[~is_calm]:
        sides = _calm_sides(points - point, is_calm, space.steps > 0)
        if len(sides) > 2:
            directions = sides / np.linalg.norm(sides, axis=1, keepdims=True).clip(1e-300)
            system = np.vstack([directions.T, np.ones(len(sides))])
            if nnls(system, np.append(0 * point, 1))[1] < 1e-9:
                return True
    return False


def _calm_sides(offsets: Floats, is_calm: Mask, discrete: Mask) -> Floats:
    """Return the offsets of the calm designs that are nearer than the second other blow-up."""
    alike = np.flatnonzero(~offsets[:, discrete].any(axis=1))
    near = alike[np.square(offsets[alike]).sum(axis=1).argsort()[: _HULL_SIZE * len(discrete)]]
    return offsets[near[is_calm[near] & (np.cumsum(~is_calm[near]) < 3)]]
