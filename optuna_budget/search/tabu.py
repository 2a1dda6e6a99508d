"""Tabu search with TS-OCBA: Algorithms 1 and 2 of Yu, Lahrichi and Matta (2022)."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from optuna_budget._arrays import Floats, Mask
from optuna_budget.allocation.ocba import best_free_neighbour, ocba_ratios, tabu_ratios
from optuna_budget.evidence.running_means import Tally, first_stage_slot

D = TypeVar("D")
Rule = Callable[[Floats, Floats, Mask], Floats]
TabuRule = Callable[[D, D, Sequence[tuple[D, D]]], bool]


def _ocba_rule(means: Floats, variances: Floats, tabu: Mask) -> Floats:
    return np.append(0.0, ocba_ratios(means[1:], variances[1:]))


def _equal_rule(means: Floats, variances: Floats, tabu: Mask) -> Floats:
    return np.append(0.0, np.full(len(means) - 1, 1 / (len(means) - 1)))


# The two baselines spend nothing on the best-known design.
RULES: dict[str, Rule] = {"ts-ocba": tabu_ratios, "ocba": _ocba_rule, "equal": _equal_rule}


def shares(rule: Rule, means: Floats, variances: Floats, tabu: Mask, best_is_free: bool) -> Floats:
    """Return a rule's shares for the best-known design (position 0) and the neighbours.

    `best_is_free` says that the best-known design is itself a neighbour, and not tabu. Then, or if
    every neighbour is tabu, the tabu list is ignored.
    """
    if len(means) == 1:
        return np.ones(1)
    if best_is_free:  # Put a dummy that cannot win at position 0, so that all count as neighbours.
        hopeless = np.append(2 * means.max() - means.min(), means)
        ratios = rule(hopeless, np.append(0.0, variances), np.zeros(len(hopeless), dtype=bool))
        return ratios[1:] / (ratios[1:].sum() or 1.0)
    return rule(means, variances, _binding(tabu))


def choose_move(scores: Floats, tabu: Mask, best_is_free: bool) -> tuple[int, int]:
    """Return the positions of the next current and best-known designs (Algorithm 1, 4 to 11)."""
    best = int(scores.argmin())
    if best > 0 or best_is_free or len(scores) == 1:  # `best > 0` is the aspiration criterion.
        return best, best
    return best_free_neighbour(scores, _binding(tabu)), 0


def _binding(tabu: Mask) -> Mask:
    return np.zeros_like(tabu) if tabu[1:].all() else tabu


def recent_moves(path: Sequence[D], tenure: int) -> list[tuple[D, D]]:
    """Return the tabu list: the last moves as (from, to) pairs, oldest first."""
    return list(pairwise(path[-tenure - 1 :]))


class Comparison:
    """Algorithm 2: spend one iteration's evaluations. Slot 0 is the best-known design."""

    def __init__(
        self, tabu: Mask, rule: Rule, n_initial: int, step: int, best_is_free: bool = False
    ) -> None:
        self.tabu, self.best_is_free = tabu, best_is_free
        self.tally = Tally(len(tabu))
        self.spent = 0
        self._rule, self._n_initial, self._step = rule, n_initial, step
        self._settled = False  # Every slot is past its first stage, and has a variance.
        self._targets = np.zeros(len(tabu))
        self._stage_end = 0

    def choose(self) -> int:
        """Return the slot to evaluate next."""
        tally = self.tally
        if not self._settled:
            slot = first_stage_slot(tally.attempts, tally.counts, self._n_initial)  # Line 1.
            if slot is not None:
                return slot
            self._settled = bool(tally.counts.min() >= 2)
        self._open_stage()
        return int((self._targets - tally.attempts).argmax())  # Line 14.

    def begin(self, slot: int) -> None:
        """Count an evaluation that has started."""
        if self._step > 1 and self.tally.attempts.min() >= self._n_initial:
            self._open_stage()  # So that a replay fixes the same targets as the first run did.
        self.tally.attempts[slot] += 1
        self.spent += 1

    def move(self, violations: Floats | None = None) -> tuple[int, int]:
        """Return the slots of the next current and best-known designs."""
        tally = self.tally
        penalties = np.zeros(len(self.tabu)) if violations is None else violations
        # Ranks put feasible designs before infeasible ones, and those without a value last.
        order = np.lexsort((tally.means, penalties, tally.counts == 0))
        return choose_move(order.argsort().astype(float), self.tabu, self.best_is_free)

    def _open_stage(self) -> None:
        if self._step > 1 and self.spent < self._stage_end:
            return
        self._stage_end = self.spent + self._step  # Line 5.
        means, variances = self.tally.means, self.tally.positive_variances()
        known = None if self._settled else self.tally.counts > 0
        if known is not None and known.any():  # A slot that only fails gets no share.
            means = np.where(known, means, 2 * means[known].max() - means[known].min())
            variances = variances * known
        ratios = shares(self._rule, means, variances, self.tabu, self.best_is_free)
        self._targets = ratios * self._stage_end  # Line 11.


