"""The sequential form of CmR-OCBA (Xiao, Chen and Lee 2017, section 4)."""

import math

import numpy as np

from optuna_budget._arrays import Floats, Ints
from optuna_budget.allocation.ranking import next_design, order_designs, ranking_risks
from optuna_budget.evidence.running_means import WELL_REPLICATED, first_stage_slot
from optuna_budget.evidence.samples import Samples


class TopRanking(Samples):
    """Replicates a fixed set of designs to rank the best `m` feasible ones.

    Arrays of means and variances have a row per design. Column 0 is the loss, and the other columns
    are the constraints.
    """

    def __init__(self, size: int, m: int, n_initial: int, indifference: float = 0.0) -> None:
        super().__init__(size)
        self.most_runs = math.inf  # Of one design. More would teach nothing.
        self._m, self._n_initial, self._indifference = m, n_initial, indifference

    def choose(self) -> int:
        """Return the design to replicate next."""
        attempts, live = self.losses.attempts, np.flatnonzero(~self.retired)
        if not len(live):  # Every design is retired, but the trial needs one.
            return int(attempts.argmin())
        if (slot := self.first_stage()) is not None:
            return slot
        known, means, variances = self.estimates()
        if not len(known):
            return int(live[attempts[live].argmin()])
        counts, started = self.losses.counts[known], np.maximum(attempts[known], 1)
        losses = self.loss_means(known, variances[:, 0] / counts, counts - 1)
        scales = counts / started  # Shrinks variances as if the pending runs had finished.
        scales[started >= self.most_runs] = 1e-6
        variances /= started[:, None]
        means[:, 0], variances[:, 0] = losses.means, losses.variances * scales
        # An indifference zone keeps a tie from taking every replication. It is half of a typical
        # standard error, without the noise that seeds share.
        zone = 0.5 * math.sqrt((losses.own * counts).mean() / started.mean())
        compare = losses.comparer(scales, self.n_seeds(known))
        risks = ranking_risks(means, variances, self._m, max(self._indifference, zone), compare)
        return int(known[next_design(risks, attempts[known])])

    def unspent(self, slot: int) -> int:
        """Return a design, or if it has had its `most_runs`, the best that has not."""
        is_open = ~self.retired & (self.losses.attempts < self.most_runs)
        if self.losses.attempts[slot] < self.most_runs or not is_open.any():
            return slot
        return int(np.where(is_open, self.losses.means, np.inf).argmin())

    def first_stage(self) -> int | None:
        """Return a design that is still owed its first runs."""
        tally, live = self.losses, np.flatnonzero(~self.retired)
        if not len(live):
            return None
        slot = first_stage_slot(tally.attempts[live], tally.counts[live], self._n_initial)
        return None if slot is None else int(live[slot])

    def n_running(self, pending: Ints | int = 0) -> int:
        """Return how many designs are in the running: not retired, nor failing time and again."""
        tally = self.losses
        failing = (tally.counts < 2) & (tally.attempts - 2 * pending >= WELL_REPLICATED)
        return int((~self.retired & ~failing).sum())

    def n_seeds(self, known: Ints) -> Floats:
        """Return how many shared seeds these designs have met. A pending run counts as seeded."""
        tally = self.losses
        return (
            self._seeded.counts[known] + np.maximum(tally.attempts, 1)[known] - tally.counts[known]
        )

    def closest_calls(self) -> Ints:
        """Return the designs with estimates, the least certain rank or feasibility first."""
        known, means, variances = self.estimates()
        risks = ranking_risks(means, variances / self.losses.counts[known, None], self._m)
        margins = np.full(len(known), np.inf)  # Each design's least squared z-score.
        np.minimum.at(margins, risks.first, risks.eta)
        np.minimum.at(margins, risks.second, risks.eta)
        return known[np.lexsort((means[:, 0], margins))]

    def top(self) -> Ints:
        """Return the best `m` designs that look feasible, best first."""
        known, means, variances = self.estimates()
        counts = self.losses.counts[known]
        means[:, 0] = self.loss_means(known, variances[:, 0] / counts, counts - 1).means
        order, n_feasible = order_designs(means)
        return known[order[: min(self._m, n_feasible)]]
