"""Makes a search's fits, each once, and keeps their outcomes."""

import math
import time
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

from sklearn_ext._race import Fit
from sklearn_ext._splits import SplitSequence

Outcomes = dict[Fit, dict[str, Any]]
ROUND = 8  # The fits made at a time, where there is a choice. It does not depend on `n_jobs`.


class Fits:
    """`candidates` may grow. A fit's candidate is an index into it."""

    def __init__(
        self,
        make: Callable[["Fits", list[Fit]], list[dict[str, Any]]],
        score_of: Callable[[dict[str, Any]], float],
        splits: SplitSequence,
        deadline: float,
    ) -> None:
        """`make` runs a round. `deadline` is on the monotonic clock."""
        self.candidates: list[dict[str, Any]] = []
        self.outcomes: Outcomes = {}
        self.most = math.inf  # The budget of fits.
        self.splits, self._make, self._score_of, self._deadline = splits, make, score_of, deadline
        self._start = time.monotonic()

    @property
    def n_in_time(self) -> float:
        """How many more fits the time allows at the pace so far, beside the refit."""
        now = time.monotonic()
        if not self.outcomes or self._deadline == math.inf:
            return math.inf
        return (self._deadline - now) / max(now - self._start, 1e-9) * len(self.outcomes) - 2

    @property
    def n_left(self) -> float:
        """How many more fits the time and the budget allow."""
        return min(self.most - len(self.outcomes), self.n_in_time)

    def run(self, fits: Sequence[Fit]) -> None:
        """Make the fits that have not been made."""
        new = sorted(
            set(fits) - self.outcomes.keys(), key=lambda f: (f[0], self.splits.number(f[1]))
        )
        if new:
            self.outcomes.update(zip(new, self._make(self, new), strict=True))

    def run_in_time(self, fits: Sequence[Fit]) -> bool:
        """Make fits while a whole pass could still follow. Tell whether all were made."""
        chunks: list[list[Fit]] = [[]]
        for _, own in groupby((fit for fit in fits if fit not in self.outcomes), lambda f: f[0]):
            if len(chunks[-1]) >= ROUND and self._deadline < math.inf:
                chunks.append([])
            chunks[-1] += own
        for chunk in filter(None, chunks):
            has_whole = any(not self.lacking(each) for each in {fit[0] for fit in self.outcomes})
            if self.n_in_time < len(chunk) + self.splits.per_pass * (not has_whole):
                return False
            self.run(chunk)
        return True

    def scores(self, fits: Sequence[Fit]) -> list[float]:
        """Return the deciding scores of fits that have been made."""
        return [self._score_of(self.outcomes[fit]) for fit in fits]

    def lacking(self, candidate: int) -> list[Fit]:
        """Return the fits that a candidate lacks for a whole pass."""
        first_pass = ((candidate, turn) for turn in range(self.splits.per_pass))
        return [fit for fit in first_pass if fit not in self.outcomes]
