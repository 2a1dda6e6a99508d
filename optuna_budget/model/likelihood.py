"""The one likelihood, equations (7) and (8). The fit, the chain and the predictions all use it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from optuna_budget._arrays import Floats
from optuna_budget.evidence.declared_errors import apart_from_values
from optuna_budget.model.kernel import (
    Kernel,
    Sites,
    noise_variances,
    rough_correlation,
    seed_correlation,
)
from optuna_budget.model.link import Levels, Link
from optuna_budget.model.matrices import cholesky, inverse, solve
from optuna_budget.model.observations import Observations
from optuna_budget.model.prior import Settings, prior_of

_DECLARED_FREEDOM = 0.5  # The degrees of freedom that a declared error counts for.
_DOUBT = 1.0  # The lower, the more readily the noise is taken to exceed the declared errors.
_LEAST_VARIANCE = 1e-9  # Keeps exact values within what double precision can solve.


class Linked(NamedTuple):
    """The rows' statistics on the scale of one link."""

    link: Link
    targets: Floats  # Each row's mean.
    scatter: Floats  # Its sum of squared deviations.
    rounding: Floats  # The variance of rounding to the values' resolution.
    declared: float  # The sum of the declared variances.


class Likelihood:
    """The density of some observations, as a function of `theta`."""

    def __init__(self, data: Observations, is_linear: bool = False, is_loss: bool = True) -> None:
        self.data, self.rows, self.levels = data, data.rows, Levels(data.values)
        self.encoding = encoding = data.encoding(data.points[data.rows.designs])
        sizes = len(data.n_choices), encoding.features.shape[1], encoding.covariates.shape[1]
        self.prior = prior_of(*sizes, is_linear, is_loss and not is_linear, data.trusts_features)
        self.is_loss, self.rough = is_loss, rough_correlation(encoding, encoding)
        seeds = data.rows.seeds
        self.pairs = np.nonzero((seeds[:, None] == seeds) & (seeds >= 0))  # Rows of one seed.
        self.pairs = tuple(side[self.pairs[0] != self.pairs[1]] for side in self.pairs)

        # Declared errors set the relative sizes of the noise, and are evidence on its overall size.
        declared = data.rows.stderrs > 0
        self._errors = np.minimum(data.rows.stderrs, 1e50 * self.levels.unit) / self.levels.unit
        logs = np.log(self._errors.clip(1e-50))
        if declared.any():
            logs[declared] = apart_from_values(logs[declared], data.rows.means[declared])
        self.log_ratios, self.declared = (declared * logs).clip(-8, 8), declared
        self.is_declared = declared - declared.mean()

    def linked(self, log_shift: float) -> Linked:
        """Return the rows on the scale of a link."""
        link, rows = Link(self.levels, log_shift), self.rows
        slopes, linked = link.slope(rows.means), link(self.data.values)
        scatter = rows.counts * rows.average(
            np.square(linked - rows.average(linked)[rows.of_value])
        )
        declared = self.declared @ np.square(np.minimum(self._errors * slopes, 1e5))
        rounding = np.square(self.levels.resolution * slopes) / 12 + _LEAST_VARIANCE
        return Linked(link, link(rows.means), scatter, rounding, float(declared))

    def cost(self, theta: Floats) -> tuple[float, Floats]:
        """Return the negative log posterior density of `theta`, and its gradient."""
        system = System(self, theta)
        gradient = self.prior.gradient(theta, system.gradient())
        return system.cost() + float(theta @ theta) / 2, gradient + theta


