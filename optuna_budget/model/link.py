"""The scale on which the true mean is smooth: a shifted logarithm, equation (1)."""

import math

import numpy as np

from optuna_budget._arrays import Floats


class Levels:
    """The distinct values and their counts: what the link needs, whatever its shift."""

    def __init__(self, values: Floats) -> None:
        levels, self.counts = np.unique(values, return_counts=True)
        self.lowest = float(levels[0])
        third = float(levels[min(1 + len(levels) // 3, len(levels) - 1)])
        self.unit = third - self.lowest or abs(self.lowest) * 1e-9 or 1e-100
        self.heights = self.height(levels)
        steps = np.diff(self.heights, append=self.heights[-1])
        self.resolution = float(steps[:-1].min(initial=1.0))  # The smallest step.
        # The step up to the next value from each value that recurs; almost 0 from the others.
        self.steps = (steps * (self.counts > 1)).clip(1e-12)

    def height(self, values: Floats) -> Floats:
        """Return how far values lie above the lowest, in units of the lower third's range."""
        return np.clip(values - self.lowest, -1e100 * self.unit, 1e100 * self.unit) / self.unit


class Link:
    """The logarithm of `1 + height / shift`, standardised. Below the lowest value it is a line."""

    def __init__(self, levels: Levels, log_shift: float) -> None:
        self._levels, self._rate = levels, math.exp(-log_shift)
        logs, shares = np.log1p(self._rate * levels.heights), levels.counts / levels.counts.sum()
        self._centre = float(shares @ logs)
        # Kappa in (1): the standard deviation of the logs. It is near 0 for a nearly linear link.
        self.curvature = math.sqrt(shares @ np.square(logs - self._centre)) or self._rate

    def __call__(self, values: Floats) -> Floats:
        """Return values on the link's scale."""
        scaled = self._rate * self._levels.height(values)
        logs = np.log1p(np.maximum(scaled, 0)) + np.minimum(scaled, 0)
        return (logs - self._centre) / self.curvature

    def inverse(self, linked: Floats) -> Floats:
        """Return values in the user's units."""
        logs = linked * self.curvature + self._centre
        scaled = np.expm1(logs.clip(0, 300)) + np.minimum(logs, 0)
        return self._levels.lowest + scaled * (self._levels.unit / self._rate)

    def slope(self, values: Floats) -> Floats:
        """Return the derivative at values, per unit of height."""
        heights = np.maximum(self._levels.height(values), 0)
        return self._rate / self.curvature / (1 + self._rate * heights)

    def log_jacobian(self) -> float:
        """Return the term that makes likelihoods under different shifts comparable.

        At a value that many runs share, it takes the secant up to the next. The tangent would
        let the likelihood grow without bound as the link steepens at such a value.
        """
        levels = self._levels
        rises = np.log1p(self._rate * levels.steps / (1 + self._rate * levels.heights))
        return float(levels.counts @ np.log(rises / levels.steps / self.curvature))
