"""The model's hyperparameters and their prior, table 1.

Each is a function of one standard normal variable. The fit and the chain work on those variables,
which are called `theta`.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from optuna_budget._arrays import Floats


class Settings(NamedTuple):
    """The hyperparameters. The same form holds a gradient, or the prior's means or deviations."""

    bowl: float  # How far the prior mean rises from the centre of the space to a corner.
    guidance: float  # How far it rises with the mean of the guides' features.
    signal: float  # The log variance of the Matern part.
    effects: float  # That of each parameter's main effect.
    common: float  # That of the main effect that the numeric parameters have in common.
    walls: float  # The log variance of the walls in (3), over that of the parabola and the slope.
    length: float  # The mean of the log length scales.
    residual: float  # The log variance of the rough part and the unshared noise together.
    rough: float  # The log odds of the rough part's share of that.
    shift: float  # The log of the link's shift.
    offset: float  # The log variance of a seed's offset.
    seed_effect: float  # That of a seed's smooth part.
    seed_length: float  # The log of its length scales over the Matern part's.
    declared: float  # The log size of the noise in runs with a declared error, over the others'.
    trust: float  # The exponent with which that noise follows the declared errors.
    lengths: Floats  # Per parameter: its log length scale, less the mean.
    features: Floats  # Per column of cheap features: the log variance of its weight.
    tilts: Floats  # The coefficients of (5), by which the noise and the rough part vary in size.


# Each setting's prior mean and standard deviation.
_PRIOR = {
    "bowl": (2.0, 1.0),
    "guidance": (1.0, 0.7),
    "signal": (-0.7, 1.2),
    "effects": (-3.0, 1.5),
    "common": (-2.0, 1.5),
    "walls": (-0.5, 3.0),
    "length": (math.log(0.3), 0.7),  # As a share of the cube's diagonal.
    "residual": (-1.5, 2.5),
    "rough": (-1.0, 1.3),
    "shift": (1.5, 2.8),
    "offset": (-2.5, 2.5),
    "seed_effect": (-3.5, 2.5),
    "seed_length": (0.0, 1.0),
    "declared": (0.0, 1.5),
    "trust": (0.0, 0.5),
    "lengths": (0.0, 1.2),
    "features": (-2.0, 2.5),
    "tilts": (0.0, 0.4),  # Narrowed with more parameters, which offer more chance patterns.
}
N_SCALARS = Settings._fields.index("lengths")
ROUGH = Settings._fields.index("rough")
# Parts that are often absent altogether, so that the prior of their size has a long lower tail.
_OPTIONAL = [Settings._fields.index(name) for name in ("signal", "effects", "common", "rough")]
# The rough part's share also has a long upper tail, since some objectives have almost no noise.
_QUIET = 2.3
_LINEAR = 14.0  # A log shift at which the link is a straight line.


class Prior:
    """Maps `theta` to the settings of a space."""

    def __init__(
        self,
        n_parameters: int,
        n_features: int,
        n_tilts: int,
        is_linear: bool,
        is_loss: bool,
        is_guided: bool = False,
    ) -> None:
        table, diagonal = dict(_PRIOR), math.sqrt(n_parameters)
        table["length"] = table["length"][0] + math.log(diagonal), table["length"][1]
        table["tilts"] = 0.0, table["tilts"][1] / n_parameters**1.5
        if is_linear:
            table["shift"] = _LINEAR, 0.0
        if not is_loss:  # Nothing then says that the centre is good.
            table["bowl"] = 0.0, 0.0
        if not is_guided:
            table["guidance"] = 0.0, 0.0
        sizes = [1] * N_SCALARS + [n_parameters, n_features, n_tilts]
        self._means, self._deviations = np.repeat([table[k] for k in Settings._fields], sizes, 0).T
        self._ends = np.cumsum(sizes)[-3:].tolist()

    def __len__(self) -> int:
        return len(self._means)

    def settings(self, theta: Floats) -> Settings:
        """Return the hyperparameters."""
        (lengths, features, _), bent = self._ends, theta.copy()
        bent[features:] = np.sinh(theta[features:])  # Most tilts are small, and a few are large.
        bent[_OPTIONAL] -= np.expm1(-theta[_OPTIONAL]) / 2
        bent[ROUGH] += _QUIET * max(theta[ROUGH], 0) ** 3
        # The bounds keep each setting's exponential above 0, and the noise's share too.
        flat = (self._means + self._deviations * bent).clip(-60, 60)
        arrays = flat[N_SCALARS:lengths], flat[lengths:features], flat[features:]
        return Settings._make([*flat[:N_SCALARS].tolist(), *arrays])

    def theta(self, scalars: Mapping[str, float]) -> Floats:
        """Return the prior's centre, but for the named entries."""
        theta = np.zeros(len(self))
        theta[list(map(Settings._fields.index, scalars))] = list(scalars.values())
        return theta

    def flat(self) -> Floats:
        """Return the entries of `theta` that give all designs one mean, and NaN elsewhere."""
        theta = np.full(len(self), np.nan)
        theta[0], theta[_OPTIONAL] = -self._means[0] / (self._deviations[0] or 1), -5
        return theta

    def gradient(self, theta: Floats, by_settings: Settings) -> Floats:
        """Turn a gradient by the settings into one by `theta`."""
        gradient = np.concatenate([by_settings[:N_SCALARS], *by_settings[N_SCALARS:]])
        slopes = np.ones(len(theta))
        slopes[self._ends[1] :] = np.cosh(theta[self._ends[1] :])
        slopes[_OPTIONAL] += np.exp(-theta[_OPTIONAL]) / 2
        slopes[ROUGH] += 3 * _QUIET * max(theta[ROUGH], 0) ** 2
        return gradient * slopes * self._deviations


prior_of = cache(Prior)
