"""Which slot of a pool gets the next run. docs/search.md explains each rule."""

import math

import numpy as np

from optuna_budget._arrays import Floats, Mask
from optuna_budget.allocation.hypervolume import added_volumes
from optuna_budget.allocation.ocba import with_costs
from optuna_budget.model.surrogate import FEWEST_TO_MODEL, Surrogate, penalised
from optuna_budget.search.guided.iteration import Iteration, Progress
from optuna_budget.search.guided.pricing import Budget
from optuna_budget.search.guided.proposals import N_LEADERS, is_long
from optuna_budget.search.tabu import Rule, shares

_CYCLE = 10  # The rules take turns, in cycles of so many picks.
# The place in the cycle of each rule that gets a single pick.
_BEST_MEAN_TURN, _SURPRISE_TURN, _REPEAT_TURN, _FILLING_TURN = 0, 1, 2, 8
_SPREAD = 0.6  # Standard deviation of the log of `width`, which is drawn anew for each pick.
NARROW = 2.0  # The bound's width where the aim is to descend, as in a rival branch.
_REPEATS = 0.9  # Repeats are forced up to about this times the square root of the result count.
# The knowledge gradient values runs in batches of this share of the results so far. Late in a
# study, no single run could change which design is best.
_BATCH = 1 / 60
_FOLDS_SHARE = 1 / 3  # The most of the runs that go to designs which meet all the folds.


