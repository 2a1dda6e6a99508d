"""`OCBASampler`."""

import math
from typing import Any

import numpy as np

from optuna_budget._checks import check_count, check_indifference, check_optional_count
from optuna_budget.samplers._base import Plan, Planner, PlanningSampler
from optuna_budget.samplers._plan import retried_row, row_plan
from optuna_budget.search.ranking.mocba import choose_for_front
from optuna_budget.search.ranking.top_ranking import TopRanking
from optuna_budget.selection.basis import judge_study
from optuna_budget.selection.judge import Terms
from optuna_budget.selection.short_list import MOST_LISTED, leading
from optuna_budget.space.candidates import Candidates
from optuna_budget.space.designs import Designs, Row
from optuna_budget.space.dimensions import Key, Params, agree, design_key
from optuna_budget.space.rules import broken
from optuna_budget.space.suspects import Suspects
from optuna_budget.study.history import Event, History
from optuna_budget.study.notes import Note
from optuna_budget.study.optuna_api import ConstraintsFunc
from optuna_budget.tables.table import candidates_of

_MEMBERS_PER_NOTE = 100  # Most candidates with earlier trials that one note lists, to stay small.


class OCBASampler(PlanningSampler):
    """Tells which of a short list of designs is best, by repeating those that are close calls.

    A design is one set of parameter values. OCBA is optimal computing budget allocation (here, of
    Xiao, Chen and Lee 2017). Read the study with `recommend`, or with `rank` for the best `m`.
    Constraints come from `trial.set_constraint`, and are judged on their means. With several
    objectives it replicates the designs whose place on the front is in doubt; see `pareto_front`.

    Example:
        >>> import optuna
        >>> from optuna_budget import OCBASampler, rank
        >>> study = optuna.create_study(sampler=OCBASampler([{"x": x} for x in range(4)], m=2))
        >>> study.optimize(lambda trial: -trial.suggest_int("x", 0, 3), n_trials=20)
        >>> [design.params for design in rank(study, 2)]
        [{'x': 3}, {'x': 2}]

    Args:
        candidates: A table or a list of dicts. By default, the study's best designs so far. These
            are then judged on new trials alone, to avoid selection bias. An empty study gets
            space-filling designs.
        m: The number of designs to rank. For one objective.
        seed: Fixes the replication seeds, and the designs for an empty study.
        n_candidates: How many of the study's best designs to take if there are no `candidates`.
            By default 10, or twice `m` if more; 12 with several objectives.
        n_initial_replications: Trials of each design before any is favoured (OCBA's n0).
        indifference: A difference in the objective too small to matter. For one objective.
        constraints_func: As on Optuna's samplers: maps a finished trial to its constraint values.
            A value of at most 0 is feasible. Constraints are judged on their means.
    """

    _method = "ranking"
    _several_objectives = True

    def __init__(
        self,
        candidates: Any = None,
        *,
        m: int = 1,
        seed: int | None = None,
        n_candidates: int | None = None,
        n_initial_replications: int = 5,
        indifference: float = 0.0,
        constraints_func: ConstraintsFunc | None = None,
    ) -> None:
        super().__init__(locals())
        self._table = None if candidates is None else candidates_of(candidates)
        self._arguments["candidates"] = self._table and self._table.source
        self._m = check_count("m", m)
        self._n_leaders = check_optional_count("n_candidates", n_candidates, m)
        self._n_initial = check_count("n_initial_replications", n_initial_replications, 2)
        self._indifference = check_indifference(indifference)
        if candidates is not None and n_candidates is not None:
            raise ValueError("n_candidates counts leading designs. Leave it out with candidates.")

    def _make_planner(self, history: History, entropy: int) -> Planner:
        settings = self._m, self._n_initial, self._indifference
        several = len(history.ledgers) > 1
        if several and (self._m > 1 or self._indifference):
            raise ValueError(
                "m and indifference are for ranking by one objective, but this is a "
                "multi-objective study. Leave them out, and read the result with pareto_front."
            )
        if self._table is None:
            n_leaders = self._n_leaders or (MOST_LISTED if several else max(10, 2 * self._m))
            return _LeaderPlanner(history, entropy, settings, n_leaders)
        return _TablePlanner(history, entropy, settings, self._table)


