"""Keeps the published tabu search in step with a study."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optuna_budget.samplers._base import Plan
from optuna_budget.samplers._tabu_planner import TabuOptions, TabuPlanner
from optuna_budget.search.neighbours import axis_neighbours
from optuna_budget.search.tabu import TabuSearch
from optuna_budget.space.dimensions import Key, Params, agree, checksum, design_key
from optuna_budget.study.history import History
from optuna_budget.study.notes import Note


class PublishedOptions(NamedTuple):
    """The checked arguments of the published form, by their names in `TabuSettings`."""

    n_initial: int
    step: int
    n_recent: int


class PublishedPlanner(TabuPlanner):
    """Plans the published search. Each trial stores the position, so any worker can catch up."""

    def __init__(
        self, history: History, entropy: int, options: TabuOptions, own: PublishedOptions
    ) -> None:
        super().__init__(history, entropy, options)
        self._own = own
        self._search: TabuSearch[Params] | None = None
        self._iteration = 0
        self._position: Note = {}
        self._pending: dict[int, int] = {}  # This iteration's unfinished trials, with their slots.
        self._cut_short: dict[Key, list[int]] = {}  # Results that ended with parameters undrawn.

    def started(self, number: int, note: Note) -> None:
        """Move to the trial's iteration if it is a later one, and count the trial in."""
        if note.get("iteration", 0) > self._iteration:
            self._enter(note["iteration"], note["position"])
        if self._search is not None and note.get("iteration") == self._iteration:
            slot = min(note["slot"], len(self._search.designs) - 1)
            self._search.comparison.begin(slot)
            self._pending[number] = slot

    def finished(self, number: int, note: Note | None, result: int) -> None:
        """Credit the result to its design, if that is one of those being compared."""
        planned, search = self._pending.pop(number, None), self._search
        if search is None:
            return
        if not math.isfinite(self.ledger.losses[result]):
            if planned is not None and self.ledger.design_ids[result] != self.ledger.find(
                search.designs[planned]
            ):
                self._cut_short.setdefault(design_key(search.designs[planned]), []).append(result)
            return
        params = self.ledger.designs[self.ledger.design_ids[result]]
        slot = search.slots.get(design_key(params))
        if slot is None and planned is not None and agree(search.designs[planned], params):
            slot = planned  # The objective asked for other conditional parameters than planned.
            search.designs[slot], search.slots[design_key(params)] = params, slot
        if slot is not None:
            search.comparison.tally.add(slot, self.ledger.losses[result])
            search.comparison.tally.attempts[slot] += slot != planned

    def plan(self, number: int, rng: np.random.Generator, held: Params) -> Plan:
        """Move if the iteration's trials are used up, then allocate by the paper's Algorithm 2."""
        if self._search is None:
            start = self._first_design()
            if start is None:
                if self._options.start and not len(self.ledger):
                    return Plan(self._options.start, {"role": "start"}, source="start")
                return self._start_up(number, rng)
            self._enter(1, {"current": start, "best": start})
        elif self._search.iteration_done and self._can_move(self._search):
            self._enter(self._iteration + 1, self._move(self._search, rng))
        assert self._search is not None
        slot = self._search.comparison.choose()
        params, tally = self._search.designs[slot], self._search.comparison.tally
        note = {
            "role": "neighbour" if slot else "best-known",
            "iteration": self._iteration,
            "slot": slot,
            "replication": int(tally.attempts[slot]),
            "position": self._position,
        }
        source = "start" if params == self._options.start else self._source
        filler = checksum(params)
        block = self._iteration, int(tally.attempts[slot])
        return Plan(params, note, block, source, filler, self.ledger.find(params) is not None)

    def _first_design(self) -> int | str | None:
        """Return the design to search from, as a trial number or "start"; None if unknown yet."""
        if self._options.start is not None:
            return "start" if self.neighbourhoods or len(self.history.tracker.space) else None
        ledger = self.ledger
        if not ledger.n_usable:
            return None
        violations = list(map(self._violation, ledger.designs))
        order = np.lexsort((np.array(ledger.losses), np.array(violations)[ledger.design_ids]))
        return next(ledger.tickets[r] for r in order if math.isfinite(ledger.losses[r]))

    def _can_move(self, search: TabuSearch[Params]) -> bool:
        # Nobody waits: while most results are still out, the iteration just takes more trials.
        return 2 * len(self._pending) <= search.comparison.spent

    def _move(self, search: TabuSearch[Params], rng: np.random.Generator) -> Note:
        designs = [self.ledger.find(params) for params in search.designs]
        violations = list(map(self._violation, search.designs))
        current, best = search.comparison.move(np.array(violations))
        if not search.comparison.tally.counts[current]:  # All failed, so any way out will do.
            current = int(rng.integers(len(designs)))

        def reference(slot: int) -> int | str:
            design = designs[slot]
            if design is not None:
                return self.ledger.ticket_of(design)
            return self._position["current" if slot else "best"]

        return {"current": reference(current), "best": reference(best)}

    def _violation(self, params: Params) -> float:
        design, cut_short = self.ledger.find(params), self._cut_short.get(design_key(params), [])
        return 0.0 if design is None else self.ledger.violation(design, cut_short)

    def _enter(self, iteration: int, position: Note) -> None:
        current, best = (self._resolve(position[role]) for role in ("current", "best"))
        if current is None or best is None:
            return
        if self._search is None:
            neighbourhoods = self.neighbourhoods or [self._axis_neighbours]
            settings = replace(self._settings(neighbourhoods), **self._own._asdict())
            self._search = TabuSearch(current, settings)
        else:
            self._search.advance(current, best)
        self._iteration, self._position, self._pending = iteration, position, {}

    def _axis_neighbours(self, design: Params) -> list[Params]:
        return axis_neighbours(self.history.tracker.space, design)

    def _resolve(self, reference: int | str) -> Params | None:
        if isinstance(reference, str):
            return self._options.start
        design = self.ledger.design_of(reference)
        return None if design is None else self.ledger.designs[design]
