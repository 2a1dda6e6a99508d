"""The model's algebra against dense calculations, and its draws against truths from its prior."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from scipy.special import expit

from optuna_budget.model import outliers
from optuna_budget.model.bad_runs import BadRuns
from optuna_budget.model.kernel import Encoding
from optuna_budget.model.likelihood import Likelihood, System
from optuna_budget.model.observations import Observations
from optuna_budget.model.posterior import Posterior
from optuna_budget.model.prior import ROUGH
from optuna_budget.model.quantity import Quantity
from optuna_budget.model.sampling import chain

N_CHOICES = np.array([0, 3, 0])


def observations(seed, declared=0.0):
    """Forty skewed values of 12 designs with two cheap features. Some share seeds."""
    rng = np.random.default_rng(seed)
    owners = np.append(np.arange(12), rng.integers(12, size=28))
    seeds = np.where(rng.random(40) < 0.6, rng.integers(8, size=40), -1)
    stderrs = np.where(rng.random(40) < declared, rng.random(40), np.nan)
    plain = Observations.plain(rng.random((12, 5)), N_CHOICES, owners, rng.lognormal(size=40))
    return replace(plain, seeds=seeds, stderrs=stderrs)


def dense_prior(points, n_choices, s):
    """Equations (2) to (5): the mean and covariance of the true means, and their scales."""
    code = Encoding(points, n_choices)
    lengths = np.exp(s.length + s.lengths)
    r = 5**0.5 * cdist(*[code.coordinates / lengths[code.axes]] * 2)
    effects, scales = code.effects / lengths[code.effect_axes], np.exp(code.covariates @ s.tilts)
    covariance = 1 + np.exp(s.signal) * (1 + r + r**2 / 3) * np.exp(-r)
    shapes = np.exp([0, 0, s.walls, s.walls])  # The parabola and slope first.
    weights = np.append(shapes.repeat((n_choices == 0).sum()), np.ones(n_choices.sum()))
    covariance += np.exp(s.effects) * weights * effects @ effects.T
    covariance += np.exp(s.common) * shapes * code.common @ code.common.T
    covariance += code.features * np.exp(s.features) @ code.features.T
    rough = np.exp(s.residual) * expit(s.rough) * np.exp(-cdist(*[code.coordinates] * 2) / 0.03)
    return s.bowl * code.bowl, covariance + rough * np.outer(scales, scales), scales, r


def dense_model(data, system):
    """Equation (6), with a row per value: the prior of the means, and the noise's covariance."""
    s, at = system.settings, np.ix_(data.owners, data.owners)
    mean, covariance, scales, r = dense_prior(data.points, data.n_choices, s)
    r = r[at] / np.exp(s.seed_length)
    paired = ((data.seeds[:, None] == data.seeds) & (data.seeds >= 0)) | np.eye(40, dtype=bool)
    noise = paired * (np.exp(s.offset) + np.exp(s.seed_effect) * (1 + r) * np.exp(-r))
    noise += np.eye(40) * np.exp(s.residual) * expit(-s.rough)
    noise *= np.outer(scales, scales)[at]
    return mean, covariance, noise + np.diag(system.linked.rounding[data.rows.of_value])


def theta_for(likelihood, seed):
    return np.random.default_rng(seed).normal(0, 0.6, len(likelihood.prior))


@pytest.mark.parametrize("seed", range(4))
def test_the_gradient_matches_finite_differences(seed):
    likelihood = Likelihood(observations(seed, declared=0.3 * (seed % 2)), is_linear=False)
    theta = theta_for(likelihood, seed)
    theta[ROUGH] = min(theta[ROUGH], 1)  # Beyond, the cost is too large for finite differences.
    expected = approx_fprime(theta, lambda t: likelihood.cost(t)[0], 1e-6)
    assert likelihood.cost(theta)[1] == pytest.approx(expected, rel=2e-3, abs=2e-3)


def test_the_likelihood_is_the_density_of_all_the_values():
    data, differences = observations(0), []
    likelihood = Likelihood(data, is_linear=True)
    for seed in range(3):
        system = System(likelihood, theta_for(likelihood, seed))
        mean, covariance, noise = dense_model(data, system)
        total = covariance[np.ix_(data.owners, data.owners)] + noise
        law = stats.multivariate_normal(mean[data.owners], total)
        differences.append(system.cost() + law.logpdf(stats.zscore(data.values)))
    assert np.ptp(differences) < 1e-3