class _RankingPlanner(Planner):
    """Allocates trials among a list of designs. A slot is an index into that list."""

    retried_fields = ("role", "since", "table", "row", "slot")

    def __init__(self, history: History, entropy: int, settings: tuple[int, int, float]) -> None:
        super().__init__(history, entropy)
        self._settings = settings
        self._use([])

    def _use(self, designs: list[Params]) -> None:
        self._designs = designs
        self._objectives = [TopRanking(len(designs), *self._settings) for _ in self.history.ledgers]
        self._ranking = self._objectives[0]  # It also counts the attempts.
        for objective in self._objectives:
            objective.retired = self._ranking.retired
        self._slots: dict[frozenset[str], dict[Key, list[int]]] = {}
        self._twins: dict[int, list[int]] = {}  # By slot: the slots retired as its duplicates.
        self._pending: dict[int, int] = {}  # The slot of each unfinished trial.
        self._replications = [0] * len(designs)  # By slot: the index of its next shared seed.
        self._credited: set[int] = set()
        self._members: dict[int, int] = {}  # The slot of each ledger design credited with a value.

    def complete(self, preset: Params, rng: np.random.Generator) -> Plan | None:
        slots = [slot for slot, design in enumerate(self._designs) if agree(preset, design)]
        if not slots:
            return None
        slot = min(slots, key=self._ranking.losses.attempts.item)
        return Plan(self._designs[slot], {}, verbatim=True)

    def _begin(self, number: int, slot: int, note: Note) -> None:
        if note["role"] != "enqueued":
            self._pending[number] = slot
            self._ranking.begin(slot)
            self._use_seed(slot, note)

    def _use_seed(self, slot: int, note: Note | None) -> None:
        if note is not None and "replication" in note:
            self._replications[slot] = max(self._replications[slot], note["replication"] + 1)

    def _credit(self, number: int, note: Note | None, result: int) -> bool:
        """Credit a result to its slot. Return False if it has a value but no single slot fits."""
        ledger, ranking = self.ledger, self._ranking
        params, loss = ledger.designs[ledger.design_ids[result]], ledger.losses[result]
        planned, has_value = self._pending.pop(number, None), not math.isnan(loss)
        matches = self._matches(params)
        if planned is not None and agree(params, self._designs[planned]):
            slot = planned
            if has_value:
                # Designs that differ only in parameters that the objective left unused are one.
                slot, *twins = matches or [planned]
                ranking.retired[self._twins.get(slot, [])] = False
                ranking.retired[twins], self._twins[slot] = True, twins
        elif len(live := [match for match in matches if not ranking.retired[match]]) == 1:
            slot = live[0]
        else:
            return not has_value
        self._use_seed(slot, note)
        if result not in self._credited:  # A trial can repeat a result, seed and all.
            self._credited.add(result)
            ranking.begin(slot, has_value and slot != planned)
            ledgers, limits = self.history.ledgers, ledger.constraints_of(result)
            for objective, each in zip(self._objectives, ledgers, strict=True):
                run = each.runs[result]
                objective.tell(slot, each.losses[result], limits, run.seed, run.stderr)
        if has_value:
            self._members[ledger.design_ids[result]] = slot
        return True

    def _matches(self, params: Params) -> list[int]:
        """Return the slots whose designs have all of these values."""
        names = frozenset(params)
        if names not in self._slots:
            self._slots[names] = {}
            for slot, design in enumerate(self._designs):
                if names <= design.keys():
                    key = design_key({name: design[name] for name in names})
                    self._slots[names].setdefault(key, []).append(slot)
        return self._slots[names].get(design_key(params), [])

    def _next(self, since: int, slot: int | None = None) -> tuple[int, Plan]:
        if slot is None:
            several = len(self._objectives) > 1
            self._ranking.most_runs = self.ledger.most_runs
            slot = choose_for_front(self._objectives) if several else self._ranking.choose()
            slot = self._ranking.unspent(slot)
        replication = self._replications[slot]
        pending = np.bincount(list(self._pending.values()), minlength=len(self._designs))
        note = {"role": "candidate", "since": since, "replication": replication}
        note |= {"size": self._ranking.n_running(pending)}
        note |= {"n_initial": self._settings[1]}
        return slot, Plan(self._designs[slot], note, (since, replication, 0))


