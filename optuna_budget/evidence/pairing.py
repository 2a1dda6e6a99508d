"""Means and differences that use the noise which designs share under one seed.

The design with the most shared seeds is the reference. Each other design's values are regressed on
the reference's under the same seeds. Its mean is read off at the reference's mean. With equal
seeds, the difference of two such means is the mean of the paired differences. With fewer, a design
is also rid of the effect of the seeds that it happened to get.
"""

from array import array
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from optuna_budget._arrays import Floats, Ints
from optuna_budget.allocation.ranking import Comparer

_FEWEST_PAIRS = 4  # With fewer, the error of a fitted slope has no finite variance.
_SIGNIFICANCE = 0.01  # Of the test for shared noise. Until it passes, the plain means are used.


@dataclass(frozen=True)
class Means:
    """Estimated means, a row per design.

    A mean's error is `loads` times the reference design's error, plus an error of its own.
    """

    means: Floats
    own: Floats  # The variance of its own error.
    freedom: Floats
    loads: Floats
    reference_variance: float = 0.0
    residuals: tuple[Ints, Ints, Floats] | None = None  # The row, seed and size of each.

    @property
    def variances(self) -> Floats:
        """The variance of each mean."""
        return self.own + np.square(self.loads) * self.reference_variance

    def comparer(self, scales: Floats, n_seeds: Floats) -> Comparer | None:
        """Return a `Comparer`, or None if no noise is shared. `scales` multiply the variances."""

        def compare(first: Ints, second: Ints) -> tuple[Floats, Floats]:
            spread, alone = self._spread(first, second, scales), self.variances * scales
            unpaired = alone[first] + alone[second]
            cancelled = (1 - _ratio(spread, unpaired)).clip(0, 1)
            # As far as noise cancels, only a run of the design with fewer seeds makes a new pair.
            behind = (1 + np.sign(n_seeds[second] - n_seeds[first])) / 2
            return spread, cancelled * behind + (1 - cancelled) * _ratio(alone[first], unpaired)

        return None if self.residuals is None else compare

    def _spread(self, first: Ints, second: Ints, scales: Floats) -> Floats:
        """Return the variances of differences, with each row's variance times its scale."""
        own = self.own * scales
        spread = own[first] + own[second]
        reference = self.reference_variance * (scales[first] + scales[second]) / 2
        for row in np.unique(first).tolist():
            rivals = second[at := first == row]
            spread[at] -= 2 * self._correlations(row)[rivals] * np.sqrt(own[row] * own[rivals])
        return spread + np.square(self.loads[first] - self.loads[second]) * reference

    def _correlations(self, row: int) -> Floats:
        """Return the correlations of a row's own error with those of the other rows."""
        assert self.residuals is not None
        rows, seeds, residuals = self.residuals
        size, mine = len(self.means), np.zeros(seeds.max() + 1)
        mine[seeds[rows == row]] = residuals[rows == row]
        mine = mine[seeds]
        n_common = np.bincount(rows, mine != 0, size)
        squares = np.bincount(rows, residuals**2, size)
        products = np.bincount(rows, mine * residuals, size).astype(float)
        trust = (n_common - _FEWEST_PAIRS).clip(0) / n_common.clip(1)
        return trust * _ratio(products, np.sqrt(squares[row]) * np.sqrt(squares))


