"""The model's hyperparameters, as one vector `theta`, and their prior.

Variances are logarithms, in the units of the standardised link.
"""

import math
from functools import cache

import numpy as np

from optuna_budget.allocation import Floats

SIGNAL, EFFECTS, COMMON, DETAIL, FINENESS, ROUGHNESS, NOISE, LEVEL, LINK = range(9)
OFFSET, DRIFT, DRIFT_FINENESS = range(9, 12)
# Each one's prior mean and deviation, then its bounds.
_SCALARS = {
    SIGNAL: (-0.5, 1.5, -7, 6),  # The variance of the mean's broad part.
    EFFECTS: (-3.0, 2.0, -9, 6),  # That of each parameter's main effect.
    COMMON: (-2.0, 2.0, -12, 6),  # That of the main effect that the numeric ones have in common.
    DETAIL: (-7.5, 2.0, -16, 1),  # That of the fine part.
    FINENESS: (1.8, 0.8, 0.5, 4.5),  # The log of how much finer it is.
    ROUGHNESS: (-8.0, 1.5, -18, 1),  # The variance of each design's own part.
    NOISE: (-2.0, 3.0, -16, 2),  # The noise's variance, in the middle of the cube.
    LEVEL: (0.0, 0.3, -2, 2),  # The slope of the noise's log size on the mean.
    LINK: (2.0, 2.5, -5, 10),  # The log of the shift before the logarithm; high is linear.
    OFFSET: (0.0, 3.0, -6, 12),  # The log odds of a seed's offset against unshared noise.
    DRIFT: (-1.0, 3.0, -6, 12),  # The same for a seed's smooth part.
    DRIFT_FINENESS: (0.0, 1.0, -3, 3),  # The log of how much finer that is than the broad part.
}
_FEATURE = (-2.0, 2.5, -12, 4)  # The variance of a cheap feature's weight.
_LENGTH = 0.3  # A typical length scale, as a share of the cube's diagonal.
_LENGTH_SD = 1.2  # Of each log length about their mean.
_SHARED_LENGTH_SD = 0.7  # Of that mean.
_TILT_SD = 0.7  # Of the noise's log size along the cube's diagonal.
_RIPPLE_FINENESS = 2.5
_DISCRETE_ROUGHNESS = 2.0  # Added to its mean in a discrete space, whose steps are no small moves.


class Layout:
    """The scalars, then per parameter a log length scale and a tilt of the noise, then features."""

    def __init__(self, n_parameters: int, n_features: int) -> None:
        first, self._n_parameters = len(_SCALARS), n_parameters
        self.lengths = slice(first, first + n_parameters)
        self.tilts = slice(self.lengths.stop, self.lengths.stop + n_parameters)
        self.features = slice(self.tilts.stop, None)
        length = math.log(_LENGTH * math.sqrt(n_parameters)), _LENGTH_SD, -4, 4
        tilt = 0, _TILT_SD / math.sqrt(n_parameters), -6, 6
        rest = [*[length] * n_parameters, *[tilt] * n_parameters, *[_FEATURE] * n_features]
        table = np.array([*_SCALARS.values(), *rest])
        self.centre, self.scales, self.bounds = table[:, 0], table[:, 1], table[:, 2:]

    def penalty(self, theta: Floats, discreteness: float) -> tuple[float, Floats]:
        """Return the negative log prior and its gradient, given the share of discrete axes."""
        offsets = theta - self.centre
        # Only replications tell roughness from noise, so the prior is on their ratio.
        offsets[ROUGHNESS] -= offsets[NOISE] + _DISCRETE_ROUGHNESS * discreteness
        z = offsets / self.scales
        costs, slopes = 0.5 * z * z, z / self.scales
        # These are mostly near zero and now and then large: Student's law, 3 degrees of freedom.
        for heavy in (self.tilts, [DETAIL, ROUGHNESS]):
            costs[heavy] = 2 * np.log1p(z[heavy] ** 2 / 3)
            slopes[heavy] *= 4 / (3 + z[heavy] ** 2)
        slopes[NOISE] -= slopes[ROUGHNESS]
        shared = z[self.lengths].mean()
        excess = (_LENGTH_SD / _SHARED_LENGTH_SD) ** 2 - self._n_parameters
        slopes[self.lengths] += excess * shared / self._n_parameters / _LENGTH_SD
        return float(costs.sum() + 0.5 * excess * shared**2), slopes


def as_ripples(theta: Floats) -> Floats:
    """Return hyperparameters under which what passed for noise or roughness is fine detail."""
    theta = theta.copy()
    theta[DETAIL] = min(np.logaddexp.reduce(theta[[DETAIL, NOISE, ROUGHNESS]]), _SCALARS[DETAIL][3])
    theta[FINENESS] = max(theta[FINENESS], _RIPPLE_FINENESS)
    theta[[NOISE, ROUGHNESS]] = (theta[[NOISE, ROUGHNESS]] - 4).clip(_SCALARS[NOISE][2])
    return theta


def mostly_noise(layout: Layout) -> Floats:
    """Return hyperparameters under which noise accounts for the values' whole variance."""
    theta = layout.centre.copy()
    theta[[SIGNAL, EFFECTS, COMMON]] -= 2
    theta[[NOISE, ROUGHNESS]] -= theta[NOISE]
    return theta


@cache
def layout_of(n_parameters: int, n_columns: int) -> Layout:
    """Return the layout for points with so many columns, of which the last are cheap features."""
    return Layout(n_parameters, n_columns - n_parameters)
