"""Keeps the guided tabu search in step with a study."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_budget.samplers._allowed import Allowed
from optuna_budget.samplers._base import Plan
from optuna_budget.samplers._tabu_planner import TabuOptions, TabuPlanner
from optuna_budget.search.cheap.guides import Source
from optuna_budget.search.guided.search import SEED_BLOCK, GuidedSearch, Position
from optuna_budget.space.candidates import Candidates
from optuna_budget.space.conditions import Activity
from optuna_budget.space.dimensions import Params, Space, agree
from optuna_budget.space.rules import keeps_exactly
from optuna_budget.study.history import History
from optuna_budget.study.notes import Note
from optuna_budget.study.untried import MOST_SEARCHED

_FINAL_REPEATS = 0.06  # The final share of `budget`, spent on repeating the best designs.
_MOST_FEATURE_ROWS = 400  # Most feature values (designs times features) back-filled in one note.


class GuidedOptions(NamedTuple):
    """The checked arguments of the guided form."""

    budget: int | None = None
    cost_budget: float | None = None
    n_startup: int | None = None
    deterministic: bool = False
    candidates: Candidates | None = None


class GuidedPlanner(TabuPlanner):
    """Plans the guided search. An iteration's first trial stores the search's `Position`."""

    allowed: Allowed

    def __init__(
        self, history: History, entropy: int, options: TabuOptions, own: GuidedOptions
    ) -> None:
        super().__init__(history, entropy, options)
        self._own, self.cost_budget = own, own.cost_budget
        self._search = GuidedSearch(history.ledgers, self._settings(self.neighbourhoods), entropy)
        self.allowed = Allowed(history, own.candidates)
        self._begun = False
        self._cheap: Source | None = None
        self._pending: dict[int, int] = {}  # Unfinished repeat -> an earlier trial of its design.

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
                self._space,
                stored.get("fit", last.hyperparameters if last else {}),
                stored["fitted_at"],
                stored.get("held", 0),
            )
            self._search.begin(number, note["slot"], position)
        elif note.get("iteration") == iteration:
            self._search.begin(number, note["slot"])

    def finished(self, number: int, note: Note | None, result: int) -> None:
        """Mark the trial as no longer pending. The search reads results from the ledger."""
        self._pending.pop(number, None)

    def use(self, cheap: Source | None) -> None:
        """Let cheap models inform the search."""
        self._cheap, self.allowed.with_traits = cheap, cheap is None

    @property
    def _space(self) -> Space:
        return listed.space if (listed := self.allowed.listed) else self.history.tracker.space

    def ready(self, space: Space) -> GuidedSearch:
        """Return the search, with the costs and the cheap features of all trials, for a batch."""
        self._search.cheap = self._cheap(space) if self._cheap else None
        self._search.budget = self.budget(-1)
        while self._missing_features(space):
            pass
        return self._search

    def is_used_up(self, trial: FrozenTrial, state: TrialState) -> bool:
        """Tell whether every design has been tried, counting the trial that is just ending."""
        tree = self.history.tried.tree
        tree.add(trial, state)
        if not self.neighbourhoods:
            others = self.allowed.untried(trial.params) or tree.untried({}, None)
            return self.history.tried.first_new(others) is None
        designs = list(islice(self._reachable(self._options.start or trial.params), MOST_SEARCHED))
        return len(designs) < MOST_SEARCHED and self.history.tried.first_new(designs) is None

    def plan(self, number: int, rng: np.random.Generator, held: Params) -> Plan:
        """Start up, then search, and repeat the leaders just before the budget ends."""
        start, is_exact = self._options.start, self._own.deterministic
        self.history.declare_exact(is_exact)
        self._search.cheap = self._cheap(self.history.tracker.space) if self._cheap else None
        self._search.budget, self._search.listed = self.budget(number), self.allowed.listed
        if start is not None and not self._begun:
            plan = Plan(start, {"role": "start"}, source="start")
        elif self._can_search(number):
            plan = self._searched(number, rng, held)
        else:
            plan = self.cheapest((self._first(number, rng, turn, held) for turn in count()), number)
            if is_exact and "row" not in plan.note:
                plan.params = self._untried(plan.params, rng, held)
            if self.ledger.find(plan.params) is None:
                plan.block = 0, number // SEED_BLOCK, 0, 0
        if is_exact:
            plan.note["exact"] = True
        return plan

    def _first(self, number: int, rng: np.random.Generator, turn: int, held: Params) -> Plan:
        """Return a trial of the start-up, from the list or within the rules."""
        if self.allowed.table is not None:
            plan = self.allowed.row({}, held, rng, new=True)
            return replace(plan, note=plan.note | {"role": "start"})
        if self.ledger.rules and self.history.tracker.space and not self.neighbourhoods:
            params = self.allowed.start_up(number, self.entropy + turn * 2**32, rng, held)
            return Plan(params, {"role": "start"})
        return self._start_up(number, rng, turn)

    def _can_search(self, number: int) -> bool:
        ledger, space, n_startup = self.ledger, self.history.tracker.space, self._own.n_startup
        if n_startup is None:  # With cheap models, `BAQMSampler` has run the start-up.
            n_startup = 0 if self._search.cheap else min(max(10, 2 * len(space)), 20)
        if self._search.budget and self._search.budget.ends_start_up:
            n_startup = 0
        if number < n_startup or not (space and ledger.n_usable):
            return False
        if self._search.position is not None:
            return True
        reports = ledger.reports()
        varies = any(each.lowest < each.highest for each in self.history.ledgers)
        return (reports.whole | reports.cut_short).sum() >= max(3, n_startup // 2) and bool(
            varies or ledger.constraints or reports.cut_short.any()
        )

    def _searched(self, number: int, rng: np.random.Generator, held: Params) -> Plan:
        ledger, space, budget = self.ledger, self._space, self._own.budget or 0
        is_final = 0 < budget - number <= max(budget * _FINAL_REPEATS, ledger.n_folds)
        afresh = not self._agrees_on_features()
        opens = afresh or self._search.opens_iteration(space, held)
        features = self._missing_features(space) if opens else {}
        params, slot, position, block, turn, may_repeat, cost = self._search.ask(
            space, rng, is_final, held, afresh
        )
        if not may_repeat:
            params = self._untried(params, rng, held)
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
            note["role"] = "confirmation" if is_final else "replication"
        if cheap := self._search.cheap:
            if design is None:
                activity = Activity(ledger.points(space), space.categorical)
                point = activity.mask(space.encode([params]))
                features[str(number)] = cheap.features(point, call=True)[0].tolist()
                note["scored"] = len(space.decode(point[0]))
            rows = np.reshape(list(features.values()), (len(features), 2 * len(cheap.names)))
            note |= {"source": cheap.source, "features": features}
            note["groups"] = dict(zip(features, cheap.groups_of(rows), strict=True))
            if cheap.is_trusted:
                note["trusted"] = True
            if afresh:
                note["feature_names"] = cheap.names
        if self._search.budget:
            note["price"] = cost
        last = self._search.position
        if last is None or position.iteration > last.iteration:
            note["position"] = {
                "current": ledger.ticket_of(position.current),
                "best": ledger.ticket_of(position.best),
                "fitted_at": position.fitted_at,
            }
            if position.held:
                note["position"]["held"] = position.held
            if last is None or position.hyperparameters != last.hyperparameters:
                note["position"]["fit"] = dict(position.hyperparameters)
        seed = position.iteration, block, turn, 0
        return Plan(params, note, seed, self._source, verbatim=design is not None)

    def _agrees_on_features(self) -> bool:
        """Tell whether the stored features come from the cheap models now in use."""
        cheap = self._search.cheap
        return self.history.feature_source == (cheap.source if cheap else None)

    def _missing_features(self, space: Space) -> dict[str, list[float]]:
        """Compute cheap features for the best designs that lack them, and return them by trial.

        The rest wait for a later iteration, so that no note grows with the study.
        """
        ledger, cheap, found = self.ledger, self._search.cheap, {}
        self.history.add_features(cheap.source if cheap else None, {})
        ledger.trusts_features = bool(cheap and cheap.is_trusted)
        if cheap:
            designs = sorted(set(range(len(ledger.designs))).difference(ledger.design_features()))
            first_losses = [ledger.losses[ledger.results_of[design][0]] for design in designs]
            best = np.argsort(first_losses, kind="stable")[: _MOST_FEATURE_ROWS // len(cheap.names)]
            designs = [designs[place] for place in np.sort(best)]
            rows = cheap.features(ledger.points(space)[designs], call=True).tolist()
            found = {str(ledger.ticket_of(d)): row for d, row in zip(designs, rows, strict=True)}
            self.history.add_features(cheap.source, found)
        return found

    def _untried(self, params: Params, rng: np.random.Generator, held: Params) -> Params:
        """Return the design, or the nearest untried one if it has been tried and one is left."""
        others: Iterator[Params] = self.history.tried.tree.untried(params, rng)
        if self.neighbourhoods:
            others = self._reachable(params)
        elif self.allowed.table is not None:
            is_new = self.ledger.find(params) is None
            return params if is_new else self.allowed.row(params, held, rng, new=True).params
        elif held or self.ledger.rules:
            near = (
                each
                for each in islice(others, MOST_SEARCHED)
                if keeps_exactly(self.ledger.rules, each)
            )
            others = (o for o in chain(near, self.allowed.untried({}) or ()) if agree(held, o))
        return self.history.tried.first_new(others) or params
