"""The posterior of the true mean under one `theta`, on the link's scale: equation (9)."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from optuna_budget._arrays import Floats, Ints
from optuna_budget.model.bad_runs import BadRuns
from optuna_budget.model.kernel import Kernel, Sites, seed_correlation
from optuna_budget.model.likelihood import Likelihood, System
from optuna_budget.model.matrices import cholesky, distances, inverse, whiten
from optuna_budget.model.outliers import LeftOut, Outliers

MOST_CELLS = 4_000_000  # Rows times columns of the largest matrix: 32 MB.


class RunNoise(NamedTuple):
    """The noise of one further run at each of some points."""

    biases: Floats  # What the link's curvature takes off its value on average.
    unshared: Floats  # The variance that is the run's own.
    shared: Floats  # The covariance of runs under one seed.


class Posterior:
    """The model given the data. `designs` gives each point's design, or -1 if it is new."""

    def __init__(self, likelihood: Likelihood, theta: Floats) -> None:
        self.data, self.system = likelihood.data, System(likelihood, theta)
        self.link = self.system.linked.link

    @cached_property
    def precision(self) -> Floats:
        """The inverse of the rows' covariance."""
        return inverse(self.system.factor)

    @cached_property
    def left_out(self) -> LeftOut:
        """How each design's mean value compares with what all other designs predict, (10)."""
        system, rows, size = self.system, self.data.rows, len(self.data.points)

        def total(figures: Floats) -> Floats:
            return np.bincount(rows.designs, figures, size).astype(float)

        pulls = self.precision  # Summed over the rows of each row's design.
        if np.bincount(rows.designs).max() > 1:
            members = sparse.csr_array((np.ones(len(rows)), (rows.designs, np.arange(len(rows)))))
            pulls = (members @ pulls)[rows.designs]
        # A row of the kernel is the covariance of that design's mean with all the rows.
        weights = total(np.einsum("ij,ij->i", system.kernel.matrix, pulls))
        precisions = total(pulls.diagonal()).clip(1e-12)
        weights = (weights / total(np.ones(len(rows))).clip(1)).clip(1e-6, 1 - 1e-6)
        unshared = weights + precisions / total(rows.counts / system.unshared).clip(1e-12)
        others = np.where(rows.designs[:, None] == rows.designs, 0, system.likelihood.rough)
        isolation = np.ones(size)
        isolation[rows.designs] = (1 - others.max(axis=1)).clip(1e-3)
        return LeftOut(
            total(system.weights) / precisions,
            1 / precisions,
            weights,
            unshared.clip(max=1),
            isolation,
            total(rows.counts),
            total(system.linked.scatter / system.variances),
            total(rows.freedom),
        )

    @cached_property
    def outliers(self) -> Outliers:
        """What heavy tails change in each design's posterior."""
        return Outliers(self.left_out, expit(self.system.settings.rough))

    def mean(self, points: Floats) -> Floats:
        """Return the means of (9), without outliers."""
        system, n_cells = self.system, len(points) * self.system.sites.basis.shape[1]
        batches = map(self._sites, np.array_split(points, 1 + n_cells // MOST_CELLS))
        return np.concatenate(
            [sites.trend + Kernel(sites, system.sites).matrix @ system.weights for sites in batches]
        )

    def marginals(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the means and the variances of (9), without outliers."""
        system, sites = self.system, self._sites(points)
        cross = Kernel(sites, system.sites).matrix
        prior = np.square(sites.basis).sum(axis=1) + sites.rough_sizes**2
        explained = np.square(whiten(system.factor, cross)).sum(axis=1)
        variances = prior + np.exp(system.settings.signal) - explained
        return sites.trend + cross @ system.weights, variances.clip(0)

    def joint(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the means and the covariance of (9), without outliers."""
        return self._joint(self._sites(points))[:2]

    def _joint(self, sites: Sites) -> tuple[Floats, Floats, Floats]:
        """Also return the covariance with the rows."""
        cross = Kernel(sites, self.system.sites).matrix
        explained = whiten(self.system.factor, cross)
        covariance = Kernel(sites, sites).matrix - explained @ explained.T
        return sites.trend + cross @ self.system.weights, covariance, cross

    def draws(self, points: Floats, designs: Ints, size: int, rng: np.random.Generator) -> Floats:
        """Return a row of true means per draw, in the user's units."""
        means, covariance, cross = self._joint(sites := self._sites(points))
        means, covariance = self._over_seeds(sites, means, covariance)
        errors = rng.standard_normal((size // 2, len(means))) @ cholesky(covariance).T
        strays, sizes = self.outliers.draws(designs, size, rng), self._noise_sizes(sites)
        bad_runs = BadRuns(self.system, self.precision.diagonal())
        strays += bad_runs.shifts(means, cross, covariance.diagonal(), sizes, size, rng)
        return self.link.inverse(means + np.vstack([errors, -errors]) + strays)

    def _over_seeds(self, sites: Sites, means: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Return the moments of the mean over the seeds that have run, no surer than they allow.

        Where the seeds explain most noise, a slight tilt would seem to reveal how far their mean
        lies from that of all seeds.
        """
        system, rows = self.system, self.data.rows
        if not system.parts[1]:
            return means, covariance
        is_shared = rows.seeds >= 0
        n_seeds = len(np.unique(rows.seeds[is_shared])) + rows.counts[~is_shared].sum()
        (_, offset, smooth), sizes = system.parts / system.parts.sum(), self._noise_sizes(sites)
        errors = sizes * np.sqrt(offset / n_seeds)
        too_sure = max(0, 1 - (covariance.diagonal() / errors**2).min())
        near = seed_correlation(
            distances(sites.coordinates, system.sites.coordinates), system.settings
        )[0]
        effects = sizes * ((offset + smooth * near) @ (np.sqrt(system.noise) * system.weights))
        return means + effects / n_seeds, covariance + too_sure * np.outer(errors, errors)

    def _noise_sizes(self, sites: Sites) -> Floats:
        """Return the standard deviation of one run's noise at each site, on the link's scale."""
        system = self.system
        return sites.scales * np.sqrt(np.median(system.noise / system.sites.scales**2))

    def run_noise(self, points: Floats) -> RunNoise:
        """Return the noise of further runs."""
        sites, system = self._sites(points), self.system
        sizes = self._noise_sizes(sites)
        own, offset, smooth = system.parts / system.parts.sum()
        shared = np.outer(sizes, sizes) * offset
        if smooth:
            distance = distances(sites.coordinates, sites.coordinates)
            shared += (
                np.outer(sizes, smooth * sizes) * seed_correlation(distance, system.settings)[0]
            )
        unshared = sizes**2 * own + np.median(system.linked.rounding)
        return RunNoise(self.link.curvature * sizes**2 / 2, unshared, shared)

    def _sites(self, points: Floats) -> Sites:
        return Sites(self.data.encoding(points), self.system.settings)
