"""A smooth stand-in for one low-fidelity feature, fitted to its values at the candidates."""

import numpy as np

from optuna_budget._arrays import Floats, Ints
from optuna_budget._streams import stream
from optuna_budget.model.observations import Observations
from optuna_budget.model.quantity import Quantity
from optuna_budget.space.dimensions import Space

_MOST_ROWS = 500  # Candidates that the emulator is fitted to; beyond it, a sample.
_LARGEST = 1e300  # Counts as infinite, since `LowFidelityKMeans` replaces infinity with it.
_MARGIN = 2.0  # Values are clipped this many standard deviations beyond the candidates' range.


class Emulator:
    """A Gaussian process of one feature.

    Its values are standardised, on the scale that makes the feature smoothest. They rise where the
    feature rises.
    """

    def __init__(self, points: Floats, values: Floats, space: Space) -> None:
        """Take a feature that varies, in any units, and that may be infinite."""
        levels = np.unique(np.abs(values[(np.abs(values) < _LARGEST) & (values != 0)]))
        self._unit = levels[(len(levels) - 1) // 2] if len(levels) else 1.0
        finite = self._in_units(values)
        finite = finite[np.isfinite(finite)] if np.isfinite(finite).any() else np.zeros(1)
        step = 0.1 * np.ptp(finite) or 1.0
        self._limits = finite.min() - step, finite.max() + step
        rows = sample(len(values), _MOST_ROWS, stream(0))
        rows = np.union1d(rows, [values.argmin(), values.argmax()])
        points, values = points[rows], self._finite(values[rows])
        # The link can only compress an upper tail, so a left-skewed feature is negated.
        self._sign = 1 if np.mean((values - values.mean()) ** 3) >= 0 else -1
        data = Observations.plain(
            points, space.n_choices, np.arange(len(rows)), self._sign * values
        )
        self._posterior = Quantity(data).posterior
        linked = self._posterior.link(self._sign * values)
        self._range = linked.min() - _MARGIN, linked.max() + _MARGIN

    def __call__(self, points: Floats) -> Floats:
        """Return the smooth value at points of the cube."""
        return self._sign * self._posterior.mean(points).clip(*self._range)

    def standardised(self, values: Floats) -> Floats:
        """Return the feature's own values on the same scale."""
        linked = self._posterior.link(self._sign * self._finite(values))
        return self._sign * linked.clip(*self._range)

    def _finite(self, values: Floats) -> Floats:
        values = self._in_units(values)
        return np.where(np.isinf(values), values.clip(*self._limits), values)

    def _in_units(self, values: Floats) -> Floats:
        """Return multiples of a typical value, and infinity where their cubes might overflow."""
        is_huge = np.abs(values) >= min(_LARGEST, 1e90 * float(self._unit))
        return np.where(is_huge, np.copysign(np.inf, values), values) / self._unit


def sample(size: int, most: int, rng: np.random.Generator) -> Ints:
    """Return the numbers below `size`, or `most` of them at random."""
    return np.arange(size) if size <= most else rng.choice(size, most, replace=False)