class SeededValues:
    """The values that came with a replication seed."""

    def __init__(self, size: int) -> None:
        self.counts = np.zeros(size)
        self._slots, self._seeds, self._values = array("q"), array("q"), array("d")
        self._places: dict[int, int] = {}
        self._met: set[tuple[int, int]] = set()

    def add(self, slot: int, value: float, seed: int) -> None:
        """Take in a finite value. Only a slot's first under each seed is paired."""
        if (slot, seed) not in self._met:
            self._met.add((slot, seed))
            self._slots.append(slot)
            self._seeds.append(self._places.setdefault(seed, len(self._places)))
            self._values.append(value)
            self.counts[slot] += 1

    def pair(self, slots: Ints, plain: Means, totals: Floats, counts: Floats) -> Means:
        """Improve on the slots' plain estimates, given the mean and count of all their values."""
        if len(self._values) - len(self._places) < _FEWEST_PAIRS:
            return plain
        size, row_of = len(slots), np.full(len(self.counts), -1)
        row_of[slots] = np.arange(size)
        rows = row_of[np.array(self._slots)]
        rows, seeds, y = (np.array(part)[rows >= 0] for part in (rows, self._seeds, self._values))
        n_shared = np.bincount(rows, np.bincount(seeds)[seeds] > 1, size)
        if not n_shared.any():
            return plain
        reference = int(np.lexsort((plain.means, -counts, -n_shared))[0])
        under = np.full(len(self._places), np.nan)
        under[seeds[rows == reference]] = y[rows == reference] - plain.means[reference]
        paired = (rows != reference) & ~np.isnan(under[seeds])
        rows, seeds, y = rows[paired], seeds[paired], y[paired] - totals[rows[paired]]

        def total(values: Floats) -> Floats:
            return np.bincount(rows, values, size).astype(float)

        n_pairs = total(np.ones(len(rows)))
        n = n_pairs.clip(1)
        x_mean, y_mean = total(under[seeds]) / n, total(y) / n
        x, y = under[seeds] - x_mean[rows], y - y_mean[rows]
        xx, xy, yy = total(x * x), total(x * y), total(y * y)
        if not _share_noise(n, xx, xy, yy):
            return plain

        # A design with few pairs takes the slope and the scatter of all designs together.
        common, few = xy.sum() / xx.sum(), (n < _FEWEST_PAIRS) | (xx == 0)
        pooled_freedom = (n - 1).sum() - 1
        pooled = max(yy.sum() - common * xy.sum(), 0) / pooled_freedom
        slopes = np.where(few, common, _ratio(xy, xx))
        residuals = y - slopes[rows] * x
        # Add one imaginary seed that is off by the pooled scatter, or by the least step between a
        # design's values. A few seeds that agree do not prove that all will.
        steps = np.diff(np.unique(under[~np.isnan(under)]))
        imaginary = max(pooled, steps.min() ** 2)
        unexplained = (total(residuals**2) + imaginary) / (n - 1 + few)
        unexplained = np.where(few, np.maximum(unexplained, pooled), unexplained)
        freedom = np.maximum(n - 1, few * min(pooled_freedom, _FEWEST_PAIRS))
        fits = n_pairs > 0

        # Values without a partner are a second estimate, and the two are weighed together.
        own = unexplained * (1 / n + x_mean**2 / np.where(few, xx.sum(), xx))
        n_rest = counts - n
        rest = _ratio(plain.own * counts, n_rest)
        weights = np.where(n_rest > 0, _ratio(rest, rest + own), 1)
        shifts = weights * (y_mean - slopes * x_mean) - (1 - weights) * _ratio(y_mean * n, n_rest)
        own *= weights
        fits &= own < plain.own
        own, loads = np.where(fits, own, plain.own), np.where(fits, weights * slopes, 0)
        own[reference], loads[reference] = 0, 1
        return Means(
            np.where(fits, totals + shifts, plain.means),
            own,
            np.where(fits, freedom, plain.freedom),
            loads,
            float(plain.own[reference]),
            (rows, seeds, residuals * (fits * weights)[rows]),
        )


def _share_noise(n: Floats, xx: Floats, xy: Floats, yy: Floats) -> bool:
    """Test whether designs follow the reference: each by a slope of its own, or all by one.

    The arguments are each design's number of pairs, and its sums of squares and products.
    """
    own = (n >= _FEWEST_PAIRS) & (xx > 0) & (yy > 0)
    left = (1 - xy[own] ** 2 / (xx[own] * yy[own])).clip(1e-12)
    by_each = chdtrc(own.sum(), -(n[own] - 2.5) @ np.log(left)) if own.any() else 1.0
    if (freedom := (n - 1).sum() - 1) < _FEWEST_PAIRS - 2 or not (xx.sum() and yy.sum()):
        return False
    explained = min(xy.sum() ** 2 / (xx.sum() * yy.sum()), 1 - 1e-12)
    by_all = fdtrc(1, freedom, freedom * explained / (1 - explained))
    return min(by_each, by_all) < _SIGNIFICANCE / 2


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)