@dataclass(frozen=True)
class TabuSettings(Generic[D]):
    """The user's part of the search. The neighbourhoods take turns, one per iteration."""

    neighbourhoods: Sequence[Callable[[D], Iterable[D]]]
    is_tabu: TabuRule[D]
    tenure: int  # The length of the tabu list, in moves.
    n_recent: int = 0  # Designs visited in this many last iterations are left out as neighbours.
    rule: Rule = tabu_ratios
    n_initial: int = 5  # Evaluations of each design in an iteration's first stage.
    budget: int | None = None  # Evaluations per iteration. None is twice the first stage.
    step: int = 1  # Evaluations between updates of the shares.
    key: Callable[[D], Hashable] = lambda design: design


class TabuSearch(Generic[D]):
    """Algorithm 1. Only the best-known design keeps its results from one iteration to the next."""

    def __init__(self, start: D, settings: TabuSettings[D]) -> None:
        self.settings = settings
        self.path: list[D] = []
        self.slots: dict[Hashable, int] = {}
        self.advance(start, start)

    @property
    def best(self) -> D:
        """The best-known design."""
        return self.designs[0]

    @property
    def iteration_done(self) -> bool:
        """Whether this iteration's evaluations have all been started."""
        return self.comparison.spent >= self._budget

    def advance(self, current: D, best: D) -> None:
        """Begin the next iteration from this position."""
        settings, key = self.settings, self.settings.key
        neighbourhood = settings.neighbourhoods[len(self.path) % len(settings.neighbourhoods)]
        self.path.append(current)
        found = {key(design): design for design in neighbourhood(current)}
        recent = {key(design) for design in self.path[-settings.n_recent - 1 :]}
        neighbours = {k: design for k, design in found.items() if k not in recent} or found
        moves = recent_moves(self.path, settings.tenure)
        tabu = {k: settings.is_tabu(current, design, moves) for k, design in neighbours.items()}
        best_is_free = not tabu.pop(key(best), True)

        mask = np.array([False, *tabu.values()], dtype=bool)
        comparison = Comparison(
            mask, settings.rule, settings.n_initial, settings.step, best_is_free
        )
        if key(best) in self.slots:
            comparison.tally.copy_slot(0, self.comparison.tally, self.slots[key(best)])
        self.comparison: Comparison = comparison
        self.designs = [best, *(neighbours[k] for k in tabu)]
        self.slots = {k: slot for slot, k in enumerate([key(best), *tabu])}
        first_stage = settings.n_initial * (len(tabu) + (comparison.tally.counts[0] == 0))
        self._budget = max(settings.budget or 2 * first_stage, first_stage, 1)

    def run_iteration(self, evaluate: Callable[[D], float]) -> None:
        """Spend one iteration's evaluations, then move."""
        comparison = self.comparison
        while not self.iteration_done:
            slot = comparison.choose()
            comparison.begin(slot)
            comparison.tally.add(slot, evaluate(self.designs[slot]))
        current, best = comparison.move()
        self.advance(self.designs[current], self.designs[best])
