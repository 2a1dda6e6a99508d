"""Decides which candidates are fitted on which splits."""

import math

import numpy as np

from optuna_budget.search.ranking import TopRanking

Fit = tuple[int, int]  # A candidate and a split.
_FINALISTS = 3


class Race:
    """Hands out rounds of fits, each to the closest calls of the round before.

    Scores differ more between splits than between close candidates, and a whole pass over the
    folds is far less noisy than a part of one. So all candidates of a round get the same splits,
    in whole passes where possible. Giving out single fits measured clearly worse.
    """

    def __init__(
        self, n_candidates: int, n_initial: int, n_fits: int, per_pass: int, most_splits: float
    ) -> None:
        self._scores: list[list[float]] = [[] for _ in range(n_candidates)]
        self._n_initial, self._left = n_initial, n_fits
        self._per_pass, self._most_splits = per_pass, most_splits

    def tell(self, candidate: int, score: float) -> None:
        """Take in a candidate's next score. One that is not finite ends it, as it does its mean."""
        self._scores[candidate].append(score)
        self._left -= 1

    def next_round(self) -> list[Fit]:
        """Return the next fits, or none when the race is over."""
        alive = [c for c, scores in enumerate(self._scores) if all(map(math.isfinite, scores))]
        done = max((len(self._scores[candidate]) for candidate in alive), default=None)
        if done is None:
            return []
        if not done:
            return [(candidate, split) for candidate in alive for split in range(self._n_initial)]
        front = [candidate for candidate in alive if len(self._scores[candidate]) == done]
        more = min(self._step(done), self._left // min(len(front), 2))
        if done >= self._per_pass:
            more -= (done + more) % self._per_pass
        if more <= 0 or (len(front) == 1 and done >= self._per_pass):
            return []
        size = max(2, self._left // self._rounds_left(done) // more)
        chosen = sorted(self._closest_calls(front)[:size])
        return [(candidate, done + split) for candidate in chosen for split in range(more)]

    def _step(self, done: int) -> int:
        """Return the splits that about double those done, and end on a whole pass if near one."""
        goal = 2 * done
        if done < self._per_pass <= 2.5 * done:
            goal = self._per_pass
        elif done >= self._per_pass:
            goal -= goal % self._per_pass
        return int(min(goal, self._most_splits)) - done

    def _rounds_left(self, done: int) -> int:
        """Return the most rounds of equal cost that still leave the last one its finalists."""
        rounds, done = 1, done + self._step(done)
        while (step := self._step(done)) and self._left >= (rounds + 1) * step * _FINALISTS:
            rounds, done = rounds + 1, done + step
        return rounds

    def _closest_calls(self, front: list[int]) -> list[int]:
        scores = np.array([self._scores[candidate] for candidate in front])
        ranking = TopRanking(len(front), 1, 1)
        # Gaps to the leader on the same splits, in which what the splits share cancels.
        for slot, gaps in enumerate(scores[scores.mean(axis=1).argmax()] - scores):
            ranking.losses.add_many(slot, gaps)
        return [front[slot] for slot in ranking.closest_calls()]
