"""Tabu search whose neighbours are screened by a model, as the paper's section 5.6 suggests.

An iteration refreshes the model, moves, and draws a pool of neighbours. Each evaluation goes where
the model expects to learn most. When that is a design already tried, TS-OCBA chooses which.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optuna_budget.allocation import Floats, Ints, Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.surrogate import Hyperparameters, Surrogate, penalised
from optuna_budget.search.cheap.models import CheapModels
from optuna_budget.search.guided import acquisition
from optuna_budget.search.guided.iteration import Iteration, Progress
from optuna_budget.search.guided.pool import Belief
from optuna_budget.search.guided.proposals import Standings
from optuna_budget.search.tabu import TabuSettings, choose_move, recent_moves, shares
from optuna_budget.space.dimensions import Params, Space

_REFIT_GROWTH = 1.25
_MOST_PICKS = 40  # From one pool, while no result comes back.
_FAVOURITE_EVERY = 10
_SHORTEST = 3  # Of an iteration.
_RESULTS_PER_PICK, _LONGEST = 25, 80
_MOSTLY = 0.5
_OWED = 0.9  # Repeats per square root of the results.
# A model cannot suspect a narrow well, so a long study also fills the largest gaps between its
# designs. The share is divided by the parameters, since only a few can be covered so.
_FILLING_FROM, _FILLING_SHARE = 200, 0.3
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread the iterations evenly along a front.
# A cheap model earns its weight over the whole space, and may still be wrong near the optimum,
# where a search that trusts it has no reason to look. So every third iteration does without it.
_UNAIDED_EVERY = 3
SEED_BLOCK = 5  # Picks that share a seed. Longer blocks compare better, but see too few seeds.


@dataclass(frozen=True)
class Position:
    """Where an iteration starts. With the ledger, it is all that is needed to rebuild it."""

    iteration: int
    current: int  # A design of the ledger.
    best: int
    n_results: int
    space: Space
    hyperparameters: Hyperparameters
    fitted_at: int  # The number of results behind the hyperparameters.


class Pick(NamedTuple):
    """A design, with its slot and the position that it was chosen from."""

    params: Params
    slot: int
    position: Position
    block: int  # The picks of one block of an iteration share a seed,
    turn: int  # unless the slot has been picked so many times in the block already.
    may_repeat: bool


class GuidedSearch:
    """Reads results from ledgers that the caller fills. `ask` leaves the position as it is."""

    def __init__(
        self, ledgers: Sequence[Ledger], settings: TabuSettings[Params], entropy: int
    ) -> None:
        self._ledgers, self._ledger = ledgers, ledgers[0]
        self._settings, self._entropy = settings, entropy
        self.cheap: CheapModels | None = None
        self.position: Position | None = None
        self._path: list[Params] = []
        self._started: dict[int, int] = {}  # This iteration's tickets, with their slots.
        self._cache: tuple[Position, Iteration] | None = None

    def begin(self, ticket: int, slot: int, position: Position | None = None) -> None:
        """Count an evaluation that has started, and enter the iteration that it opened."""
        if position is not None:
            self.position, self._started = position, {}
            self._path.append(self._ledger.designs[position.current])
        self._started[ticket] = slot

    def opens_iteration(self, space: Space) -> bool:
        """Tell whether the next pick will."""
        if (position := self.position) is None or position.space.names != space.names:
            return True
        # Longer iterations keep the model's cost per evaluation level as its size grows.
        length = min(max(_SHORTEST, position.n_results // _RESULTS_PER_PICK), _LONGEST)
        latest = self._ledger.runs[max(0, position.n_results - SEED_BLOCK) : position.n_results]
        if any(run.seed is not None for run in latest):  # A block ends with its iteration.
            length += -length % SEED_BLOCK
        length = self._settings.budget or length
        if len(self._ledger) == position.n_results:
            length = max(length, _MOST_PICKS)
        return len(self._started) >= length or not position.hyperparameters

    def ask(
        self, space: Space, rng: np.random.Generator, confirm: bool, held: Params, afresh: bool
    ) -> Pick:
        """Pick a design. With `confirm`, a leader. `held` parameters are not searched.

        `afresh` opens an iteration with a new fit, as other cheap features need.
        """
        position, started = self.position, self._started
        if position is None or afresh or self.opens_iteration(space):
            self._cache, started = self._build(*self._move(space, afresh), held), {}
        elif self._cache is None or self._cache[0] != position:
            self._cache = self._build(position, self._surrogate(position), held)
        position, iteration = self._cache
        pool, index, size = iteration.pool, len(started), SEED_BLOCK
        progress = iteration.progress(started, size)
        beliefs = [
            o.belief(looks, index // size)
            for o, looks in zip(pool.outlooks, progress.looks, strict=True)
        ]
        may_repeat = _may_repeat(iteration.surrogate)
        barred = progress.barred | (progress.known & (not may_repeat))

        slot = self._choose(
            iteration, beliefs, progress._replace(barred=barred), index, confirm, rng
        )
        turn = list(started.values())[index - index % size :].count(slot)
        params = progress.drawn.get(slot) or iteration.params(slot)
        return Pick(params, slot, position, index // size, turn, may_repeat)

    def _choose(
        self,
        iteration: Iteration,
        beliefs: list[Belief],
        progress: Progress,
        index: int,
        confirm: bool,
        rng: np.random.Generator,
    ) -> int:
        """Return the slot for the iteration's pick of this index."""
        pool, surrogate, rays = iteration.pool, iteration.surrogate, iteration.standings.rays
        known, n_results = progress.known, len(surrogate.results)
        if (self._settings.budget or _SHORTEST) < _SHORTEST:  # The turns then span iterations.
            index = (n_results + index) % _SHORTEST
        unchecked = np.flatnonzero(iteration.to_check & ~progress.barred)
        if index == 1 and len(unchecked):
            return int(unchecked[0])
        # Only an evaluated design can be recommended, so the model's favourite gets its turns.
        greedy = index % _FAVOURITE_EVERY == 0
        if n_results >= _FILLING_FROM and rng.random() < _FILLING_SHARE / len(surrogate.space):
            scores = penalised(-iteration.emptiness(), pool.violations(luck=1))
        elif rays:
            scores = acquisition.volume_gain(pool, beliefs, rays, known, greedy, rng)
        else:
            scores = acquisition.scores(pool, beliefs[0], known, n_results, greedy, rng)
        slot = int(np.lexsort((scores, progress.n_pending, progress.barred))[0])
        contenders = np.flatnonzero(known & ~progress.barred & (pool.violations(luck=1) == 0))
        owed = index == 2 and _owes_a_repeat(surrogate)
        # The rule takes designs to be independent. So it steps in where the model knows a design
        # mostly from its own runs, and not where a repeat also teaches about the neighbours.
        own_share = (
            iteration.n_runs[slot] * beliefs[0].variances[slot] / pool.outlooks[0].noise[slot]
        )
        if (confirm or owed or (own_share > _MOSTLY and not rays)) and len(contenders):
            return self._replicate(iteration, beliefs, contenders)
        return slot

    def _is_unaided(self, iteration: int) -> bool:
        return self.cheap is not None and iteration % _UNAIDED_EVERY == 0

    def _model(
        self,
        space: Space,
        size: int,
        stored: Hyperparameters,
        best: int | None,
        refit: bool,
        unaided: bool,
    ) -> Surrogate:
        centres = [] if best is None or len(self._ledgers) > 1 else [best]
        results = np.arange(size)
        return Surrogate(self._ledgers, space, results, stored, centres, refit, not unaided)

    def _surrogate(self, at: Position) -> Surrogate:
        unaided = self._is_unaided(at.iteration)
        return self._model(at.space, at.n_results, at.hyperparameters, at.best, False, unaided)

    def _move(self, space: Space, afresh: bool) -> tuple[Position, Surrogate]:
        """Refresh the model and make the tabu move."""
        ledger, last, size = self._ledger, self.position, len(self._ledger)
        afresh = afresh or last is None or last.space.names != space.names
        stored = last.hyperparameters if last and not afresh else {}
        fitted_at = (
            last.fitted_at if last and stored and size < _REFIT_GROWTH * last.fitted_at else size
        )
        before, iteration = (last.best, last.iteration + 1) if last else (None, 1)
        refit, unaided = fitted_at == size, self._is_unaided(iteration)
        surrogate = self._model(space, size, stored, before, refit, unaided)
        fitted = surrogate.hyperparameters
        if self.cheap:  # The other model's are kept, and refitted at the same times.
            if refit:
                stored = self._model(space, size, stored, before, True, not unaided).hyperparameters
            fitted = {**stored, **fitted}

        order = Standings(surrogate, ledger, {}, iteration * _GOLDEN % 1).designs
        current = best = int(order[0])
        if last is not None and best == before:  # Otherwise it aspires, whatever is tabu.
            tried = set(map(ledger.design_of, self._started)) - {best, last.current}
            rivals = [design for design in order.tolist() if design in tried]
            tabu = self._tabu([ledger.designs[design] for design in rivals])
            current = [best, *rivals][
                choose_move(np.arange(len(tabu), dtype=float), tabu, False)[0]
            ]
        position = Position(iteration, current, best, size, space, fitted, fitted_at)
        if best != before and len(self._ledgers) == 1 and not surrogate.holds_all:
            surrogate = self._surrogate(position)  # Anchored as a resumed search would be.
        return position, surrogate

    def _tabu(self, neighbours: Sequence[Params]) -> Mask:
        moves = recent_moves(self._path, self._settings.tenure)
        flags = [
            bool(moves) and self._settings.is_tabu(self._path[-1], n, moves) for n in neighbours
        ]
        return np.array([False, *flags], dtype=bool)

    def _build(
        self, position: Position, surrogate: Surrogate, held: Params
    ) -> tuple[Position, Iteration]:
        rng, turns = (
            np.random.default_rng([self._entropy, position.iteration, 1]),
            self._settings.neighbourhoods,
        )
        neighbourhood = turns[(position.iteration - 1) % len(turns)] if turns else None
        standings = Standings(surrogate, self._ledger, held, position.iteration * _GOLDEN % 1)
        return position, Iteration(
            self._ledgers,
            surrogate,
            standings,
            position.current,
            neighbourhood,
            None if self._is_unaided(position.iteration) else self.cheap,
            held,
            rng,
        )

    def _replicate(self, iteration: Iteration, beliefs: list[Belief], slots: Ints) -> int:
        """Apply the allocation rule to posterior means, counting what the model knows as runs."""
        outlooks = iteration.pool.outlooks
        means = np.column_stack(
            [o.charged(b.means) for o, b in zip(outlooks, beliefs, strict=True)]
        )
        merits: Floats = iteration.standings.merit(means)[slots]
        noise = np.sum([outlook.noise[slots] for outlook in outlooks], axis=0)
        counts = noise / np.sum([belief.variances[slots] for belief in beliefs], axis=0)
        ratios = shares(
            self._settings.rule, merits, noise, np.zeros(len(slots), dtype=bool), best_is_free=True
        )
        return int(slots[(ratios * (counts.sum() + 1) - counts).argmax()])


def _may_repeat(surrogate: Surrogate) -> bool:
    """Tell whether a repeat can teach anything: there may be noise, and the objective allows it."""
    refusals = np.delete(surrogate.rejected, np.unique(surrogate.owners, return_index=True)[1])
    is_exact = all(each.is_exact for each in surrogate.objectives)
    is_exact &= all(each.is_exact for each in surrogate.constraints.values())
    return not (is_exact or (len(refusals) > 1 and refusals.all()))


def _owes_a_repeat(surrogate: Surrogate) -> bool:
    """Tell whether there are too few repeats to tell noise from a rugged objective."""
    n_results = len(surrogate.results)
    return n_results - len(surrogate.points) < _OWED * math.sqrt(n_results) - 2