class System:
    """The rows' joint normal law under one `theta`."""

    def __init__(self, likelihood: Likelihood, theta: Floats) -> None:
        self.likelihood = likelihood
        counts, (left, right) = likelihood.rows.counts, likelihood.pairs
        self.settings = settings = likelihood.prior.settings(theta)
        self.sites = sites = Sites(likelihood.encoding, settings)
        self.kernel = Kernel(sites, sites, likelihood.rough)
        self.linked = linked = likelihood.linked(settings.shift)
        ratios = np.exp(
            settings.trust * likelihood.log_ratios + settings.declared * likelihood.is_declared
        )
        sizes, self.parts = sites.scales * ratios, noise_variances(settings, bool(len(left)))
        self.noise = self.parts.sum() * sizes**2  # Of one run.
        # One run's variance, without what a seed shares or a declared error accounts for.
        self.unshared = self.parts[0] * np.square(sites.scales * ratios.min()) + linked.rounding
        self.variances, (_, offset, smooth) = self.noise + linked.rounding, self.parts
        self._offsets = offset * sizes[left] * sizes[right]  # (6)
        correlations = seed_correlation(self.kernel.distance[left, right], settings)
        self._smooths, self._declines = smooth * sizes[left] * sizes[right] * np.array(correlations)

        covariance = self.kernel.matrix.copy()
        covariance[left, right] += self._offsets + self._smooths
        covariance.flat[:: len(counts) + 1] += self._row_noise(linked) + linked.rounding / counts
        self.factor = cholesky(covariance)
        self._errors = linked.targets + self._bias(linked) - sites.trend
        self.weights = solve(self.factor, self._errors)

    @property
    def means(self) -> Floats:
        """Each row's posterior mean on the link's scale, (9), without outliers."""
        return self.sites.trend + self.kernel.matrix @ self.weights

    def _row_noise(self, linked: Linked) -> Floats:
        """Return the variance that noise gives the link of each row's mean, (7)."""
        square = linked.link.curvature**2
        growth = np.expm1(np.minimum(square * self.noise, 300))
        return np.log1p(growth / self.likelihood.rows.counts) / square

    def _bias(self, linked: Linked) -> Floats:
        """Return what the link's curvature takes off each row's mean on average, (7)."""
        return linked.link.curvature * self._row_noise(linked) / 2

    def _declared_cost(self, linked: Linked) -> tuple[float, Floats]:
        """Return twice the term `declared` of (8), and the term's slope by each log noise size."""
        noise = self.noise * self.likelihood.declared
        if not linked.declared:
            return 0.0, noise * 0
        ratio, freedom = linked.declared / noise.sum(), _DECLARED_FREEDOM * np.count_nonzero(noise)
        # Student's tails let the values overrule errors that are far too large.
        misfit = freedom * (3 * math.log((2 + ratio) / 3) - math.log(ratio))
        slope = freedom * (1 - 3 * ratio / (2 + ratio)) * noise / noise.sum()
        if ratio > 1:
            return misfit, slope
        # All the errors may leave out one source of noise, so their number proves no upper limit.
        return _DOUBT * math.log1p(misfit / _DOUBT), slope / (1 + misfit / _DOUBT)

    def cost(self) -> float:
        """Return the negative log likelihood, (8)."""
        within = self.linked.scatter @ (1 / self.variances)
        within += self.likelihood.rows.freedom @ np.log(self.variances)
        within += self._declared_cost(self.linked)[0]
        between = self._errors @ self.weights + 2 * np.log(self.factor.diagonal()).sum()
        return float(within + between) / 2 - self.linked.link.log_jacobian()

    def gradient(self) -> Settings:
        """Return the derivative of `cost` by each setting."""
        likelihood, settings = self.likelihood, self.settings
        kernel, sites = self.kernel, self.sites
        encoding, counts, (left, right) = sites.encoding, likelihood.rows.counts, likelihood.pairs
        by_covariance = inverse(self.factor)  # Twice the derivative by each entry.
        by_covariance -= np.outer(self.weights, self.weights)

        within = (likelihood.rows.freedom - self.linked.scatter / self.variances) / self.variances
        by_variance = (by_covariance.diagonal() / counts + within) / 2
        curvature = self.linked.link.curvature
        by_row = by_covariance.diagonal() + curvature * self.weights
        row_slope = 1 / (1 + (counts - 1) * np.exp(-(curvature**2) * self.noise))
        paired = by_covariance[left, right]
        offsets, smooths = paired * self._offsets, paired * self._smooths
        # `by_noise` and `by_rough` are derivatives by each row's log noise size and log rough size.
        by_noise = self.noise * (within + by_row * row_slope)
        by_noise += self._declared_cost(self.linked)[1]
        unshared, offset, smooth = by_noise.sum() * self.parts / self.parts.sum()
        by_noise += np.bincount(left, offsets + smooths, len(counts))
        by_rough = np.einsum("ij,ij->i", by_covariance, kernel.rough)

        signal, x = math.exp(settings.signal), sites.coordinates
        slopes = by_covariance * kernel.decline
        slopes[left, right] += 3 / signal * paired * self._declines
        spreads = signal / 3 * (slopes.sum(axis=0) @ x**2 - np.einsum("ij,ij->j", x, slopes @ x))
        by_basis = np.einsum("ij,ij->j", sites.basis, by_covariance @ sites.basis)[:-1]
        ends = np.cumsum([len(encoding.effect_axes), len(settings.features)])
        effects, features, common = np.split(by_basis, ends)
        lengths = np.bincount(encoding.axes, spreads) - np.bincount(encoding.effect_axes, effects)
        return Settings(
            bowl=-self.weights @ encoding.bowl,
            guidance=-self.weights @ encoding.guidance,
            signal=signal * np.vdot(by_covariance, kernel.matern) / 2,
            effects=effects.sum() / 2,
            common=common.sum() / 2,
            walls=(encoding.walls[0] @ effects + encoding.walls[1] @ common) / 2,
            length=lengths.sum(),
            residual=(unshared + by_rough.sum()) / 2,
            rough=(by_rough.sum() - expit(settings.rough) * (unshared + by_rough.sum())) / 2,
            shift=self._by_shift(by_variance, by_covariance.diagonal() / 2),
            offset=(offsets.sum() + offset) / 2,
            seed_effect=(smooths.sum() + smooth) / 2,
            seed_length=(paired * self._declines) @ kernel.distance[left, right] ** 2 / 2,
            declared=by_noise @ likelihood.is_declared,
            trust=by_noise @ likelihood.log_ratios,
            lengths=lengths.astype(float),
            features=features / 2,
            tilts=(by_noise + by_rough) @ encoding.covariates,
        )

    def _by_shift(self, by_variance: Floats, by_diagonal: Floats, step: float = 1e-5) -> float:
        """Return the derivative by the log shift: a finite difference, with no new factor."""
        old, new = self.linked, self.likelihood.linked(self.settings.shift + step)
        change = self.weights @ (new.targets - old.targets + self._bias(new) - self._bias(old))
        change += (new.scatter - old.scatter) @ (0.5 / self.variances)
        change += (self._row_noise(new) - self._row_noise(old)) @ by_diagonal
        change += (new.rounding - old.rounding) @ by_variance
        change += (self._declared_cost(new)[0] - self._declared_cost(old)[0]) / 2
        return float(change - new.link.log_jacobian() + old.link.log_jacobian()) / step
