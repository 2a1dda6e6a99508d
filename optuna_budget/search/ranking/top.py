"""The sequential form of CmR-OCBA (Xiao, Chen and Lee 2017, section 4)."""

import math

import numpy as np

from optuna_budget.allocation import Ints
from optuna_budget.allocation.ranking import next_design, order_designs, ranking_risks
from optuna_budget.evidence.running_means import first_stage_slot
from optuna_budget.evidence.samples import Samples


class TopRanking(Samples):
    """Replicates a fixed set of designs to rank the best `m` feasible ones."""

    def __init__(self, size: int, m: int, n_initial: int, indifference: float = 0.0) -> None:
        super().__init__(size)
        self._m, self._n_initial, self._indifference = m, n_initial, indifference

    def choose(self) -> int:
        """Return the design to replicate next."""
        attempts, live = self.losses.attempts, np.flatnonzero(~self.retired)
        if not len(live):
            return int(attempts.argmin())
        slot = first_stage_slot(attempts[live], self.losses.counts[live], self._n_initial)
        if slot is not None:
            return int(live[slot])
        known, means, variances = self.estimates()
        if not len(known):
            return int(live[attempts[live].argmin()])
        counts, started = self.losses.counts[known], np.maximum(attempts[known], 1)
        losses = self.loss_means(known, variances[:, 0] / counts, counts - 1)
        scales = counts / started  # Shrinks variances as if the pending runs had finished.
        variances /= started[:, None]
        means[:, 0], variances[:, 0] = losses.means, losses.variances * scales
        # An indifference zone keeps a tie from taking every replication. It shrinks as runs add up.
        zone = 0.5 * math.sqrt((losses.own * counts).mean() / started.mean())
        compare = losses.comparer(scales, self._seeded.counts[known] + started - counts)
        risks = ranking_risks(means, variances, self._m, max(self._indifference, zone), compare)
        return int(known[next_design(risks, attempts[known])])

    def closest_calls(self) -> Ints:
        """Return the designs, those whose rank or feasibility is least certain first."""
        known, means, variances = self.estimates()
        risks = ranking_risks(means, variances / self.losses.counts[known, None], self._m)
        guards = np.full(len(known), np.inf)
        np.minimum.at(guards, risks.first, risks.eta)
        np.minimum.at(guards, risks.second, risks.eta)
        return known[np.lexsort((means[:, 0], guards))]

    def top(self) -> Ints:
        """Return the best `m` designs that look feasible, best first."""
        known, means, variances = self.estimates()
        counts = self.losses.counts[known]
        means[:, 0] = self.loss_means(known, variances[:, 0] / counts, counts - 1).means
        order, n_feasible = order_designs(means)
        return known[order[: min(self._m, n_feasible)]]
