"""Which finalist a confirmation runs next: it settles the choice, then measures the winner."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from optuna_budget.search.ranking.mocba import choose_for_front
from optuna_budget.search.ranking.top_ranking import TopRanking

N_FIRST = 2  # Runs that every finalist gets before the allocation begins.
# The baseline's least share of the trials. OCBA would run a poor one too rarely to estimate `gain`.
_BASELINE_SHARE = 0.2
LEADER_SHARE = 0.25  # The least share of the design that would be returned.


def owed_a_run(ranking: TopRanking, baseline: int | None) -> int | None:
    """Return the baseline if it lacks its share, or a design that lacks its first runs."""
    attempts = ranking.losses.attempts
    if baseline is not None and attempts[baseline] <= _BASELINE_SHARE * attempts.sum():
        return baseline
    return ranking.first_stage()


def next_finalist(objectives: Sequence[TopRanking], n_left: float) -> int:
    """Return the design to run. `objectives` is as in `choose_for_front`. `n_left` counts it."""
    if len(objectives) > 1:
        return choose_for_front(objectives)
    winner = _winner(objectives[0], n_left)
    return objectives[0].choose() if winner is None else winner


def _winner(ranking: TopRanking, n_left: float) -> int | None:
    """Return the leader, if it lacks its share, or its rivals are too close or far to matter.

    That is so once no rival is expected to gain more on it than its own standard error. Both are
    in the objective's units, and the next run goes to the larger doubt.
    """
    known, _, noise = ranking.estimates()
    if len(known) < 2:
        return None
    counts = ranking.losses.counts[known]
    losses = ranking.loss_means(known, noise[:, 0] / counts, counts - 1)
    leader = int(losses.means.argmin())
    # A rival that took the lead in the last runs would be returned on too few.
    attempts = ranking.losses.attempts
    if min(attempts[known[leader]], n_left) < LEADER_SHARE * attempts.sum():
        return int(known[leader])
    rivals = np.delete(np.arange(len(known)), leader)
    gaps, spreads = losses.means[rivals] - losses.means[leader], losses.variances[rivals]
    spreads = spreads + losses.variances[leader]
    if paired := losses.comparer(np.ones(len(known)), counts):
        spreads = paired(np.full(len(rivals), leader), rivals)[0]
    errors = np.sqrt(spreads.clip(1e-300))
    scores = (gaps / errors).clip(max=30)
    gains = errors * (np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi) - scores * ndtr(-scores))
    return (
        int(known[leader]) if gains.max() <= 1e-150 + math.sqrt(losses.variances[leader]) else None
    )
