"""The sequential form of MOCBA: replicates a fixed set of designs to find their front."""

import math
from collections.abc import Sequence

import numpy as np

from optuna_budget.allocation.dominance import front_risks
from optuna_budget.allocation.ranking import next_design
from optuna_budget.search.ranking.top_ranking import TopRanking


def choose_for_front(objectives: Sequence[TopRanking]) -> int:
    """Return the design to replicate next.

    `objectives` has a ranking per objective. All hold the same runs and the same retired designs.
    Only the first one's count of attempts is read.
    """
    first = objectives[0]
    attempts, counts = first.losses.attempts, first.losses.counts
    known, limits, noise = first.estimates()
    if not len(known) or first.first_stage() is not None:
        return first.choose()
    counts, started = counts[known], np.maximum(attempts[known], 1)
    scales = counts / started  # Shrinks variances as if the pending runs had finished.
    losses = [
        each.loss_means(known, each.estimates()[2][:, 0] / counts, counts - 1)
        for each in objectives
    ]
    limits, errors = limits[:, 1:], np.sqrt(noise[:, 1:] / started[:, None])
    risks = front_risks(
        np.column_stack([each.means for each in losses]),
        np.column_stack([each.variances * scales for each in losses]),
        np.divide(limits, errors, out=np.where(limits > 0, np.inf, -np.inf), where=errors > 0),
        # Indifference zones keep a tie from taking every replication. They shrink as runs add up.
        np.array([0.5 * math.sqrt((each.own * counts).mean() / started.mean()) for each in losses]),
        [each.comparer(scales, first.n_seeds(known)) for each in losses],
    )
    return int(known[next_design(risks, attempts[known])])
