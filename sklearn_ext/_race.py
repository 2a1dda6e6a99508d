"""Decides which candidates are fitted on which splits."""

from collections.abc import Sequence

import numpy as np

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.search.ranking.top_ranking import TopRanking

Fit = tuple[int, int]  # A candidate and a turn. Turn k is the k-th split that candidates get.
_FINALISTS = 3  # How many candidates the budget must still pay for in the last round.


class Race:
    """Hands out rounds of fits, each to the closest calls of the round before.

    Scores differ more between splits than between close candidates, and a whole pass over the
    folds is far less noisy than a part of one. So all candidates of a round get the same splits,
    in whole passes where possible. Giving out single fits measured clearly worse.
    """

    def __init__(
        self,
        n_candidates: int,
        n_initial: int,
        n_fits: int,
        per_pass: int,
        most_splits: float,
        n_reserved: int = 0,
    ) -> None:
        """A pass is `per_pass` splits. `n_reserved` of the `n_fits` are left unspent."""
        self.n_fits, self.per_pass = n_fits, per_pass
        self.counts: Ints = np.zeros(n_candidates, dtype=np.intp)  # Fits made, per candidate.
        self._scores = np.empty((n_candidates, 0))
        self._collapsed: list[int] = []  # The turns of multi-split rounds whose fits all failed.
        self.n_initial, self._most_splits, self._n_reserved = n_initial, most_splits, n_reserved

    def tell(self, fits: Sequence[Fit], scores: Sequence[float], any_fitted: bool = True) -> None:
        """Take in the scores of a round."""
        candidates, turns = np.array(fits).T
        wider = max(0, turns.max() + 1 - self._scores.shape[1])
        self._scores = np.hstack([self._scores, np.full((len(self.counts), wider), np.nan)])
        self._scores[candidates, turns] = scores
        np.add.at(self.counts, candidates, 1)
        if not any_fitted and np.ptp(turns):
            self._collapsed += np.unique(turns).tolist()

    def counted(self, scores: Floats) -> Mask:
        """Tell which turns count, given scores with a row per candidate and a column per turn.

        A split on which no candidate has a score is left out, since the split may be at fault. It
        does count if its round had several splits and every fit in that round failed.
        """
        counted: Mask = np.isfinite(scores).sum(axis=0) > 0
        counted[self._collapsed] = True
        return counted

    def next_round(self) -> list[Fit]:
        """Return the next fits, or none when the race is over."""
        counted = self.counted(self._scores)
        due = counted & (np.arange(len(counted)) < self.counts[:, None])
        alive = np.flatnonzero((np.isfinite(self._scores) | ~due).all(axis=1))
        if not len(alive):
            return []
        done = int(self.counts[alive].max())
        front = alive[self.counts[alive] == done]
        turns = np.flatnonzero(counted[:done])
        size, more = self._shape(len(front), done, informed=len(turns) > 0)
        if more > 0 and len(turns):
            front = front[_closest_calls(self._scores[np.ix_(front, turns)])]
        return [(c, done + turn) for c in sorted(front[:size].tolist()) for turn in range(more)]

    def _shape(self, n_front: int, done: int, informed: bool) -> tuple[int, int]:
        """Return how many candidates the next round has, and how many splits."""
        if not done:
            return n_front, self.n_initial
        left = self.n_fits - self._n_reserved - int(self.counts.sum())
        to_pass = self.per_pass - done
        if to_pass <= 0:
            more = min(self._step(done), left // 2)
            more -= (done + more) % self.per_pass
            if more <= 0 or n_front == 1:
                return 0, 0
            rounds = self._rounds_left(done, left) if informed else 1
            return max(2, left // rounds // more), more
        if not informed and n_front + to_pass - 1 <= left:
            return n_front, 1  # There is nothing yet to tell them apart by.
        more = self._step(done)
        # Leave two candidates enough fits to finish the pass. Failing that, finish it this round.
        room = (left - 2 * max(0, to_pass - more)) // more
        if room < 2:
            return (left // to_pass, to_pass) if left >= to_pass else (0, 0)
        return min(room, max(2, left // self._rounds_left(done, left) // more)), more

    def _step(self, done: int) -> int:
        """Return how many splits to add: about `done`, ending on a whole pass if near one."""
        goal = 2 * done
        if done < self.per_pass <= 2.5 * done:
            goal = self.per_pass
        elif done >= self.per_pass:
            goal -= goal % self.per_pass
        return int(min(goal, self._most_splits)) - done

    def _rounds_left(self, done: int, left: int) -> int:
        """Return the most rounds of equal cost in which the last can still fit `_FINALISTS`."""
        rounds, done = 1, done + self._step(done)
        while (step := self._step(done)) and left >= (rounds + 1) * step * _FINALISTS:
            rounds, done = rounds + 1, done + step
        return rounds


def plan_race(
    n_candidates: int,
    n_initial: int,
    max_fits: int | None,
    per_pass: int,
    n_splits: float,
    refit: object,
) -> Race:
    """Share out the fits, so that whichever candidate is chosen can have a whole pass."""
    if n_initial == 2:  # The default asks for no more than plain cross-validation would.
        n_initial = min(2, per_pass)
    n_initial, n_refits = int(min(n_initial, n_splits)), int(bool(refit))
    most_splits = n_splits if n_candidates > 1 else max(per_pass, n_initial)
    n_fits = n_candidates * max(per_pass, n_initial) if max_fits is None else max_fits - n_refits
    needed = max(n_candidates * n_initial, n_candidates + per_pass - 1)
    if n_fits < needed:
        raise ValueError(
            f"max_fits={max_fits} is too small: {n_candidates} candidates on {n_initial} splits "
            f"each, a whole pass of {per_pass} for the one chosen{' and the refit' * n_refits} "
            f"need {needed + n_refits}. Raise max_fits, or lower n_candidates or cv's splits."
        )
    n_fits = int(min(n_fits, n_candidates * most_splits))
    # A callable `refit` may choose any candidate, not just a close call.
    if n_fits >= n_candidates * per_pass and (callable(refit) or most_splits == per_pass):
        n_initial = max(n_initial, per_pass)
    while n_candidates * n_initial + max(0, per_pass - n_initial) > n_fits:
        n_initial -= 1
    spare, to_pass = n_fits - n_candidates * n_initial, per_pass - n_initial
    n_reserved = (spare - to_pass) // 2 if callable(refit) and to_pass > 0 else 0
    return Race(n_candidates, n_initial, n_fits, per_pass, most_splits, n_reserved)


def _closest_calls(scores: Floats) -> Ints:
    """Return the row indices, first those whose comparison with the best is least certain."""
    ranking = TopRanking(len(scores), 1, 1)
    # Paired differences from the leader, in which the effect of each split cancels.
    for slot, gaps in enumerate(scores[scores.mean(axis=1).argmax()] - scores):
        ranking.losses.add_many(slot, gaps)
    return ranking.closest_calls()
