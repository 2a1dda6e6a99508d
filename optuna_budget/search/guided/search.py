"""Tabu search whose neighbours are screened by a model (Yu, Lahrichi and Matta 2022, section 5.6).

An iteration refreshes the model, makes the tabu move, and draws a pool of neighbours. `Policy` then
gives the iteration's runs to them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optuna_budget._arrays import Mask
from optuna_budget._streams import stream
from optuna_budget.evidence.costs import costs_of
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.cost_model import CostModel
from optuna_budget.model.surrogate import Hyperparameters, Surrogate
from optuna_budget.search.cheap.guides import Guides
from optuna_budget.search.guided.branches import rival_branch
from optuna_budget.search.guided.drawing import Drawing
from optuna_budget.search.guided.iteration import Iteration
from optuna_budget.search.guided.policy import Policy
from optuna_budget.search.guided.pricing import Budget
from optuna_budget.search.guided.proposals import Proposals, Standings
from optuna_budget.search.tabu import TabuSettings, choose_move, recent_moves
from optuna_budget.space.dimensions import Params, Space, checksum
from optuna_budget.space.inferring import Precision
from optuna_budget.space.listed import Listed

SEED_BLOCK = 5  # Picks that share a seed. Longer blocks compare better, but see too few seeds.
# Iterations grow by one block per this many results, which keeps the cost per trial constant.
_RESULTS_PER_BLOCK = 125
# With a guide the search starts from a handful of results, and each changes the guide's weight. An
# iteration then adds at most this share to the results. A user's cheap model keeps the usual
# length, since every iteration calls it.
_GUIDED_GROWTH = 0.25
_LONGEST = 80  # Most picks per iteration by default. Also the least while no result comes back.
_REFIT_GROWTH = 1.3  # The hyperparameters are refitted when the results have grown by this factor.
# A cheap model may be right over most of the space and wrong near the optimum. A search that trusts
# it never looks there. So one iteration in this many ignores the cheap models.
_UNAIDED_EVERY = 3
_BRANCH_EVERY = 3  # One iteration in this many may go to a `rival_branch`: never an unaided one.
GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread the iterations evenly along a front.


@dataclass(frozen=True)
class Position:
    """Where an iteration starts. With the ledger, it is all that is needed to rebuild it."""

    iteration: int
    current: int  # The tabu search's current design, as an index into the ledger's designs.
    best: int  # The best-known design, likewise.
    n_results: int  # The ledger's length when the iteration started.
    space: Space
    hyperparameters: Hyperparameters
    fitted_at: int  # The number of results behind the hyperparameters.
    held: int  # A checksum of the values that are not searched; 0 for none.


class Pick(NamedTuple):
    """A design, with its slot and the position that it was chosen from."""

    params: Params
    slot: int
    position: Position
    block: int  # Its block of the iteration. The picks of a block share a seed.
    turn: int  # Earlier picks of this slot in the block. A repeat needs another seed.
    may_repeat: bool  # Whether repeating a design can teach anything.
    cost: float  # What it will probably cost, in a priced search.


class GuidedSearch:
    """Reads results from ledgers that the caller fills. `ask` leaves the position as it is."""

    def __init__(
        self, ledgers: Sequence[Ledger], settings: TabuSettings[Params], entropy: int
    ) -> None:
        self._ledgers, self._ledger = ledgers, ledgers[0]
        self._settings, self._entropy = settings, entropy
        self.cheap: Guides | None = None
        self.budget: Budget | None = None
        self.listed: Listed | None = None
        self.precision: Precision | None = None
        self.position: Position | None = None
        self._path: list[Params] = []
        self._started: dict[int, int] = {}  # This iteration's tickets, with their slots.
        self._n_turns = 0  # The turns of `Policy` that the iterations before it have taken.
        self._cache: tuple[Position, Iteration] | None = None

    def begin(self, ticket: int, slot: int, position: Position | None = None) -> None:
        """Count an evaluation that has started. Pass `position` if it opens a new iteration."""
        if position is not None:
            self._n_turns = self._turns_so_far()
            self.position, self._started = position, {}
            self._path.append(self._ledger.designs[position.current])
        self._started[ticket] = slot

    def opens_iteration(self, space: Space, held: Params) -> bool:
        """Tell whether the next pick starts a new iteration."""
        if (position := self.position) is None or position.space.names != space.names:
            return True
        if position.held != _name_of(held):  # The pool is for other values.
            return True
        length = min(SEED_BLOCK * (1 + position.n_results // _RESULTS_PER_BLOCK), _LONGEST)
        if self.cheap and self.cheap.is_trusted:
            length = min(length, max(1, int(_GUIDED_GROWTH * position.n_results)))
        length = self._settings.budget or length
        if len(self._ledger) == position.n_results:
            length = max(length, _LONGEST)
        return len(self._started) >= length or not position.hyperparameters

    def ask(
        self, space: Space, rng: np.random.Generator, must_repeat: bool, held: Params, afresh: bool
    ) -> Pick:
        """Pick a design. `held` parameters are not searched.

        `afresh` opens an iteration and refits the model, as a change of cheap features requires.
        """
        position, started, earlier = self.position, self._started, self._n_turns
        if position is None or afresh or self.opens_iteration(space, held):
            self._cache, started = self._build(*self._move(space, afresh, held), held), {}
            earlier = self._turns_so_far()
        elif self._cache is None or self._cache[0] != position:
            self._cache = self._build(position, self._surrogate(position), held)
        position, iteration = self._cache
        index, progress = len(started), iteration.progress(started, SEED_BLOCK)
        policy = Policy(iteration, progress, self._settings.rule, self.budget)
        slot = policy.choose(earlier + index, must_repeat, rng)
        block, place = divmod(index, SEED_BLOCK)
        turn = list(started.values())[index - place :].count(slot)
        params = progress.drawn.get(slot) or iteration.params(slot)
        return Pick(
            params, slot, position, block, turn, policy.may_repeat, float(iteration.costs[slot])
        )

    def next_iteration(self, space: Space, held: Params, waiting: Sequence[Params]) -> Iteration:
        """Enter a further iteration, for a batch. The designs `waiting` have no results yet."""
        self.position, surrogate = self._move(space, False, held, len(self._ledger) // SEED_BLOCK)
        return self._build(self.position, surrogate, held, waiting)[1]

    def _turns_so_far(self) -> int:
        """Return where in the cycle of rules the next iteration would start."""
        return self._n_turns + min(len(self._started), self._settings.budget or SEED_BLOCK)

    def _is_unaided(self, iteration: int) -> bool:
        return self.cheap is not None and iteration % _UNAIDED_EVERY == 0

    def _model(
        self, space: Space, size: int, stored: Hyperparameters, best: int | None, unaided: bool
    ) -> Surrogate:
        centres = [] if best is None or len(self._ledgers) > 1 else [best]
        return Surrogate(self._ledgers, space, np.arange(size), stored, centres, not unaided)

    def _surrogate(self, at: Position) -> Surrogate:
        unaided = self._is_unaided(at.iteration)
        return self._model(at.space, at.n_results, at.hyperparameters, at.best, unaided)

    def _move(
        self, space: Space, afresh: bool, held: Params, first: int = 1
    ) -> tuple[Position, Surrogate]:
        """Refresh the model and make the tabu move."""
        ledger, last, size = self._ledger, self.position, len(self._ledger)
        afresh = afresh or last is None or last.space.names != space.names
        stored: Hyperparameters = {}
        fitted_at = size
        if last and not afresh and size < _REFIT_GROWTH * last.fitted_at:
            stored, fitted_at = last.hyperparameters, last.fitted_at
        before, iteration = (last.best, last.iteration + 1) if last else (None, max(first, 1))
        surrogate = self._model(space, size, stored, before, self._is_unaided(iteration))
        # The models with and without cheap features take turns. Keep the idle one's fit too.
        fitted = {**(stored if self.cheap else {}), **surrogate.hyperparameters}

        order = Standings(surrogate, ledger, held, iteration * GOLDEN % 1).designs
        current = best = int(order[0])
        if last is not None and best == before:  # A new best design is the move, even if tabu.
            tried = set(map(ledger.design_of, self._started)) - {best, last.current}
            neighbours = [design for design in order.tolist() if design in tried]
            tabu = self._tabu([ledger.designs[design] for design in neighbours])
            place, _ = choose_move(np.arange(len(tabu), dtype=float), tabu, False)
            current = [best, *neighbours][place]
        position = Position(
            iteration, current, best, size, space, fitted, fitted_at, _name_of(held)
        )
        if best != before and len(self._ledgers) == 1 and not surrogate.holds_all:
            surrogate = self._surrogate(position)  # On the subset that a resumed search would use.
        return position, surrogate

    def _tabu(self, neighbours: Sequence[Params]) -> Mask:
        moves = recent_moves(self._path, self._settings.tenure)
        flags = [
            bool(moves) and self._settings.is_tabu(self._path[-1], n, moves) for n in neighbours
        ]
        return np.array([False, *flags], dtype=bool)

    def _build(
        self, position: Position, surrogate: Surrogate, held: Params, waiting: Sequence[Params] = ()
    ) -> tuple[Position, Iteration]:
        rng = stream(self._entropy, position.iteration, 1)
        turns = self._settings.neighbourhoods
        neighbourhood = turns[(position.iteration - 1) % len(turns)] if turns else None
        ledger, branch = self._ledger, {}
        cheap = None if self._is_unaided(position.iteration) else self.cheap
        options = cheap.features if cheap else None, self.listed, self.precision
        proposals = Proposals(surrogate, ledger, held, *options)
        if position.iteration % _BRANCH_EVERY == 2 and neighbourhood is None:
            branch = rival_branch(proposals, position.best, rng)
        if branch and self.listed and not len(self.listed.having(branch | held)):
            branch = {}
        if branch:
            proposals = Proposals(surrogate, ledger, branch | held, *options)
        standings = Standings(surrogate, ledger, proposals.held, position.iteration * GOLDEN % 1)
        drawing = Drawing(proposals, standings, position.current, rng, waiting)
        cost_model, power = None, 0.0
        if self.budget:
            cost_model = CostModel(
                ledger, surrogate.space, len(surrogate.results), self.budget.total
            )
            # The budget as it stood then, so that a resumed search draws the same pool.
            power = Budget.of(self.budget.total, costs_of(ledger.runs[: position.n_results])).power
        return position, Iteration(
            self._ledgers,
            proposals,
            standings,
            drawing.neighbours(neighbourhood, cheap, cost_model, power),
            cheap=cheap,
            cost_model=cost_model,
            is_rival=bool(branch),
            waiting=waiting,
        )


def _name_of(held: Params) -> int:
    return checksum(held) if held else 0
