"""Decides which candidate is fitted on which split."""

import math

from optuna_budget.knobs import X
from optuna_budget.search.ranking import TopRanking

Fit = tuple[int, int]  # A candidate and a split.


class Race:
    """Hands out rounds of fits. Their sizes depend on no clock and no number of workers."""

    def __init__(self, n_candidates: int, n_initial: int, n_fits: int, most_splits: float) -> None:
        self._ranking = TopRanking(n_candidates, 1, n_initial)
        self._first_round = n_candidates * n_initial
        self._n_fits, self._most_splits = n_fits, most_splits

    def next_round(self) -> list[Fit]:
        """Return the next fits, or none when the race is over."""
        ranking, fits = self._ranking, []
        attempts = ranking.losses.attempts
        spent = int(attempts.sum())
        size = max(4, spent // X("round", 16)) if spent else self._first_round
        for _ in range(min(size, self._n_fits - spent)):
            if not (attempts[~ranking.retired] < self._most_splits).any():
                break
            candidate = ranking.choose(self._most_splits)
            fits.append((candidate, int(attempts[candidate])))
            ranking.begin(candidate)
        return fits

    def tell(self, candidate: int, split: int, score: float) -> None:
        """Take in a score. One that is not finite ends the candidate, as it would its mean."""
        self._ranking.tell(candidate, -score if math.isfinite(score) else math.inf, {})
