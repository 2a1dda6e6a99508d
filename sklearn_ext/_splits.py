"""One sequence of splits for all candidates, as long as the splitter can make it."""

import copy
import math
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import StratifiedKFold, check_cv
from sklearn.utils import check_random_state

from optuna_budget._arrays import Ints
from sklearn_ext._order import rows_are_ordered

Split = tuple[Ints, Ints]


class SplitSequence:
    """scikit-learn's own splits, then further passes where the rows may be shuffled."""

    def __init__(
        self,
        cv: Any,
        X: Any,
        y: Any,
        classifier: bool,
        params: dict[str, Any],
        rng: np.random.RandomState | None,
    ) -> None:
        """Without `rng`, further passes are seeded by the splitter's seed; 0 for a fold count."""
        self._first = self._further = splitter = check_cv(cv, y, classifier=classifier)
        self._data, self._params = (X, y), params
        self.per_pass: int = splitter.get_n_splits(X, y, **params)
        if not self.per_pass:
            raise ValueError("cv gave no splits. A generator can be used once; pass a list.")
        seed = getattr(splitter, "random_state", None)
        self.rows_are_ordered = False
        self._splits: list[Split] = []
        if cv is None or isinstance(cv, Integral):
            self[0]  # Bad data gets scikit-learn's own error first.
            stratified = isinstance(splitter, StratifiedKFold)
            self.rows_are_ordered = rows_are_ordered(X, y, params.get("groups"), stratified)
            self._further = type(splitter)(self.per_pass, shuffle=not self.rows_are_ordered)
            seed = 0
        # A splitter told not to shuffle may be keeping an order that matters.
        repeats = _draws_at_random(self._further)
        self.length = math.inf if repeats else self.per_pass
        self._turns = [] if repeats else _spread(self.per_pass)
        self._rng = rng or check_random_state(copy.deepcopy(seed) if repeats else None)

    def number(self, turn: int) -> int:
        """Return the split that a candidate gets at this turn."""
        return self._turns[turn] if self._turns else turn

    def __getitem__(self, number: int) -> Split:
        while len(self._splits) <= number:
            splitter = self._further if self._splits else self._first
            if _draws_at_random(splitter):
                splitter = copy.deepcopy(splitter)
                if self._splits or splitter.random_state is None:
                    splitter.random_state = int(self._rng.randint(2**31 - 1))
            splits = list(splitter.split(*self._data, **self._params))
            if len(splits) != self.per_pass:
                raise ValueError(
                    f"cv.split gave {len(splits)} splits, but cv.get_n_splits promised "
                    f"{self.per_pass}. Make them agree."
                )
            self._splits += splits
        return self._splits[number]


def _draws_at_random(splitter: Any) -> bool:
    return hasattr(splitter, "random_state") and bool(getattr(splitter, "shuffle", True))


def _spread(n_splits: int) -> list[int]:
    """Order the splits so that any prefix is spread evenly, in mirrored pairs to cancel a trend."""
    golden = (0.5 + np.arange((n_splits + 1) // 2) * (math.sqrt(5) - 1) / 2) % 1
    pairs = ((n_splits - 1 - old, old) for old in golden.argsort().argsort().tolist())
    return list(dict.fromkeys(split for pair in pairs for split in pair))
