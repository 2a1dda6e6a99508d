"""One sequence of splits for all candidates, as long as the splitter can make it."""

import copy
import math
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv

from optuna_budget.allocation import Ints

Split = tuple[Ints, Ints]


class SplitSequence:
    """The splitter's own splits, then, if it draws at random, those of reseeded copies."""

    def __init__(
        self,
        cv: Any,
        X: Any,
        y: Any,
        classifier: bool,
        params: dict[str, Any],
        rng: np.random.RandomState,
    ) -> None:
        self._splitter = check_cv(cv, y, classifier=classifier)
        if cv is None or isinstance(cv, Integral):
            self._splitter.shuffle = True
        self._data, self._params, self._rng = (X, y), params, rng
        self.per_pass: int = self._splitter.get_n_splits(X, y, **params)
        if not self.per_pass:
            raise ValueError("cv gave no splits. A generator can be used once; pass a list.")
        # A splitter told not to shuffle may be keeping an order that matters.
        self._repeats = hasattr(self._splitter, "random_state") and getattr(
            self._splitter, "shuffle", True
        )
        self.length = math.inf if self._repeats else self.per_pass
        self._splits: list[Split] = []
        self._source: Iterator[Split] = iter(())

    def __getitem__(self, index: int) -> Split:
        while len(self._splits) <= index:
            if len(self._splits) % self.per_pass == 0:
                self._source = self._next_pass()
            split = next(self._source, None)
            if split is None:
                raise ValueError(
                    f"cv.split gave fewer than the {self.per_pass} splits it promised."
                )
            self._splits.append(split)
        return self._splits[index]

    def _next_pass(self) -> Iterator[Split]:
        splitter = self._splitter
        if self._repeats:
            splitter = copy.deepcopy(splitter)
            if self._splits or splitter.random_state is None:
                splitter.random_state = int(self._rng.randint(2**31 - 1))
        return iter(splitter.split(*self._data, **self._params))
