"""The hyperparameters of highest posterior density, from the exact marginal likelihood."""

import math

import numpy as np

from optuna_budget.allocation import Floats
from optuna_budget.model import noise
from optuna_budget.model.hyperparameters import (
    DRIFT,
    DRIFT_FINENESS,
    LEVEL,
    LINK,
    NOISE,
    OFFSET,
    ROUGHNESS,
)
from optuna_budget.model.kernel import Encoding, Kernel, Sites
from optuna_budget.model.link import Link
from optuna_budget.model.observations import Observations
from optuna_budget.model.triangular import cholesky, inverse, solve

_NUDGE = 1e-5
_TOLERANCE = 0.02  # The search ends when a step gains less log density than this.
_OFFSET = 1e4


class Likelihood:
    """The density of the observations, given a rough mean and its level for each design."""

    def __init__(self, data: Observations, means: Floats, levels: Floats, bends: bool) -> None:
        self._data, self._bends, rows = data, bends, data.rows
        points, self._means = data.points[rows.designs], means[rows.designs]
        self.encoding = Encoding(points, data.n_choices)
        self._covariates = noise.covariates(points, data.n_choices, levels[rows.designs])
        self._twins = np.nonzero(rows.designs[:, None] == rows.designs)
        self._pairs = rows.left[rows.left != rows.right], rows.right[rows.left != rows.right]

    def cost(self, theta: Floats) -> tuple[float, Floats]:
        """Return the negative log likelihood and its gradient."""
        rows, layout, (left, right) = self._data.rows, self.encoding.layout, self._pairs
        sites = Sites(self.encoding, theta)
        kernel = Kernel(sites, sites)
        modelled = noise.modelled_sizes(self._covariates, theta, layout)
        targets, scatter, own, rest = self._under_link(theta[LINK], modelled)
        variances = own.variances
        distance = kernel.distance[left, right]
        correlation = noise.seed_correlation(distance, theta)
        products = own.sizes[left] * own.sizes[right]

        covariance = kernel.matrix
        covariance[self._twins] += math.exp(theta[ROUGHNESS])
        covariance[left, right] += products * correlation
        covariance.flat[:: len(rows) + 1] += variances / rows.counts
        if own.loadings.size:
            covariance += own.loadings @ own.loadings.T
        factor = cholesky(covariance)
        weights = solve(factor, targets - sites.mean)
        value = 0.5 * (targets - sites.mean) @ weights + np.log(factor.diagonal()).sum() + rest

        pull = inverse(factor) - np.outer(weights, weights)  # Twice the derivative by covariance.
        by_variance = 0.5 * pull.diagonal() / rows.counts
        paired = pull[left, right] * products
        by_log_size = np.bincount(left, paired * correlation, len(rows))

        _, offset, drift = noise.shares(theta)
        fineness = math.exp(theta[DRIFT_FINENESS])
        slopes = np.zeros_like(pull)
        slopes[left, right] = fading = paired * drift * fineness**2 * np.exp(-fineness * distance)
        gradient = kernel.gradient(pull, weights, slopes)
        gradient[ROUGHNESS] = 0.5 * math.exp(theta[ROUGHNESS]) * pull[self._twins].sum()
        gradient[OFFSET] = 0.5 * offset * paired @ (1 - correlation)
        gradient[DRIFT] = 0.5 * paired @ (correlation - offset - drift * correlation)
        gradient[DRIFT_FINENESS] = -0.5 * fading @ distance**2
        replicates = 0.5 * (rows.counts - 1 - scatter / variances) / variances
        tilt = own.is_modelled * (by_log_size + 2 * own.sizes**2 * (by_variance + replicates))
        gradient[NOISE], tilts = 0.5 * tilt.sum(), tilt @ self._covariates
        gradient[LEVEL], gradient[layout.tilts] = tilts[0], tilts[1:]

        if self._bends:  # The link moves no kernel, so a difference costs no new factor.
            moved, _, new, new_rest = self._under_link(theta[LINK] + _NUDGE, modelled)
            change = (moved - targets) @ weights + new_rest - rest
            change += by_variance @ (new.variances - variances)
            change += by_log_size @ ((new.sizes - own.sizes) / own.sizes.clip(1e-300))
            change += np.vdot(new.loadings - own.loadings, pull @ own.loadings)
            gradient[LINK] = change / _NUDGE
        return float(value), gradient

    def _under_link(
        self, log_shift: float, modelled: Floats
    ) -> tuple[Floats, Floats, noise.RowNoise, float]:
        """Return the rows' means, scatter and noise, and the cost of all but their means."""
        data = self._data
        link = Link(data.values, log_shift if self._bends else None)
        targets, scatter = data.rows.fold(link(data.values))
        own = noise.RowNoise(data, link, modelled, self._means)
        variances = own.variances
        within = 0.5 * (scatter @ (1 / variances) + (data.rows.counts - 1) @ np.log(variances))
        return targets, scatter, own, within - link.log_jacobian()


class Target:
    """The hyperparameters' posterior, in units like the prior's, in which steps go furthest."""

    def __init__(self, likelihood: Likelihood, discreteness: float) -> None:
        self._likelihood, self._discreteness = likelihood, discreteness
        self._layout = likelihood.encoding.layout
        self.units = self._layout.scales.clip(0.3, 1.5)
        self.bounds = self._layout.bounds / self.units[:, None]

    def cost(self, scaled: Floats) -> tuple[float, Floats]:
        """Return the negative log density and its gradient."""
        value, gradient = self._likelihood.cost(scaled * self.units)
        penalty, pull = self._layout.penalty(scaled * self.units, self._discreteness)
        return value + penalty, (gradient + pull) * self.units


def fit(target: Target, start: Floats, n_steps: int) -> tuple[float, Floats]:
    """Return the negative log density at the nearest mode, and that mode, rounded for storing."""
    from scipy.optimize import minimize

    costs: list[float] = []

    def cost(scaled: Floats) -> tuple[float, Floats]:
        value, gradient = target.cost(scaled)
        costs.append(value)
        # The optimiser's tolerance is relative, and a log density has no natural zero.
        return value - costs[0] + _OFFSET, gradient

    options = {"maxfun": n_steps, "maxiter": n_steps, "ftol": _TOLERANCE / _OFFSET, "gtol": 0.1}
    first = start / target.units
    found = minimize(
        cost, first, jac=True, method="L-BFGS-B", bounds=target.bounds, options=options
    )
    return min(costs), (found.x * target.units).round(3)
