"""A batch of runs, chosen by the guided search at one time."""

import os
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from optuna_budget._arrays import Floats
from optuna_budget._streams import stream
from optuna_budget.search.guided.policy import Policy
from optuna_budget.search.guided.search import SEED_BLOCK, GuidedSearch
from optuna_budget.search.tabu import RULES
from optuna_budget.space.dimensions import Params, Space

MOST_PENDING = 300  # The latest unfinished runs, which are allowed for.
_SCORES = ndtri((np.arange(20) + 0.5) / 20)  # Equally likely standard normal values.
MODE = os.environ.get("MODE", "ei")
XI = float(os.environ.get("XI", 1))


class _BatchPolicy(Policy):
    """Picks by the expected improvement, as if the unfinished runs had gone as expected."""

    def choose(self, count: int, must_repeat: bool, rng: np.random.Generator) -> int:
        surrogate, pool, (means, variances) = self._iteration.surrogate, self._pool, self._belief
        is_tried = self._known | (self._n_pending > 0)
        if must_repeat and (is_open := self._known & ~self._progress.barred).any():
            return self._first(
                self._bounds(0, 0) if means.shape[1] > 1 else self._means(0), ~is_open
            )
        is_measured = self.may_repeat and surrogate.finished.sum() > len(
            set(surrogate.owners[surrogate.finished])
        )
        barred = self._progress.barred | (is_tried & (not is_measured))
        self._known, self._n_pending = is_tried, 0 * self._n_pending
        if MODE == "live":
            self._barred = barred
            self._known = self._progress.known
            return super().choose(count, False, rng)
        if means.shape[1] > 1:
            return self._first(
                self._bounds(np.log(len(surrogate.results) + 1), rng.standard_normal()), barred
            )
        means, errors = pool.with_blow_ups(means)[:, 0], XI * np.sqrt(variances[:, 0])
        chances = np.mean([pool.violations(score) == 0 for score in _SCORES], axis=0)
        best = means[is_tried & (chances >= 0.5)].min(initial=means.max())
        gaps = best - means
        if count % 5 >= 5 - int(os.environ.get('EX', 0)):
            errors = errors * 0.2
        if MODE == "kg":
            rivals = np.sort(means[is_tried & (chances >= 0.5)])
            gaps = np.where(is_tried & (gaps == 0) & (len(rivals) > 1), best - rivals[:2].max(initial=best), gaps)
            errors = errors * np.sqrt(variances[:, 0] / (variances[:, 0] + pool.noise[:, 0]))
        z = (gaps / errors).clip(-30)
        gains = errors * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
        if MODE == "ei":
            gains *= 1 - np.sqrt(pool.noise[:, 0] / (pool.noise[:, 0] + variances[:, 0]))
        return self._first(self._priced(gains * chances, _SCORES[-1]), barred)


def next_batch(
    search: GuidedSearch,
    space: Space,
    size: int,
    pending: Sequence[Params],
    held: Params,
    links: bool,
) -> list[Params]:
    """Return designs to run. The `pending` ones and each pick lower the variances for the next.

    With `links`, the first repeats the best design, which ties the batch's block to the others.
    """
    chosen: list[Params] = []
    while len(chosen) < size:
        iteration = search.next_iteration(space, held, [*pending, *chosen][-MOST_PENDING:])
        slots, rng = list(iteration.waiting), stream(len(iteration.surrogate.results), len(chosen))
        for _ in range(min(SEED_BLOCK, size - len(chosen))):
            # No result has these tickets, so their runs count as pending.
            progress = iteration.progress(
                {-1 - turn: slot for turn, slot in enumerate(slots)}, size
            )
            policy = _BatchPolicy(iteration, progress, RULES["ts-ocba"], search.budget)
            slots.append(
                slot := policy.choose(
                    len(iteration.surrogate.results) + len(chosen), links and not chosen and not os.environ.get('NOLINK'), rng
                )
            )
            chosen.append(iteration.active_params(slot))
            if budget := search.budget:
                search.budget = budget._replace(spent=budget.spent + iteration.costs[slot])
    return chosen
