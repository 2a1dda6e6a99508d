"""Heavy tails, equation (11): some designs stray far more than the normal model allows.

Such a design has extra variance, of which an unknown share is real and the rest is noise. That
changes its own posterior, and no other design's. So a rare bad run still counts against its
neighbours, as it must in a mean.
"""

from typing import NamedTuple

import numpy as np

from optuna_budget._arrays import Floats, Ints

# The extra variance, as a multiple of the left-out variance, with the prior weight of each size.
_SIZES = {1: 0.55, 4: 0.3, 16: 0.1, 64: 0.05}
_RATE = 0.3  # The prior mean of the share of designs that are outliers.
_RATE_WEIGHT = 30  # The number of designs that the prior mean `_RATE` counts for.


def surety(share: float) -> float:
    """Return how readily an outlier is put down to noise, or to roughness, given that one's share.

    Either is ruled out as its share of the ordinary residuals falls from a quarter to 0.
    """
    return min(1, 4 * share)


class LeftOut(NamedTuple):
    """Per design: its mean value against the prediction from all other designs."""

    residuals: Floats
    variances: Floats  # Of the residual.
    weights: Floats  # The share of the residual that the normal model takes as real.
    unshared: Floats  # The share of its variance that no seed or declared error accounts for.
    isolation: Floats  # From 0, where another design is the same but for rounding, to 1.
    counts: Floats  # The number of its values.
    scatter: Floats  # Their sum of squared deviations, over the noise's variance.
    freedom: Floats  # The degrees of freedom of `scatter`.


class Outliers:
    """A mixture per design. Arrays have a column per component; the first is the normal model."""

    def __init__(self, left_out: LeftOut, rough_share: float) -> None:
        """`rough_share` is the share of the ordinary residuals' variance that is real."""
        residuals, variances, weights, unshared, isolation, counts, scatter, freedom = (
            np.append(part, fill)[:, None]  # A last row stands for any new point.
            for part, fill in zip(left_out, (0, 1, 0.5, 1, 1, 0, 0, 0), strict=True)
        )
        sizes, shares = np.array(list(_SIZES)), np.append(0, np.arange(0.1, 1, 0.2))
        extra_noise = np.append(0, np.outer(sizes, 1 - shares)) * unshared / counts.clip(1)
        extra_noise *= surety(1 - rough_share)
        real = weights + np.append(0, np.outer(sizes, shares)) * unshared
        noise = 1 - weights + extra_noise
        total, growth = real + noise, noise / (1 - weights)
        costs = np.log(total) + residuals**2 / variances / total
        costs += freedom * np.log(growth) + scatter / growth
        fits = np.exp((costs.min(axis=1, keepdims=True) - costs) / 2)

        # The extra is all noise if the objective is smooth, or the design has close neighbours.
        is_real = isolation * surety(rough_share)
        by_share = np.where(shares > 0, is_real / (len(shares) - 1), 1 - is_real)
        prior = np.hstack([weight * by_share for weight in _SIZES.values()])
        fits[:, 1:] *= prior
        seen = counts[:, 0] > 0
        normal, stray, self.rate = fits[seen, 0], fits[seen, 1:].sum(axis=1), _RATE
        for _ in range(10):  # Expectation maximisation.
            chances = self.rate * stray / (self.rate * stray + (1 - self.rate) * normal)
            self.rate = (_RATE_WEIGHT * _RATE + chances.sum()) / (_RATE_WEIGHT + len(chances))
        fits[:, 1:] *= self.rate / (1 - self.rate)
        fits[~seen] = np.eye(fits.shape[1])[0]
        self._chances = fits / fits.sum(axis=1, keepdims=True)
        # A design's own bad run is never discounted: it is part of its mean. A good run is
        # discounted in proportion to the design's isolation. Otherwise its close neighbours, whose
        # means that run also lowered, would overtake it.
        shifts = (real / total - weights) * residuals
        upward = shifts.clip(0)
        self._shifts = np.where(residuals > 0, upward, shifts - (1 - isolation) * upward)
        self._errors = np.sqrt(variances * (real * noise / total - weights * (1 - weights)).clip(0))
        self.mean_shifts: Floats = (self._chances * self._shifts).sum(axis=1)

    def stretches(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Return factors for the errors at new points, which may turn out to be outliers too."""
        sizes = rng.choice(list(_SIZES), shape, p=list(_SIZES.values()))
        return np.sqrt(1 + sizes * (rng.random(shape) < self.rate))

    def draws(self, designs: Ints, size: int, rng: np.random.Generator) -> Floats:
        """Return what to add to the normal model's draws, by draw and design."""
        # Each design gets every quantile once, in its own order.
        quantiles = np.tile((np.arange(size) + rng.random()) / size, (len(designs), 1))
        ends = self._chances[designs].cumsum(axis=1)[:, :-1]
        parts = np.array(list(map(np.searchsorted, ends, rng.permuted(quantiles, axis=1)))).T
        return rng.normal(self._shifts[designs, parts], self._errors[designs, parts])
