"""The prior covariance of the true mean, equations (2) to (5), and what a seed shares, (6)."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import expit

from optuna_budget._arrays import Floats, Ints
from optuna_budget.model.matrices import distances
from optuna_budget.model.prior import Settings

N_SHAPES = 4  # Basis functions of a main effect: a parabola, a slope, and two walls.
# A wall is a steep rise at an end of a range, as a rate or a capacity near zero often causes.
_WALL_WIDTH = 0.02  # As a share of the range.
_CHOICE_WEIGHT = 0.4  # Scales one-hot columns: two choices lie about half a numeric range apart.
_ROUGH_LENGTH = 0.03  # The rough part's length scale. Nearer designs act as repeats of each other.
_FINE_TILTS = 10  # Cosine covariates in (5), shared among the parameters. Each gets 1 to 5.
_MOST_TILTS = 100  # Most covariates in (5). A space that needs more gets none, so `s(x)` is 1.
_SIDES = np.array([-1, 1])[:, None, None]


def coordinates_of(points: Floats, n_choices: Ints) -> tuple[Floats, Ints]:
    """Return the numbers as offsets from the centre, then the choices; and each column's axis."""
    numeric = np.flatnonzero(n_choices == 0)
    # An inactive parameter counts as central. One from a range since edited may be outside.
    offsets = points[:, numeric] - 0.5
    offsets = np.where(offsets == offsets, offsets, 0).clip(-100, 100)
    axes = np.repeat(np.arange(len(n_choices)), n_choices)
    choices = np.arange(len(axes)) - (n_choices.cumsum() - n_choices)[axes]
    chosen = np.floor(points[:, axes] * n_choices[axes]) == choices
    return np.hstack([offsets, _CHOICE_WEIGHT * chosen]), np.append(numeric, axes)


class Encoding:
    """Points as coordinates, as a basis for the linear terms, and as covariates of the noise."""

    def __init__(self, points: Floats, n_choices: Ints, shares: Sequence[int] = ()) -> None:
        """The axes `shares` add up to a total. Nothing says that their centre is good."""
        self.features, self._n_choices = points[:, len(n_choices) :], n_choices
        self.coordinates, self.axes = coordinates_of(points, n_choices)
        n_numeric = np.count_nonzero(n_choices == 0)
        self._x = x = self.coordinates[:, :n_numeric].clip(-1, 1)
        self._chosen = 1.0 * (self.coordinates[:, n_numeric:] > 0)

        walls = 0.5 / (1 + (0.5 + _SIDES * x).clip(0) / _WALL_WIDTH)
        shapes = np.concatenate([[4 * x * x - 1 / 3, x], walls])
        self.effects = np.concatenate([*shapes, _CHOICE_WEIGHT * self._chosen], axis=1)  # (3)
        self.effect_axes = np.concatenate([*[self.axes[:n_numeric]] * (N_SHAPES - 1), self.axes])
        self.common = shapes.sum(axis=2).T / math.sqrt(n_numeric or 1)
        is_wall = (np.arange(N_SHAPES) >= N_SHAPES - len(walls)).astype(float)
        # Which columns of `effects`, and of `common`, are walls.
        self.walls = np.append(is_wall.repeat(n_numeric), np.zeros(self._chosen.shape[1])), is_wall
        bowls = shapes[0] * ~np.isin(self.axes[:n_numeric], shares) if shares else shapes[0]
        self.bowl = bowls.sum(axis=1) / len(n_choices)
        self.guidance = self.features[:, ::2].sum(axis=1) / (self.features.shape[1] / 2 or 1)

    @cached_property
    def covariates(self) -> Floats:
        """The terms of (5). The fewer the parameters, the finer the pattern that a study shows."""
        x, n_choices = self._x, self._n_choices
        orders = range(2, 2 + min(max(_FINE_TILTS // len(n_choices), 1), 5))
        cosines = (np.cos(np.pi * k * (x + 0.5)) * (1.8 / k) for k in orders)
        choices = self._chosen - 1 / n_choices[self.axes[x.shape[1] :]]
        covariates = np.concatenate([x, *cosines, choices], axis=1)
        return covariates[:, : _MOST_TILTS * (covariates.shape[1] <= _MOST_TILTS)]


class Sites:
    """Encoded points, scaled by the settings. A short length scale means a strong main effect."""

    def __init__(self, encoding: Encoding, settings: Settings) -> None:
        self.encoding, self.settings = encoding, settings
        self.trend = settings.bowl * encoding.bowl + settings.guidance * encoding.guidance
        inverse = np.exp(-settings.length - settings.lengths)
        self.coordinates = encoding.coordinates * (math.sqrt(5) * inverse[encoding.axes])
        effects = settings.effects + settings.walls * encoding.walls[0]
        common = settings.common + settings.walls * encoding.walls[1]
        self.basis = np.hstack(
            [
                encoding.effects * (np.exp(effects / 2) * inverse[encoding.effect_axes]),
                encoding.features * np.exp(settings.features / 2),
                encoding.common * np.exp(common / 2),
                np.ones((len(self.coordinates), 1)),
            ]
        )
        self.scales = np.exp((encoding.covariates @ settings.tilts).clip(-12, 12))  # (5)
        self.rough_sizes = self.scales * math.sqrt(
            expit(settings.rough) * math.exp(settings.residual)
        )


def noise_variances(settings: Settings, has_seeds: bool) -> Floats:
    """Return the noise's variances at scale 1: unshared, a seed's offset, its smooth part."""
    unshared = expit(-settings.rough) * math.exp(settings.residual)
    return np.append(unshared, has_seeds * np.exp([settings.offset, settings.seed_effect]))


def rough_correlation(left: Encoding, right: Encoding) -> Floats:
    """Return the correlation of the rough part, (4). It depends on no hyperparameter."""
    exponents = distances(left.coordinates, right.coordinates) * (-1 / _ROUGH_LENGTH)
    return np.exp(exponents.clip(-50, out=exponents), out=exponents)


def seed_correlation(distance: Floats, settings: Settings) -> tuple[Floats, Floats]:
    """Return the correlation of a seed's smooth part, and minus its slope over the distance."""
    rate = math.exp(-settings.seed_length)
    decay = np.exp(-np.minimum(rate * distance, 50))
    return (1 + rate * distance) * decay, rate**2 * decay


class Kernel:
    """The covariance of the true means between two sets of sites."""

    def __init__(self, left: Sites, right: Sites, rough: Floats | None = None) -> None:
        """`rough` is their `rough_correlation`, if that is at hand."""
        self.distance = distance = distances(left.coordinates, right.coordinates)
        decay = np.exp(-np.minimum(distance, 50))  # Smaller numbers would only be slow.
        self.decline = (1 + distance) * decay  # The Matern's derivative, times -3 / distance.
        decay *= distance
        decay *= distance
        self.matern = self.decline + decay / 3
        if rough is None:
            rough = rough_correlation(left.encoding, right.encoding)
        self.rough = rough * left.rough_sizes[:, None]
        self.rough *= right.rough_sizes
        self.matrix = left.basis @ right.basis.T
        self.matrix += math.exp(left.settings.signal) * self.matern
        self.matrix += self.rough
