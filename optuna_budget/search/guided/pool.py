"""The candidates of one iteration, with a joint posterior that follows their results."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from optuna_budget.allocation import Floats, Ints
from optuna_budget.model.matrices import cholesky
from optuna_budget.model.objective import Objective
from optuna_budget.model.surrogate import Surrogate, penalised

_DARING = 0.9  # The exposure to blow-ups that a lucky pick accepts, to learn where they begin.


class Look(NamedTuple):
    """A run of a slot under a seed. Its loss is NaN while it is pending."""

    slot: int
    seed: int
    loss: float


class Belief(NamedTuple):
    """The slots' means, and what a further run of each, under a given seed, would tell of them."""

    means: Floats
    variances: Floats
    covariances: Floats  # Of each mean (a row) with each run (a column).
    run_variances: Floats


class Outlook:
    """One objective at the pool's points, on its link's scale."""

    def __init__(self, objective: Objective, points: Floats, designs: Ints) -> None:
        self._link, quantity = objective.link, objective.quantity
        self._means, self._covariance = quantity.moments(points, designs)
        self._biases, self._unshared, self._shared = quantity.posterior.run_noise(points)
        self.noise = self._unshared + self._shared.diagonal()
        self._charges = objective.charges(points), objective.charges(points, _DARING)
        self._factor: Floats | None = None

    def belief(self, looks: Sequence[Look], seed: int) -> Belief:
        """Condition on runs, the finished ones first. A pending one is taken to go as expected."""
        prior, variances = self._covariance, self._covariance.diagonal()
        if not looks:
            return Belief(self._means, variances.clip(1e-30), prior, variances + self.noise)
        slots, seeds, losses = (np.array(column) for column in zip(*looks, strict=True))
        shared = self._shared[slots]
        among = prior[slots][:, slots] + shared[:, slots] * (seeds[:, None] == seeds)
        factor = cholesky(among + np.diag(self._unshared[slots]))
        errors = self._link(losses) + self._biases[slots] - self._means[slots]
        news = blas.dtrsv(factor, np.nan_to_num(errors), lower=True) * np.isfinite(losses)
        of_means = blas.dtrsm(1.0, factor, prior[slots], lower=True)
        shared[seeds != seed] = 0
        shared[:, slots[seeds == seed]] = 0  # A design that has had this seed would get another.
        of_runs = of_means + blas.dtrsm(1.0, factor, shared, lower=True)
        return Belief(
            self._means + news @ of_means,
            (variances - np.square(of_means).sum(axis=0)).clip(1e-30),
            prior - of_means.T @ of_runs,
            (variances + self.noise - np.square(of_runs).sum(axis=0)).clip(1e-12),
        )

    def charged(self, means: Floats, luck: float = 0.0) -> Floats:
        """Return means with what blow-ups add to them."""
        return means + self._charges[bool(luck > 0)]

    def draw(self, belief: Belief, rng: np.random.Generator) -> Floats:
        """Return deviations from the means: the belief's variances, the first correlations."""
        if self._factor is None:
            self._factor = cholesky(self._covariance)
        shrinkage = np.sqrt(belief.variances / self._covariance.diagonal().clip(1e-30))
        return self._factor @ rng.standard_normal(len(shrinkage)) * shrinkage


class Pool:
    """Points, each of which is one of the surrogate's designs or -1."""

    def __init__(self, surrogate: Surrogate, points: Floats, designs: Ints) -> None:
        self.outlooks = [Outlook(objective, points, designs) for objective in surrogate.objectives]
        self.in_units = surrogate.in_units
        limits = surrogate.constraints.values()
        self._limits = [(*limit.estimate(points, designs), limit.scale) for limit in limits]
        self._failures = surrogate.excess_failures(points)

    def violations(self, luck: Floats | float = 0.0) -> Floats:
        """Return how far each slot is from acceptable, with constraints so many errors lower."""
        excess = ((mean - luck * error).clip(0) / scale for mean, error, scale in self._limits)
        return sum(excess, self._failures)

    def merit(self, values: Floats, luck: float = 0.0) -> Floats:
        """Order values of the first objective, acceptable slots first."""
        return penalised(self.outlooks[0].charged(values, luck), self.violations(luck))