def test_the_posterior_and_the_left_out_residuals_are_normal_conditionals():
    data = observations(1)
    likelihood = Likelihood(data, is_linear=True)
    posterior = Posterior(likelihood, theta_for(likelihood, 1))
    mean, covariance, noise = dense_model(data, posterior.system)
    cross, errors = covariance[:, data.owners], stats.zscore(data.values) - mean[data.owners]
    total = cross[data.owners] + noise
    found = posterior.joint(data.points)
    assert found[0] == pytest.approx(mean + cross @ np.linalg.solve(total, errors), abs=1e-4)
    assert found[1] == pytest.approx(covariance - cross @ np.linalg.solve(total, cross.T), abs=1e-4)

    # Giving one design an offset with a flat prior is the same as leaving it out.
    own = 1.0 * (data.owners == 3)
    offset = 1e6 * own @ np.linalg.solve(total + 1e6 * np.outer(own, own), errors)
    assert posterior.left_out.residuals[3] == pytest.approx(offset, abs=1e-4)


def test_under_a_logarithm_the_draws_are_of_the_mean_and_not_the_median():
    rng, points = np.random.default_rng(0), np.linspace(0, 1, 240)[:, None]
    data = Observations.plain(points, np.zeros(1, int), np.arange(240), rng.lognormal(size=240))
    draws = Quantity(data).draws(points, np.arange(240), rng)
    assert np.median(draws) == pytest.approx(np.exp(0.5), rel=0.15)


def test_a_subset_keeps_the_rows_near_its_centre():
    rng = np.random.default_rng(0)
    points = rng.random((3000, 2))
    data = Observations.plain(points, np.zeros(2, int), np.arange(3000), rng.normal(size=3000))
    kept = np.isfinite(Quantity(data, centres=[7]).design_means())
    assert kept[np.linalg.norm(points - points[7], axis=1).argsort()[:500]].all()
    assert kept.sum() <= 1200
    assert np.ptp(points[kept], axis=0).min() > 0.95


def test_the_chain_has_the_moments_of_a_narrow_and_a_wide_normal():
    scales = np.array([0.02] * 10 + [1.0] * 30)

    def cost(x):
        return np.square(x / scales).sum() / 2, x / scales**2

    states = np.array(chain(cost, np.zeros(40), 300, np.random.default_rng(0))) / scales
    assert [states[:, :10].std(), states[:, 10:].std()] == pytest.approx([1, 1], abs=0.05)
    assert np.abs(states.mean(axis=0)).max() < 0.25


@pytest.mark.slow
def test_truths_from_the_prior_have_uniform_ranks_among_the_draws(monkeypatch):
    """Simulation-based calibration (Talts et al. 2018), for the design that looks best."""
    monkeypatch.setattr(outliers, "_RATE", 1e-9)  # The truths have none.
    monkeypatch.setattr(BadRuns, "shifts", lambda *_: 0)  # Their noise is normal.
    monkeypatch.setattr(
        "optuna_budget.model.quantity.Likelihood", partial(Likelihood, is_linear=True)
    )
    rng, n_choices, owners, ranks = (
        np.random.default_rng(0),
        np.zeros(2, int),
        np.arange(30) % 20,
        [],
    )
    for _ in range(100):
        data = Observations.plain(rng.random((20, 2)), n_choices, owners, np.arange(30.0))
        prior = Likelihood(data, is_linear=True).prior
        s = prior.settings(rng.normal(size=len(prior)))
        mean, covariance, scales, _ = dense_prior(data.points, n_choices, s)
        truths = rng.multivariate_normal(mean, covariance)
        sizes = scales * np.sqrt(np.exp(s.residual) * expit(-s.rough))
        quantity = Quantity(replace(data, values=rng.normal(truths[owners], sizes[owners])))
        quantity.sample_settings()
        draws = quantity.draws(data.points, np.arange(20), rng)
        best = draws.mean(axis=0).argmin()
        ranks.append(np.mean(draws[:, best] < truths[best]))
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
    assert 0.9 <= np.mean(np.abs(np.array(ranks) - 0.5) < 0.475) <= 0.99
