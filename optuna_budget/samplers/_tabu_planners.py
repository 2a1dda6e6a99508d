"""Keeps the two forms of tabu search in step with a study."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from optuna_budget.samplers._base import Plan, Planner
from optuna_budget.samplers._history import History
from optuna_budget.samplers._notes import Note
from optuna_budget.search.guided import GuidedSearch, Position
from optuna_budget.search.neighbours import Neighbourhood, axis_neighbours, random_walk, returns
from optuna_budget.search.space import Params, agree, checksum, design_key
from optuna_budget.search.tabu import RULES, TabuRule, TabuSearch, TabuSettings

_CONFIRMATION_SHARE = 0.06


@dataclass(frozen=True)
class TabuOptions:
    """The checked arguments of `TSOCBASampler`."""

    budget: int | None
    start: Params | None
    neighbourhoods: Sequence[Neighbourhood]
    tabu_rule: TabuRule[Params] | None
    tenure: int
    allocation: str
    n_startup: int | None
    per_iteration: int | None
    n_initial: int
    step: int
    n_recent: int


def _checked(neighbourhood: Neighbourhood, design: Params) -> list[Params]:
    returned = neighbourhood(dict(design))
    found = list(returned) if isinstance(returned, Iterable) else [returned]
    if not all(isinstance(neighbour, Mapping) for neighbour in found):
        raise TypeError(f"neighbourhood must return a list of parameter dicts, got {returned!r}.")
    return [dict(neighbour) for neighbour in found]


class _TabuPlanner(Planner):
    def __init__(self, history: History, entropy: int, options: TabuOptions) -> None:
        super().__init__(history, entropy)
        self._options = options
        self._source = "the neighbourhood's design" if options.neighbourhoods else None
        self._neighbourhoods: list[Neighbourhood] = [
            partial(_checked, function) for function in options.neighbourhoods
        ]

    def _settings(self, neighbourhoods: Sequence[Neighbourhood]) -> TabuSettings[Params]:
        options, tracker = self._options, self.history.tracker
        return TabuSettings(
            neighbourhoods,
            options.tabu_rule or (lambda _, design, moves: returns(tracker.space, design, moves)),
            options.tenure,
            options.n_recent,
            RULES[options.allocation],
            options.n_initial,
            options.per_iteration,
            options.step,
            design_key,
        )

    def _start_up(self, number: int, rng: np.random.Generator) -> Plan:
        """Return a trial for when there is nothing to search from yet."""
        if not self._neighbourhoods:
            return self.space_filling(number)
        whole = len(self._options.start or self.history.tracker.space)
        known = (design for design in reversed(self.ledger.designs) if len(design) >= whole)
        origin = next(known, None) or self._options.start
        if origin is None:
            raise ValueError(
                "A neighbourhood needs a design to start from. Pass start={...} to TSOCBASampler."
            )
        design = random_walk(self._neighbourhoods[0], origin, 20, rng)
        return Plan(design, {"role": "start"}, source=self._source)


class GuidedPlanner(_TabuPlanner):
    """The trial that opens an iteration stores its position."""

    def __init__(self, history: History, entropy: int, options: TabuOptions) -> None:
        super().__init__(history, entropy, options)
        self._search = GuidedSearch(self.ledger, self._settings(self._neighbourhoods), entropy)
        self._begun = False
        self._pending: dict[int, int] = {}  # Unfinished replications, with their designs.

    def started(self, number: int, note: Note) -> None:
        """Enter the iteration that the trial opened, unless another worker's came first."""
        self._begun = True
        last, stored = self._search.position, note.get("position")
        iteration = last.iteration if last else 0
        if "repeats" in note:
            self._pending[number] = note["repeats"]
        if stored is not None and note["iteration"] > iteration:
            current, best = map(self.ledger.design_of, (stored["current"], stored["best"]))
            if current is None or best is None or not self.ledger.n_usable:
                return  # Trials read in one go may name a later trial. The next position serves.
            position = Position(
                note["iteration"],
                current,
                best,
                len(self.ledger),
                self.history.tracker.space,
                stored.get("model", last.hyperparameters if last else {}),
                stored["fitted_at"],
            )
            self._search.begin(number, note["slot"], position)
        elif note.get("iteration") == iteration:
            self._search.begin(number, note["slot"])

    def finished(self, number: int, note: Note | None, result: int) -> None:
        """The search reads results from the ledger."""
        self._pending.pop(number, None)

    def plan(self, number: int, rng: np.random.Generator, held: Params) -> Plan:
        """Start up, then search, and confirm the leaders just before the budget ends."""
        options, ledger, space = self._options, self.ledger, self.history.tracker.space
        if options.start is not None and not self._begun:
            return Plan(options.start, {"role": "start"}, source="start")
        n_startup = (
            min(max(10, 2 * len(space)), 20) if options.n_startup is None else options.n_startup
        )
        informative = ledger.lowest < ledger.highest or ledger.constraints
        if (
            number < n_startup
            or ledger.n_usable < max(3, n_startup // 2)
            or not (informative and space)
        ):
            return self._start_up(number, rng)

        left = (options.budget or 0) - number
        confirm = 0 < left <= (options.budget or 0) * _CONFIRMATION_SHARE
        params, slot, position = self._search.ask(space, rng, confirm, held)
        note: Note = {
            "role": "neighbour",
            "iteration": position.iteration,
            "slot": slot,
            "replication": 0,
        }
        design = ledger.find(params)
        if design is not None:
            params, note["repeats"] = ledger.designs[design], ledger.ticket_of(design)
            waiting = Counter(self._pending.values())[note["repeats"]]
            note["replication"] = len(ledger.results_of[design]) + waiting
            note["role"] = "confirmation" if confirm else "replication"
        last = self._search.position
        if last is None or position.iteration > last.iteration:
            note["position"] = {
                "current": ledger.ticket_of(position.current),
                "best": ledger.ticket_of(position.best),
                "fitted_at": position.fitted_at,
            }
            if last is None or position.hyperparameters != last.hyperparameters:
                note["position"]["model"] = dict(position.hyperparameters)
        block = position.iteration, note["replication"]
        return Plan(params, note, block, self._source, verbatim=design is not None)


class PublishedPlanner(_TabuPlanner):
    """Every trial stores the position, so any one of them can lead a worker to its iteration."""

    def __init__(self, history: History, entropy: int, options: TabuOptions) -> None:
        super().__init__(history, entropy, options)
        self._search: TabuSearch[Params] | None = None
        self._iteration = 0
        self._position: Note = {}
        self._pending: dict[int, int] = {}  # This iteration's unfinished trials, with their slots.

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
        if search is None or not math.isfinite(self.ledger.losses[result]):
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
        """Move if the iteration is spent, then follow Algorithm 2."""
        if self._search is None:
            start = self._first_design()
            if start is None:
                given = self._options.start
                fresh = given is not None and not len(self.ledger)
                return (
                    Plan(given, {"role": "start"}, source="start")
                    if given and fresh
                    else self._start_up(number, rng)
                )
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
        """Return a reference to the design to search from, once there is one."""
        if self._options.start is not None:
            return "start" if self._neighbourhoods or len(self.history.tracker.space) else None
        if not self.ledger.n_usable:
            return None
        return self.ledger.tickets[self.ledger.losses.index(self.ledger.lowest)]

    def _can_move(self, search: TabuSearch[Params]) -> bool:
        # Nobody waits: while most results are still out, the iteration just takes more trials.
        return 2 * len(self._pending) <= search.comparison.spent

    def _move(self, search: TabuSearch[Params], rng: np.random.Generator) -> Note:
        designs = [self.ledger.find(params) for params in search.designs]
        violations = [
            0.0 if design is None else self.ledger.violation(design) for design in designs
        ]
        current, best = search.comparison.move(np.array(violations))
        if not search.comparison.tally.counts[current]:  # All failed, so any way out will do.
            current = int(rng.integers(len(designs)))

        def reference(slot: int) -> int | str | Params:
            design = designs[slot]
            if design is not None:
                return self.ledger.ticket_of(design)
            return self._position["current" if slot else "best"]

        return {"current": reference(current), "best": reference(best)}

    def _enter(self, iteration: int, position: Note) -> None:
        current, best = (self._resolve(position[role]) for role in ("current", "best"))
        if current is None or best is None:
            return
        if self._search is None:
            tracker = self.history.tracker
            default: Neighbourhood = lambda design: axis_neighbours(tracker.space, design)  # noqa: E731
            self._search = TabuSearch(current, self._settings(self._neighbourhoods or [default]))
        else:
            self._search.advance(current, best)
        self._iteration, self._position, self._pending = iteration, position, {}

    def _resolve(self, reference: int | str) -> Params | None:
        if isinstance(reference, str):
            return self._options.start
        design = self.ledger.design_of(reference)
        return None if design is None else self.ledger.designs[design]
