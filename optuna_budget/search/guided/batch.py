"""A batch of runs, chosen by the guided search at one time."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from optuna_budget._arrays import Floats, Mask
from optuna_budget._streams import stream
from optuna_budget.search.guided.policy import NARROW, Policy
from optuna_budget.search.guided.search import SEED_BLOCK, GuidedSearch
from optuna_budget.search.tabu import RULES
from optuna_budget.space.dimensions import Params, Space

_MOST_POOLS = 20  # A larger batch takes more picks from each.


class _BatchPolicy(Policy):
    """Picks new designs as the live search does. A repeat must be worth more than any of them."""

    def choose(self, count: int, must_repeat: bool, rng: np.random.Generator) -> int:
        is_tried = self._known | (self._n_pending > 0)
        is_open = ~self._progress.barred & (self._pool.violations(optimism=2) == 0)
        if must_repeat and (leaders := np.flatnonzero(self._known & ~self._progress.barred)).size:
            return int(leaders[self._n_pending[leaders].argmin()])
        self._barred = self._progress.barred | is_tried
        worths = self._worths(is_tried) * self._discounts
        best = int(np.lexsort((-worths, self._overruns, ~is_open, ~self._iteration.permitted))[0])
        owners = (surrogate := self._iteration.surrogate).owners[surrogate.finished]
        is_measured = self.may_repeat and len(set(owners)) < len(owners)
        if self._barred.all() or (is_measured and is_tried[best] and is_open[best]):
            return best
        if is_measured:
            return super().choose(count, False, rng)
        # With no sign of noise, a good run is worth more than what a run teaches of other designs.
        optimism = rng.standard_normal()
        return self._first(self._bounds(NARROW * np.exp(optimism / 2), optimism), self._barred)

    def _worths(self, is_tried: Mask) -> Floats:
        """Return by how much one run of each slot is expected to better the best tried design."""
        pool, merit = self._pool, self._iteration.standings.merit
        means, variances = pool.with_blow_ups(self._belief.means), self._belief.variances
        merits = merit(means)
        moves = (merits - merit(means - variances / np.sqrt(variances + pool.noise))).clip(1e-100)
        rivals = np.sort(merits[is_tried & (pool.violations(optimism=0) == 0)])
        first, second = np.append(rivals, [merits.max()] * 2)[:2]
        # The best design gains only if it turns out to be worse than the second.
        z = (np.where(merits == first, first - second, first - merits) / moves).clip(-30, 1e100)
        return moves * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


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
        iteration = search.next_iteration(space, held, [*pending, *chosen])
        slots, n_results = list(iteration.waiting), len(iteration.surrogate.results)
        rng = stream(n_results, len(chosen))
        for _ in range(min(max(SEED_BLOCK, size // _MOST_POOLS), size - len(chosen))):
            # No result has these tickets, so their runs count as pending.
            progress = iteration.progress({-1 - i: slot for i, slot in enumerate(slots)}, size)
            policy = _BatchPolicy(iteration, progress, RULES["ts-ocba"], search.budget)
            slots.append(slot := policy.choose(n_results + len(chosen), links and not chosen, rng))
            chosen.append(iteration.active_params(slot))
            if budget := search.budget:
                search.budget = budget._replace(spent=budget.spent + iteration.costs[slot])
    return chosen
