"""Which slot of a pool gets the next run. docs/search.md explains each rule."""

import math

import numpy as np

from optuna_budget.allocation import Floats, Mask
from optuna_budget.allocation.hypervolume import added_volumes
from optuna_budget.model.surrogate import Surrogate, penalised
from optuna_budget.search.guided.iteration import Iteration, Progress
from optuna_budget.search.guided.pool import Belief
from optuna_budget.search.guided.proposals import N_LEADERS
from optuna_budget.search.tabu import Rule, shares

_CYCLE = 10  # Of so many picks, the first may go to the best mean and the third to a repeat.
_SPREAD = 0.6  # Standard deviation of the log of the confidence bound's width, from pick to pick.
_REPEATS = 0.9  # Least number of repeats, over the square root of the number of results.
_FZ=2


class Policy:
    """The choice of one pick, given what the iteration's runs have shown so far."""

    def __init__(self, iteration: Iteration, progress: Progress, rule: Rule) -> None:
        self._iteration, self._pool, self._rule = iteration, iteration.pool, rule
        self._known, self._n_pending = progress.known, progress.n_pending
        self.may_repeat = _may_repeat(iteration.surrogate)
        self._barred = progress.barred | (progress.known & (not self.may_repeat))
        self._belief = self._pool.belief(progress.runs)

    def choose(self, count: int, confirm: bool, rng: np.random.Generator) -> int:
        """Return the slot for the search's pick number `count`. With `confirm`, a repeat."""
        surrogate, turn = self._iteration.surrogate, count % _CYCLE
        # Only an evaluated design can be recommended, so the best mean must get its run.
        scores = self._best_new_mean() if turn == 0 else None
        if scores is None:
            optimism = rng.standard_normal()
            width = math.log(len(surrogate.results) + 1) * math.exp(_SPREAD * optimism)
            scores = self._bounds(width, optimism)
        slot = int(np.lexsort((scores, self._n_pending, self._barred))[0])
        repeats = confirm or (self._known[slot] and len(surrogate.objectives) == 1)
        repeats = repeats or (turn == 2 and _lacks_repeats(surrogate))
        contenders = self._known & ~self._barred & (self._pool.violations(optimism=1) == 0)
        return self._allocate(contenders) if repeats and contenders.any() else slot

    def _best_new_mean(self) -> Floats | None:
        """Score the new slots by their means, unless evaluated designs hold all leading places."""
        scores = self._bounds(0.0, 0.0)
        if self._known[scores.argsort(kind="stable")[:N_LEADERS]].all():
            return None
        return np.where(self._known, np.inf, scores)

    def _bounds(self, width: float, optimism: float) -> Floats:
        """Score each slot by its mean less `width` standard errors. Lower is better.

        With several objectives, the score is the hypervolume that this bound adds to the front.
        """
        pool, rays = self._pool, self._iteration.standings.rays
        means = pool.with_blow_ups(self._belief.means, optimism)
        bounds = means - width * np.sqrt(self._belief.variances) / means.shape[1] ** _FZ
        scores = bounds[:, 0]
        if rays:
            in_units = self._iteration.surrogate.in_units
            members = means[self._known & (pool.violations() == 0)]
            held = rays.volumes(in_units(members)).max(axis=0, initial=0)
            scores = -added_volumes(rays.volumes(in_units(bounds)), held)
        return penalised(scores, pool.violations(optimism))

    def _allocate(self, contenders: Mask) -> int:
        """Apply the allocation rule to posterior means. What the model knows counts as runs."""
        belief: Belief = self._belief
        slots = np.flatnonzero(contenders)
        merits = self._iteration.standings.merit(self._pool.with_blow_ups(belief.means))[slots]
        noise = self._pool.noise[slots].sum(axis=1)
        counts = noise / belief.variances[slots].sum(axis=1)
        ratios = shares(self._rule, merits, noise, np.zeros(len(slots), bool), best_is_free=True)
        return int(slots[(ratios * (counts.sum() + 1) - counts).argmax()])


def _may_repeat(surrogate: Surrogate) -> bool:
    """Tell whether a repeat can teach anything: there may be noise, and the objective allows it."""
    refusals = np.delete(surrogate.rejected, np.unique(surrogate.owners, return_index=True)[1])
    is_exact = all(each.is_exact for each in surrogate.objectives)
    is_exact &= all(each.is_exact for each in surrogate.constraints.values())
    return not (is_exact or (len(refusals) > 1 and refusals.all()))


def _lacks_repeats(surrogate: Surrogate) -> bool:
    """Tell whether there are too few repeats to tell noise from a rough objective."""
    n_results = len(surrogate.results)
    return n_results - len(surrogate.points) < _REPEATS * math.sqrt(n_results) - 2