class _TablePlanner(_RankingPlanner):
    """Ranks the user's candidates, on all the trials that they have."""

    def __init__(
        self, history: History, entropy: int, settings: tuple[int, int, float], table: Candidates
    ) -> None:
        super().__init__(history, entropy, settings)
        self._table = table
        self._names: list[str] | None = None
        self._checksum = sum(table.reference(row)[1] for row in range(len(table))) % 2**32
        self._events: list[Event] = []
        self._n_applied = 0
        self._listed: set[int | None] = set()  # Designs that stored notes show to be candidates.

    def started(self, number: int, note: Note) -> None:
        self._events.append(Event(number, note, None))
        if note.get("table") == self._checksum:
            self._listed.update(map(self.ledger.design_of, note.get("members", ())))

    def finished(self, number: int, note: Note | None, result: int) -> None:
        self._events.append(Event(number, note, result))
        is_ours = note and note.get("table") == self._checksum and note["role"] != "enqueued"
        if is_ours and not math.isnan(self.ledger.losses[result]):
            self._listed.add(self.ledger.design_ids[result])

    def plan(self, number: int, rng: np.random.Generator, held: Params) -> Plan:
        self._catch_up()
        tracker, tried = self.history.tracker, np.flatnonzero(self._ranking.losses.attempts)
        slot, plan = self._next(0, self._suspects.first(tracker.dimensions, tracker.varied, tried))
        row = int(self._rows[slot])
        plan.note |= {"table": self._checksum, "row": self._table.reference(row)}
        plan.source = f"candidate {row}"
        # A candidate with enough earlier trials may never run again. List it, so `rank` finds it.
        means = self._ranking.losses.means
        unlisted = sorted((means[self._members[d]], d) for d in self._members.keys() - self._listed)
        if unlisted:
            plan.note["members"] = [
                self.ledger.ticket_of(design) for _, design in unlisted[:_MEMBERS_PER_NOTE]
            ]
        return plan

    def complete(self, preset: Params, rng: np.random.Generator) -> Plan | None:
        self._catch_up()
        plan = super().complete(preset, rng)
        return row_plan(plan.params) if plan and isinstance(plan.params, Row) else None

    def retry(self, note: Note) -> Plan | None:
        return retried_row(self._table, note, self.history.tracker.dimensions)

    def _catch_up(self) -> None:
        """Apply the new events, or replay them all if the known parameters have changed."""
        dimensions = self.history.tracker.dimensions
        if (names := [dimension.name for dimension in dimensions]) != self._names:
            designs = Designs(self._table, dimensions)
            self._rows, self._slot_of = designs.rows, designs.place_of
            self._suspects = Suspects(designs)
            self._use([designs.row(row) for row in self._rows.tolist()])
            self._names, self._n_applied = names, 0
        for number, note, result in self._events[self._n_applied :]:
            if result is not None:
                self._credit(number, note if note and note.get("since") == 0 else None, result)
                continue
            row = self._table.resolve((note or {}).get("row"))
            if note and row is not None and self._slot_of[row] >= 0:
                self._begin(number, int(self._slot_of[row]), note)
        self._n_applied = len(self._events)


class _LeaderPlanner(_RankingPlanner):
    """Ranks the study's best designs (leaders), chosen anew once another sampler adds designs."""

    def __init__(
        self, history: History, entropy: int, settings: tuple[int, int, float], n_leaders: int
    ) -> None:
        super().__init__(history, entropy, settings)
        self._n_leaders = n_leaders
        self._since: int | None = None  # The trial that chose the current leaders.
        self._n_foreign = 0  # Finite results of trials that this sampler did not plan.

    def started(self, number: int, note: Note) -> None:
        # Of the workers that choose leaders at the same moment, all follow the last.
        is_later = self._since is None or number > self._since
        if "leaders" in note and is_later and note["n_candidates"] == self._n_leaders:
            self._adopt(number, note["leaders"])
        if self._since is not None and note.get("since") == self._since and "slot" in note:
            self._begin(number, min(note["slot"], len(self._designs) - 1), note)

    def finished(self, number: int, note: Note | None, result: int) -> None:
        self._n_foreign += note is None and math.isfinite(self.ledger.losses[result])
        counts = self._since is not None and number >= self._since
        if counts and not self._credit(number, None, result) and note is None:
            self._since = None

    def plan(self, number: int, rng: np.random.Generator, held: Params) -> Plan:
        opening: Note = {}
        if self._since is None:
            ledger, ledgers, space = self.ledger, self.history.ledgers, self.history.tracker.space
            if self._n_foreign < 2 and ledger.n_usable < self._n_leaders:
                return self.space_filling(number)
            ranges, among = self.history.tracker.ranges_today(), ledger.finished_designs()
            among = [d for d in among if not broken(ledger.rules, ledger.designs[d])] or among
            designs = leading(judge_study(ledgers, space, Terms(ranges), among), self._n_leaders)
            opening = {
                "leaders": list(map(ledger.ticket_of, designs)),
                "n_candidates": self._n_leaders,
            }
            self._adopt(number, opening["leaders"])
        assert self._since is not None
        slot, plan = self._next(self._since)
        plan.note |= {"slot": slot, **opening}
        plan.verbatim, plan.filler = True, slot
        return plan

    def complete(self, preset: Params, rng: np.random.Generator) -> Plan | None:
        return None if self._since is None else super().complete(preset, rng)

    def _adopt(self, number: int, leaders: list[int]) -> None:
        designs = [self.ledger.design_of(ticket) for ticket in leaders]
        if None not in designs:
            self._use([self.ledger.designs[design] for design in designs if design is not None])
            self._since = number
            for result, ticket in enumerate(self.ledger.tickets):
                if ticket > number:  # It finished before this plan was made, or read.
                    self._credit(ticket, None, result)
