"""The candidates of one iteration, with a posterior that follows their results."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from optuna_budget._arrays import Floats, Ints
from optuna_budget.model.matrices import cholesky
from optuna_budget.model.objective import Objective
from optuna_budget.model.surrogate import Surrogate

# An optimistic pick ignores blow-ups at a point unless the chance that they occur there is above
# this. That is how the search learns where they begin.
_RISK_ACCEPTED = 0.9
# Only a design that is sure of its constraints can be the answer. So the search centres on those
# that keep them by so many standard errors.
_MARGIN = 0.8


class SlotRun(NamedTuple):
    """A run of a slot under a seed."""

    slot: int
    seed: int
    losses: Sequence[float]  # Per objective; NaN while the run is pending.


class Belief(NamedTuple):
    """The posterior of the true means, on the links' scales, by slot and objective."""

    means: Floats
    variances: Floats


class _Joint:
    """One objective's joint normal law at the pool's points, before the iteration's runs."""

    def __init__(self, objective: Objective, points: Floats, designs: Ints) -> None:
        self._link, quantity = objective.link, objective.quantity
        self._means, self._covariance = quantity.moments(points, designs)
        self._biases, self._unshared, self._shared = quantity.posterior.run_noise(points)
        self.noise = self._unshared + self._shared.diagonal()

    def given(self, slots: Ints, seeds: Ints, losses: Floats) -> tuple[Floats, Floats]:
        """Return the means and variances after some runs, of which the pending ones come last.

        A pending run is taken to go as expected: it lowers variances, and moves no mean.
        """
        errors = self._link(losses) + self._biases[slots] - self._means[slots]
        columns = np.column_stack([np.nan_to_num(errors), self._covariance[slots]])
        whitened = self._whitened(slots, seeds, columns)
        news, gains = whitened[:, 0] * np.isfinite(losses), whitened[:, 1:]
        variances = self._covariance.diagonal() - np.square(gains).sum(axis=0)
        return self._means + news @ gains, variances.clip(1e-30)

    def shifts(self, slots: Ints, seeds: Ints, seed: int) -> Floats:
        """Return how far one more run moves each mean, per standard deviation of its result.

        A row is a mean, and a column is the slot that runs, under `seed`.
        """
        prior, shared = self._covariance, self._shared[slots] * (seeds == seed)[:, None]
        shared[:, slots[seeds == seed]] = 0  # A design that has had this seed would get another.
        of_means = self._whitened(slots, seeds, prior[slots])
        of_runs = of_means + self._whitened(slots, seeds, shared)
        variances = prior.diagonal() + self.noise - np.square(of_runs).sum(axis=0)
        return (prior - of_means.T @ of_runs) / np.sqrt(variances.clip(1e-12))

    def _whitened(self, slots: Ints, seeds: Ints, columns: Floats) -> Floats:
        """Divide columns, with a row per run, by the Cholesky factor of the runs' covariance."""
        if not len(slots):
            return columns
        pairs = np.ix_(slots, slots)
        among = self._covariance[pairs] + self._shared[pairs] * (seeds[:, None] == seeds)
        factor = cholesky(among + np.diag(self._unshared[slots]))
        return blas.dtrsm(1.0, factor, columns, lower=True)


class Pool:
    """Candidate points, called slots. `designs` has each one's design index, or -1 if it is new."""

    def __init__(self, surrogate: Surrogate, points: Floats, designs: Ints) -> None:
        objectives = surrogate.objectives
        self._joints = [_Joint(objective, points, designs) for objective in objectives]
        self.noise = np.column_stack([joint.noise for joint in self._joints])  # A run's variance.
        self._charges = np.column_stack([each.charges(points) for each in objectives])
        self._low_charges = np.column_stack([o.charges(points, _RISK_ACCEPTED) for o in objectives])
        limits = surrogate.constraints.values()
        self._limits = [
            (each.excess(points, designs), each.errors(points, designs)) for each in limits
        ]
        self._failures = surrogate.excess_failures(points, designs)

    def belief(self, runs: Sequence[SlotRun] = ()) -> Belief:
        """Return the posterior after some runs, of which the pending ones come last."""
        slots, seeds = _slots_and_seeds(runs)
        losses = np.reshape([run.losses for run in runs], (len(runs), len(self._joints))).T
        found = [j.given(slots, seeds, own) for j, own in zip(self._joints, losses, strict=True)]
        return Belief(*np.moveaxis(np.array(found), 0, -1))

    def shifts(self, runs: Sequence[SlotRun], seed: int) -> Floats:
        """Return how far a run of each slot (a column) would move the first objective's means."""
        slots, seeds = _slots_and_seeds(runs)
        return self._joints[0].shifts(slots, seeds, seed)

    def with_blow_ups(self, means: Floats, optimism: float = 0.0) -> Floats:
        """Return means plus the expected cost of blow-ups; if `optimism` > 0, of near-sure ones."""
        return means + (self._low_charges if optimism > 0 else self._charges)

    def violations(self, optimism: float) -> Floats:
        """Return each slot's scaled excess over the constraints, plus its excess chance to fail.

        Each constraint's mean is first raised by `_MARGIN` less `optimism` standard errors.
        """
        excess = ((mean + (_MARGIN - optimism) * error).clip(0) for mean, error in self._limits)
        return sum(excess, self._failures)

    def is_in_doubt(self, slot: int) -> bool:
        """Tell whether a slot lies within two standard errors of a constraint's edge."""
        return any(abs(mean[slot]) < 2 * error[slot] for mean, error in self._limits)


def _slots_and_seeds(runs: Sequence[SlotRun]) -> Ints:
    return np.array([run[:2] for run in runs], dtype=np.intp).reshape(-1, 2).T