class Policy:
    """The choice of one pick, given what the iteration's runs have shown so far."""

    def __init__(
        self, iteration: Iteration, progress: Progress, rule: Rule, budget: Budget | None
    ) -> None:
        self._iteration, self._pool, self._rule = iteration, iteration.pool, rule
        self._known, self._n_pending = progress.known, progress.n_pending
        self.may_repeat = _may_repeat(iteration.surrogate)
        self._barred = progress.barred | (progress.known & (not self.may_repeat))
        self._progress, self._belief = progress, self._pool.belief(progress.runs)
        self._left, self._costs = budget.left if budget else math.inf, iteration.costs
        # What a slot's worth is multiplied by, and how far its run would overrun the budget.
        self._discounts = (self._costs / self._costs.min()) ** -(budget.power if budget else 0)
        self._overruns = (iteration.high_costs - self._left * (1 + 1e-9)).clip(0)

    def choose(self, count: int, must_repeat: bool, rng: np.random.Generator) -> int:
        """Return the slot for the search's pick number `count`."""
        if self._owes_folds(must_repeat):
            return 0
        slot = self._by_turn(count % _CYCLE, must_repeat, rng)
        if self._left == math.inf or self._iteration.standings.rays:
            return slot
        # Only an evaluated design can be recommended, so a costly one must run while it still can.
        best = self._first(self._means(0.0), self._barred)
        is_last_chance = self._iteration.high_costs[best] + self._costs[slot] > self._left
        return best if is_last_chance and not self._known[best] else slot

    def _owes_folds(self, is_final: bool) -> bool:
        """Tell whether the best design, in slot 0, is to meet its other folds now.

        Only then can it be the answer, and the study may end at any trial.
        """
        iteration = self._iteration
        if iteration.is_rival or iteration.standings.rays or self._barred[0]:
            return False
        spent = iteration.n_complete * iteration.n_folds
        is_due = is_final or spent <= _FOLDS_SHARE * len(iteration.surrogate.results)
        return bool(is_due and self._progress.n_met[0] < iteration.n_folds)

    def _by_turn(self, turn: int, must_repeat: bool, rng: np.random.Generator) -> int:
        surrogate = self._iteration.surrogate
        is_single = len(surrogate.objectives) == 1
        if self._iteration.is_rival and not must_repeat:
            return self._first(self._bounds(NARROW, 0.0), self._barred | self._known)
        surprising = self._iteration.surprising & ~self._barred & (self._overruns == 0)
        if turn == _SURPRISE_TURN and surprising.any():
            return int(surprising.argmax())
        # Only an evaluated design can be recommended, so the best mean must get its run.
        scores = self._best_new_mean() if turn == _BEST_MEAN_TURN else None
        if turn == _FILLING_TURN and is_long(surrogate):  # The model cannot predict a narrow well.
            scores = self._priced(self._iteration.distances(), optimism=1)
        if scores is None:
            optimism = rng.standard_normal()
            width = math.log(len(surrogate.results) + 1) * math.exp(_SPREAD * optimism)
            rule = self._knowledge_gradient if is_single and turn % 2 else self._bounds
            scores = rule(width, optimism)
        slot = self._first(scores, self._barred)
        if self._known[slot] and self._pool.is_in_doubt(slot):
            return slot
        is_owed = turn == _REPEAT_TURN and _lacks_repeats(surrogate)
        repeats = must_repeat or is_owed or (is_single and self._known[slot])
        contenders = self._known & ~self._barred & (self._pool.violations(optimism=2) == 0)
        contenders &= self._overruns == 0
        return self._allocate(contenders) if repeats and contenders.any() else slot

    def _first(self, scores: Floats, barred: Mask) -> int:
        """Return the slot with the lowest score, of those that the budget and the workers allow."""
        return int(np.lexsort((scores, self._n_pending, self._overruns, barred))[0])

    def _priced(self, worths: Floats, optimism: float) -> Floats:
        """Turn what each slot's run may gain into its score, for its cost. Lower is better."""
        scores = -np.where(worths > 0, worths * self._discounts, worths)
        return penalised(scores, self._pool.violations(optimism))

    def _means(self, optimism: float) -> Floats:
        """Return the first objective's means, with the infeasible slots behind the others."""
        means = self._pool.with_blow_ups(self._belief.means, optimism)[:, 0]
        return penalised(means, self._pool.violations(optimism))

    def _best_new_mean(self) -> Floats | None:
        """Score the new slots by their means, unless evaluated designs hold all leading places."""
        scores = self._bounds(0.0, 0.0)
        if self._known[scores.argsort(kind="stable")[:N_LEADERS]].all():
            return None
        return np.where(self._known, np.inf, scores)

    def _bounds(self, width: float, optimism: float) -> Floats:
        """Score each slot by how far its mean less `width` standard errors beats the best design.

        With several objectives, its worth is the hypervolume that this bound adds to the front.
        The width is then smaller, since all objectives are rarely better than expected at once.
        """
        pool, rays = self._pool, self._iteration.standings.rays
        means = pool.with_blow_ups(self._belief.means, optimism)
        bounds = means - width * np.sqrt(self._belief.variances) / means.shape[1] ** 2
        members = means[self._known & (pool.violations(optimism=-1) == 0)]
        if not rays:
            return self._priced(members.min(initial=means.max()) - bounds[:, 0], optimism)
        in_units = self._iteration.surrogate.in_units
        held = rays.volumes(in_units(members)).max(axis=0, initial=0)
        return self._priced(added_volumes(rays.volumes(in_units(bounds)), held), optimism)

    def _knowledge_gradient(self, width: float, optimism: float) -> Floats:
        """Score each slot by the best mean of the pool after a batch of runs there.

        The batch's result is taken to be `width` standard deviations off, in either direction.
        """
        shifts = self._pool.shifts(self._progress.runs, self._progress.seed)
        batch = max(1, _BATCH * len(self._iteration.surrogate.results))
        explained = (shifts.diagonal() ** 2 / self._belief.variances[:, 0]).clip(max=1)
        shifts *= width * np.sqrt(batch / (1 + (batch - 1) * explained))
        means, violations = self._means(optimism)[:, None], self._pool.violations(optimism)
        shifts[violations > 0] = 0  # An infeasible slot cannot become the best.
        best = (means + shifts).min(axis=0) + (means - shifts).min(axis=0)
        # The slot's own mean breaks the ties among runs that can teach nothing.
        return self._priced(2 * means.min() - best - 1e-4 * (means[:, 0] - means.min()), optimism)

    def _allocate(self, contenders: Mask) -> int:
        """Return the contender to repeat, by the allocation rule on the posterior means.

        A slot's effective number of runs is its noise variance over its posterior variance.
        """
        belief, slots = self._belief, np.flatnonzero(contenders)
        merits = self._iteration.standings.merit(self._pool.with_blow_ups(belief.means))[slots]
        noise = self._pool.noise[slots].sum(axis=1)
        counts = noise / belief.variances[slots].sum(axis=1)
        ratios = shares(self._rule, merits, noise, np.zeros(len(slots), bool), best_is_free=True)
        ratios = with_costs(ratios, merits, noise, self._costs[slots])
        return int(slots[(ratios * (counts.sum() + 1) - counts).argmax()])


def _may_repeat(surrogate: Surrogate) -> bool:
    """Tell whether a repeat can teach anything: there may be noise, and the objective allows it."""
    if len(surrogate.results) < FEWEST_TO_MODEL:
        return False  # So few values can pass for pure noise, and repeats would win every pick.
    refusals = np.delete(surrogate.rejected, np.unique(surrogate.owners, return_index=True)[1])
    is_exact = all(each.is_exact for each in surrogate.objectives)
    is_exact &= all(each.is_exact for each in surrogate.constraints.values())
    return not (is_exact or (len(refusals) > 1 and refusals.all()))


def _lacks_repeats(surrogate: Surrogate) -> bool:
    """Tell whether there are too few repeats to tell noise from a rough objective."""
    n_results = len(surrogate.results)
    return n_results - len(surrogate.points) < _REPEATS * math.sqrt(n_results) - 2
