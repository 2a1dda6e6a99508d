"""Lengthens an interval on the side to which the noise is skewed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from optuna_budget._arrays import Floats

_EVIDENT = 2.0  # A skewness within this many standard errors of 0 is taken as 0.
# Multiplies the skewness, since small samples miss the tail and understate it. Tuned on lognormals.
_SHORTFALL = 3.0


@dataclass(frozen=True)
class Skew:
    """The skewness of the noise, taken to be the same for all designs.

    One design's values will not do: those that look too good are the ones that missed the tail.
    """

    skewness: float

    @classmethod
    def of(cls, samples: Iterable[Floats]) -> "Skew":
        """Pool the samples' skewnesses, each weighed by its precision under normal noise."""
        total = precision = 0.0
        for values in samples:
            if (n := len(values)) < 3 or not (deviation := values.std(ddof=1)):
                continue
            cubes = (((values - values.mean()) / deviation) ** 3).sum()
            weight = (n - 2) * (n + 1) * (n + 3) / (6 * n * (n - 1))
            total, precision = total + weight * cubes * n / (n - 1) / (n - 2), precision + weight
        return cls(total / precision if abs(total) > _EVIDENT * math.sqrt(precision) else 0.0)

    def widths(self, below: float, above: float, count: float) -> tuple[float, float]:
        """Return an interval's reach below and above the mean, in standard errors.

        The long side gains the first Cornish-Fisher term of a Studentised mean. The short side
        stays, since a sample's skewness is too rough to shorten anything by.
        """
        lean = _SHORTFALL * self.skewness / (6 * math.sqrt(count))
        return (
            below + max(-lean, 0) * (2 * below**2 + 1),
            above + max(lean, 0) * (2 * above**2 + 1),
        )
