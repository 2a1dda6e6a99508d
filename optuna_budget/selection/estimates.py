"""The figures reported for a design, whether they come from a model or from its own runs."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from optuna_budget._arrays import Floats


@dataclass(frozen=True)
class Estimate:
    """A mean, with its standard error and interval. An unknown error or end is infinite."""

    mean: float
    stderr: float = math.inf
    low: float = -math.inf
    high: float = math.inf
    probability_at_most_zero: float = 0.5  # For a constraint, the chance that it holds.

    @classmethod
    def of(cls, draws: Floats, confidence: float) -> Self:
        """Summarise draws of a true mean."""
        low, high = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2]).tolist()
        mean, tame = float(centre(draws)), winsorised(draws)
        size = float(np.ptp(tame)) or 1.0  # Squares of tiny values would underflow.
        stderr = size * float(((tame - mean) / size).std())
        return cls(mean, stderr, min(low, mean), max(high, mean), float(np.mean(draws <= 0)))

    def minus(self, other: "Estimate", unshared: float = 1.0) -> "Estimate":
        """Return the difference, with each end from the ends of the two (Zou and Donner 2008).

        `unshared` is the difference's standard error, over what it would be if the two estimates
        were independent. Shared seeds make it less than 1.
        """
        mean = self.mean - other.mean
        below = unshared * math.hypot(self.mean - self.low, other.high - other.mean)
        above = unshared * math.hypot(self.high - self.mean, other.mean - other.low)
        stderr = unshared * math.hypot(self.stderr, other.stderr)
        return Estimate(mean, stderr, mean - below, mean + above)

    def within(self, low: float, high: float) -> "Estimate":
        """Return the estimate with its mean and interval clipped, unless its error is unknown."""
        if math.isinf(self.stderr):
            return self
        mean, start, end = np.clip([self.mean, self.low, self.high], low, high).tolist()
        return Estimate(mean, self.stderr, start, end, self.probability_at_most_zero)


def winsorised(draws: Floats) -> Floats:
    """Return draws clipped to their 1% and 99% quantiles along the first axis."""
    return draws.clip(*np.quantile(draws, [0.01, 0.99], axis=0))


def centre(draws: Floats) -> Floats:
    """Return the winsorised mean along the first axis, or the value that over half share."""
    median = np.quantile(draws, 0.5, axis=0, method="lower")
    return np.where((draws == median).mean(axis=0) > 0.5, median, winsorised(draws).mean(axis=0))
