"""Tabu search whose neighbours are screened by a model, as the paper's section 5.6 suggests.

An iteration refreshes the model, moves, and draws a pool of neighbours. Most of its evaluations
go to neighbours that the model picks, and the rest are replications given out by TS-OCBA.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optuna_budget.allocation import Floats, Ints, Mask
from optuna_budget.knobs import X
from optuna_budget.search.activity import Activity
from optuna_budget.search.ledger import Ledger
from optuna_budget.search.neighbours import descend, random_neighbours, walk_neighbours
from optuna_budget.search.pool import Pool
from optuna_budget.search.space import Params, Space, agree
from optuna_budget.search.surrogate import Hyperparameters, Surrogate
from optuna_budget.search.tabu import TabuSettings, choose_move, recent_moves, shares

_MODEL_SIZE = X("ms", 400)
_N_LEADERS = X("nl", 8)
_N_NEIGHBOURS = X("nn", 120)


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


@dataclass
class _Iteration:
    """The pool of one iteration. Slot 0 is the best-known design."""

    position: Position
    pool: Pool
    points: Floats  # Inactive parameters keep a value, in case they turn out to be active.
    designs: dict[int, Params]  # The slots that have exact parameters, not just a point.
    n_leaders: int
    deterministic: bool
    n_seen: int
    tried: list[int] = field(default_factory=list)

    def params(self, slot: int) -> Params:
        return self.designs.get(slot) or self.position.space.decode(self.points[slot])


class GuidedSearch:
    """Reads results from a ledger that the caller fills. `ask` leaves the position as it is."""

    def __init__(self, ledger: Ledger, settings: TabuSettings[Params], entropy: int) -> None:
        self._ledger, self._settings, self._entropy = ledger, settings, entropy
        self.position: Position | None = None
        self._path: list[Params] = []
        self._started: dict[int, int] = {}  # This iteration's tickets, with their slots.
        self._cache: _Iteration | None = None

    def begin(self, ticket: int, slot: int, position: Position | None = None) -> None:
        """Count an evaluation that has started, and enter the iteration that it opened."""
        if position is not None:
            self.position, self._started = position, {}
            self._path.append(self._ledger.designs[position.current])
        self._started[ticket] = slot

    def ask(
        self, space: Space, rng: np.random.Generator, confirm: bool, held: Params
    ) -> tuple[Params, int, str, Position]:
        """Return a design, its slot, its role, and the position that it was chosen from."""
        position, started = self.position, self._started
        if position is None or self._is_over(position, space):
            self._cache, started = self._build(*self._move(space), held), {}
        elif self._cache is None or self._cache.position != position:
            self._cache = self._build(position, self._surrogate(position), held)
        iteration = self._cache
        self._catch_up(iteration, started)
        pending = Counter(s for t, s in started.items() if self._ledger.design_of(t) is None)

        length = self._length(iteration.position)
        n_replications = int(X("rep", 0.2) * length + 0.5) * (iteration.position.n_results >= X("repfrom", 0))
        if not iteration.deterministic and (confirm or len(started) % length >= length - n_replications):
            slot = self._replicate(iteration, pending, confirm)
            role = "confirmation" if confirm else "replication"
        else:
            slot, role = self._screen(iteration, pending, rng, len(started)), "neighbour"
        return iteration.params(slot), slot, role, iteration.position

    def _is_over(self, position: Position, space: Space) -> bool:
        # With many workers, a pool serves on until there is something new to learn.
        news = len(self._ledger) > position.n_results
        length = self._length(position) if news else max(self._length(position), _N_NEIGHBOURS // 3)
        return len(self._started) >= length or position.space.names != space.names

    def _length(self, position: Position) -> int:
        # Longer iterations keep the model's cost per evaluation level as its size grows.
        return self._settings.budget or min(max(X("len", 5), position.n_results // X("lend", 25)), 60)

    def _surrogate(self, position: Position) -> Surrogate:
        return Surrogate(
            self._ledger, position.space, position.n_results, position.hyperparameters, position.best, _MODEL_SIZE
        )

    def _move(self, space: Space) -> tuple[Position, Surrogate]:
        """Refresh the model and make the tabu move."""
        ledger, last = self._ledger, self.position
        refit = last is None or len(ledger) >= 1.25 * last.fitted_at
        surrogate = Surrogate(
            ledger,
            space,
            len(ledger),
            last.hyperparameters if last else {},
            last.best if last else None,
            _MODEL_SIZE,
            X("steps", 15) * refit,
        )
        designs, merits = surrogate.loss.designs, self._merits(surrogate)
        current = best = int(designs[merits.argmin()])
        if last is not None and X("tabu", 1):
            rows = np.flatnonzero(np.isin(designs, [ledger.design_of(t) or 0 for t in self._started]))
            rows = rows[designs[rows] != last.current]
            rivals = designs[rows][designs[rows] != best]
            tabu = self._tabu([ledger.designs[design] for design in rivals])
            scores = np.append(merits.min(), merits[rows][designs[rows] != best])
            slot, _ = choose_move(scores, tabu, best != last.best)
            current = int(rivals[slot - 1]) if slot else best
        position = Position(
            last.iteration + 1 if last else 1,
            current,
            best,
            len(ledger),
            space,
            surrogate.hyperparameters,
            len(ledger) if refit or last is None else last.fitted_at,
        )
        if len(surrogate.points) > _MODEL_SIZE and (last is None or refit or best != last.best):
            surrogate = self._surrogate(position)  # Its subset follows the best-known design.
        return position, surrogate

    def _merits(self, surrogate: Surrogate) -> Floats:
        """Score the modelled designs. Those outside today's ranges come last."""
        points = surrogate.points[surrogate.loss.designs]
        merits = surrogate.merit(surrogate.loss.process.fitted_means(), points)
        return merits + 1e6 * (np.abs(points - 0.5) > 0.5 + 1e-9).any(axis=1)

    def _tabu(self, neighbours: Sequence[Params]) -> Mask:
        moves = recent_moves(self._path, self._settings.tenure)
        flags = [bool(moves) and self._settings.is_tabu(self._path[-1], n, moves) for n in neighbours]
        return np.array([False, *flags], dtype=bool)

    def _build(self, position: Position, surrogate: Surrogate, held: Params) -> _Iteration:
        """Draw the pool: the leading designs, then new neighbours."""
        rng = np.random.default_rng([self._entropy, position.iteration, 1])
        model, space = surrogate.loss, position.space
        merits = self._merits(surrogate)
        merits[model.designs == position.best] = -np.inf
        if held:
            merits += [1e6 * (not agree(held, self._ledger.designs[d])) for d in model.designs]
        rows = np.argsort(merits, kind="stable")[:_N_LEADERS]
        rows = rows[: max(1, (merits[rows] < 1e5).sum())]
        leaders = model.designs[rows]
        activity = Activity(surrogate.points, space.categorical)
        designs = {slot: self._ledger.designs[design] for slot, design in enumerate(leaders)}

        def score(points: Floats) -> Floats:
            points = activity.mask(points)
            return surrogate.merit(model.process.mean(points), points)

        pins = space.encode([held])[0]
        if self._settings.neighbourhoods:
            turn = (position.iteration - 1) % len(self._settings.neighbourhoods)
            origins = [self._ledger.designs[design] for design in (position.best, position.current)]
            found = walk_neighbours(space, self._settings.neighbourhoods[turn], origins, score, rng)
            designs |= enumerate(found, start=len(leaders))
            points = space.encode(found)
        else:
            points = self._neighbours(space, surrogate.points, position, leaders, lambda p: score(np.where(pins == pins, pins, p)), rng)
        points = np.where(pins == pins, pins, np.vstack([surrogate.points[leaders], points]))
        masked = activity.mask(points)
        masked[: len(leaders)] = points[: len(leaders)]
        _, first = np.unique(np.nan_to_num(masked, nan=-1).round(12).view(f"V{8 * len(space)}"), return_index=True)
        keep = np.union1d(first, np.arange(len(leaders)))
        process = model.process
        deterministic = process.counts.sum() >= len(process.counts) + 3 and process.scatter.max() < 1e-20
        deterministic = deterministic and process.noise < 1e-4
        pool = Pool(surrogate, masked[keep], rows)
        designs = {slot: designs[old] | held for slot, old in enumerate(keep.tolist()) if old in designs}
        return _Iteration(position, pool, points[keep], designs, len(leaders), deterministic, position.n_results)

    def _neighbours(self, space, known, position, leaders, score, rng) -> Floats:
        summit = descend(space, known[position.best], score, rng)
        n = _N_NEIGHBOURS
        centres = np.vstack(
            [
                np.tile(summit, (int(n * X("fs1", 0.5)), 1)),
                np.tile(known[position.current], (int(n * X("fc", 0.25)), 1)),
                known[rng.choice(leaders, int(n * X("fl", 0.1)))],
            ]
        )
        anywhere = space.snap(rng.random((int(n * X("fg", 0.15)), len(space))))
        return np.vstack([summit, random_neighbours(space, centres, rng), anywhere])

    def _catch_up(self, iteration: _Iteration, started: dict[int, int]) -> None:
        """Show the pool the results of its own slots, where they are of the design planned."""
        ledger = self._ledger
        for result in range(iteration.n_seen, len(ledger)):
            slot = started.get(ledger.tickets[result], len(iteration.points))
            params = ledger.designs[ledger.design_ids[result]]
            usable = slot < len(iteration.points) and np.isfinite(ledger.losses[result])
            if usable and agree(iteration.params(slot), params):
                iteration.pool.observe(slot, ledger.losses[result])
                iteration.designs[slot] = params
                if slot not in iteration.tried:
                    iteration.tried.append(slot)
        iteration.n_seen = len(ledger)

    def _screen(self, iteration: _Iteration, pending: Counter[int], rng: np.random.Generator, index: int) -> int:
        """Pick the model's favourite first, then by Thompson sampling."""
        pool = iteration.pool
        if index % X("exp", 10) == 0 and X("exploit", 1):
            scores = pool.merit(pool.means)
            scores[: iteration.n_leaders] += X("expnew", 1e3)
        elif rng.random() < X("kg", 0):
            scores = pool.knowledge(rng)
        else:
            scores = pool.thompson(rng)
        order = np.argsort(scores, kind="stable")
        for slot in order.tolist():
            if pending[slot]:
                continue
            if not iteration.deterministic or self._ledger.find(iteration.params(slot)) is None:
                return slot
        return int(rng.choice(order))

    def _replicate(self, iteration: _Iteration, pending: Counter[int], confirm: bool) -> int:
        """Apply the allocation rule to posterior means, counting what the model knows as runs."""
        pool = iteration.pool
        rivals = range(1, iteration.n_leaders) if confirm else ()
        slots = np.array([0, *sorted({*rivals, *iteration.tried} - {0})])
        tabu = self._tabu([] if confirm else [iteration.params(slot) for slot in slots[1:]])
        means = pool.merit(pool.means)[slots]
        if confirm:
            tabu = np.zeros(len(slots), dtype=bool)
        ratios = shares(self._settings.rule, means, np.full(len(slots), pool.noise), tabu, confirm)
        counts = pool.noise / pool.variances()[slots] + [pending[slot] for slot in slots]
        return int(slots[(ratios * (counts.sum() + 1) - counts).argmax()])
