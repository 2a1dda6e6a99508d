"""What all samplers share: a cache per study, one plan per trial, and its delivery to Optuna.

A plan is the design chosen for a trial. A note is the record of it that is stored on the trial.
"""

import threading
import time
import warnings
import zlib
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from optuna_budget._checks import check_optional_count
from optuna_budget._old_pickles import upgraded_state
from optuna_budget._streams import stream
from optuna_budget.model.cost_model import CostModel
from optuna_budget.samplers._allowed import Allowed
from optuna_budget.samplers._plan import Plan, restored_plan, retried_row, stored_plan
from optuna_budget.search.guided.pricing import N_DRAWS, Budget
from optuna_budget.search.neighbours import sobol_point
from optuna_budget.space.dimensions import Params, agree, checksum
from optuna_budget.study import threads
from optuna_budget.study.encoding import NOT_IN_RANGE, check_size, dimension_of
from optuna_budget.study.history import History, loss_sign, loss_signs
from optuna_budget.study.notes import Note, inherited_note, write_note
from optuna_budget.study.optuna_api import (
    all_trials,
    held_params,
    preset_params,
    prunes_by_instance,
    store_constraints,
    study_identity,
)
from optuna_budget.study.statement import Statement
from optuna_budget.study.untried import alternatives

_N_CACHED_STUDIES = 8  # Studies whose state one sampler keeps in memory.


class Planner(ABC):
    """One sampler's search state in one study, rebuilt by replaying the study's history."""

    retried_fields: tuple[str, ...] = ()  # Note fields that a retry copies from the original trial.

    cost_budget: float | None = None
    allowed: Allowed | None = None  # For a planner that keeps to rules and a list.

    def __init__(self, history: History, entropy: int) -> None:
        self.history, self.ledger, self.entropy = history, history.ledger, entropy

    @abstractmethod
    def started(self, number: int, note: Note) -> None:
        """Take in the note of a trial that this kind of sampler planned, in any process."""

    @abstractmethod
    def finished(self, number: int, note: Note | None, result: int) -> None:
        """Take in the ledger's result at index `result`. Other samplers' trials have no note."""

    @abstractmethod
    def plan(self, number: int, rng: np.random.Generator, held: Params) -> Plan:
        """Choose the trial's design. `held` has the values that were enqueued or fixed."""

    def complete(self, preset: Params, rng: np.random.Generator) -> Plan | None:
        """Return an allowed design that has the enqueued values, or None to plan as usual."""
        return None

    def retry(self, note: Note) -> Plan | None:
        """Return the plan of a trial to be retried, if its note is enough to restore it."""
        tracker, table = self.history.tracker, self.allowed.table if self.allowed else None
        row = retried_row(table, note, tracker.dimensions)
        return row or restored_plan(note, self.ledger, tracker.space)

    def budget(self, number: int) -> Budget | None:
        """Return the budget of costs as it stands for a trial, if the study has one."""
        if self.cost_budget is None:
            return None
        return Budget.of(self.cost_budget, self.history.costs(besides=number))

    def cheapest(self, plans: Iterable[Plan], number: int) -> Plan:
        """Return the first plan; under a budget of costs, the cheapest of the first few.

        A choice that has never run may be the cheap one. It comes first if it can be paid for.
        """
        if (budget := self.budget(number)) is None:
            return next(iter(plans))
        drawn, space = list(islice(plans, N_DRAWS)), self.history.tracker.space
        points, known = space.encode([plan.params for plan in drawn]), self.ledger.points(space)
        likely, cautious = CostModel(self.ledger, space, len(self.ledger), budget.total)(points)
        is_new = space.categorical & ~np.isnan(points) & (points[:, None] != known).all(axis=1)
        place = np.lexsort((cautious, ~(is_new.any(axis=1) & (likely <= budget.left / 2))))[0]
        if price := float(likely[place]):
            drawn[place].note["price"] = price
        return replace(drawn[place], n_draws=N_DRAWS)

    def space_filling(self, number: int, turn: int = 0) -> Plan:
        """Plan a start-up trial: Sobol point `number`, or an untried design if that was tried.

        Each further `turn` takes the point of another sequence.
        """
        space = self.history.tracker.space
        if not len(space):
            return Plan({}, {"role": "start"})
        params = space.decode(sobol_point(len(space), number, self.entropy + turn * 2**32))
        others = alternatives(space, params, stream(self.entropy, number, 1))
        params = self.history.tried.first_new(others) or params
        # A continuous range that varies is drawn from as it is offered.
        varied = {d.name for d in space.dimensions if not d.step} & self.history.tracker.varied
        return Plan({k: v for k, v in params.items() if k not in varied}, {"role": "start"})


@dataclass
class _Cache:
    planner: Planner
    storage: object  # Held so that Python cannot reuse the `id` in this cache's key.
    birth: tuple[str, Any]  # The study's name, and the start time of its first trial.
    plans: dict[int, Plan] = field(default_factory=dict)
    read_for: int = -1  # The trial for which the study was just read, to save a second read.
    read_at: float = 0.0  # When that read began.


def derive_seed(*parts: int) -> int:
    """Return a seed that NumPy, scikit-learn and C libraries all accept."""
    return int(np.random.SeedSequence([len(parts), *parts]).generate_state(1)[0] >> 1)


def _usable(preset: Params, planner: Planner) -> Params:
    """Return the enqueued values of the parameters that are searched."""
    return {name: preset[name] for name in planner.history.tracker.space.names if name in preset}


def trial_key(study: Study, trial: FrozenTrial) -> Hashable:
    """Return what tells a trial from those of any study."""
    return study_identity(study)[0], trial.number


class PlanningSampler(BaseSampler):
    """Base of the samplers. Each trial's randomness comes from the seed and the trial's number.

    So workers that share a seed still draw different trials, a resumed study goes on as if never
    interrupted, and `reseed_rng` has nothing to do.
    """

    _method: str  # Marks this sampler's notes.
    _several_objectives = False

    def __init__(self, arguments: dict[str, Any]) -> None:
        """Take the public constructor's `locals()`. Unpickling rebuilds the sampler from them."""
        self._arguments = {k: v for k, v in arguments.items() if k not in ("self", "__class__")}
        self._seed = check_optional_count("seed", arguments["seed"], 0)
        self._constraints_func = function = arguments["constraints_func"]
        if function is not None and not callable(function):
            raise TypeError(f"constraints_func must be a function of a trial, got {function!r}.")
        self._caches: dict[Hashable, _Cache] = {}
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, Any]:
        built = vars(self._rebuilt(self._arguments))
        added = {name: value for name, value in vars(self).items() if name not in built}
        return {"arguments": self._arguments, "attributes": added}  # A subclass may add some.

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_seed" in state:
            state = upgraded_state(self._public_class().__name__, state)
        vars(self).update(vars(self._rebuilt(state["arguments"])), **state["attributes"])

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _public_class(self) -> type:
        return next(kind for kind in type(self).__mro__ if kind.__module__ == "optuna_budget")

    def _rebuilt(self, arguments: dict[str, Any]) -> "PlanningSampler":
        with warnings.catch_warnings(action="ignore"):  # The user was warned of these at first.
            return self._public_class()(**arguments)

    @abstractmethod
    def _make_planner(self, history: History, entropy: int) -> Planner:
        """Return the planner of a study that has no trials yet."""

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return every parameter seen so far, conditional ones included."""
        with self._lock:
            start, cache = time.perf_counter(), self._read(study)
            cache.read_for, cache.read_at = trial.number, start
            return cache.planner.history.tracker.distributions

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> Params:
        """Plan the trial, and return the planned values that fit the space as they are."""
        plan = self._plan(study, trial)
        # A rule's parameters go one by one, so that each can make up for those before it.
        ruled = {name for rule in self._known(study).planner.ledger.rules for name in rule.weights}
        search_space = {name: kind for name, kind in search_space.items() if name not in ruled}
        values = {name: plan.exact(dimension_of(name, kind)) for name, kind in search_space.items()}
        return {name: value for name, value in values.items() if value is not NOT_IN_RANGE}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return a parameter that is new, or whose range has changed."""
        plan = self._plan(study, trial)
        turn = trial.number if plan.filler is None else plan.filler
        rng = stream(self._entropy(study), turn, zlib.crc32(param_name.encode()))
        value = plan.value(dimension := dimension_of(param_name, param_distribution), rng)
        with self._lock:
            planner = self._known(study).planner
            is_ruled = any(param_name in rule.weights for rule in planner.ledger.rules)
            if not (planner.allowed and is_ruled and plan.source is None):
                return value
            if param_name not in plan.params:  # Another worker may have learnt further ranges.
                self._read(study)
            drawn = held_params(study.sampler) | preset_params(trial) | trial.params
            wanted = plan.params | drawn | {param_name: value}
            plan.params = planner.allowed.moved(wanted, drawn, dimension)
            return plan.params[param_name]

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        """Note that the objective is about to run."""
        threads.begin_trial(trial_key(study, trial))

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Forget the trial's plan, and store what `constraints_func` says of it."""
        threads.end_trial(trial_key(study, trial))
        with self._lock:
            if cache := self._caches.get(study_identity(study)[0]):
                cache.plans.pop(trial.number, None)
        if self._constraints_func is not None:
            store_constraints(self._constraints_func, study, trial, state)

    def _entropy(self, study: Study) -> int:
        return self._known(study).planner.entropy if self._seed is None else self._seed

    def _known(self, study: Study) -> _Cache:
        """Return the study's cache without looking for new trials."""
        with self._lock:
            return self._caches.get(study_identity(study)[0]) or self._read(study)

    def _read(self, study: Study) -> _Cache:
        signs = loss_signs(study) if self._several_objectives else [loss_sign(study, self._name)]
        trials = all_trials(study)
        if not trials:
            raise ValueError("The study has no trial yet. Run study.optimize first.")
        key, storage = study_identity(study)
        birth = study.study_name, trials[0].datetime_start
        # Take the cache out while it is updated, so that an error cannot leave it half updated.
        cache = self._caches.pop(key, None)
        if cache is None or cache.birth != birth:  # A database can reuse a deleted study's id.
            # Without a seed, a number that differs between studies but not between their workers.
            entropy = zlib.crc32(repr(birth).encode()) if self._seed is None else self._seed
            cache = _Cache(self._make_planner(History(*signs), entropy), storage, birth)
        cache.planner.ledger.by_instance = prunes_by_instance(study)
        cache.planner.ledger.rules = Statement.of(study).rules
        for number, note, result in cache.planner.history.read(trials):
            own = note if note is not None and note["method"] == self._method else None
            if note is not None and cache.planner.allowed:
                cache.planner.allowed.started(note)
            if result is not None:
                cache.planner.finished(number, own, result)
            elif own is not None:
                cache.planner.started(number, own)
        self._caches[key] = cache
        if len(self._caches) > _N_CACHED_STUDIES:
            del self._caches[next(iter(self._caches))]
        return cache

    def _plan(self, study: Study, trial: FrozenTrial) -> Plan:
        with self._lock:
            cache = self._known(study)
            if trial.number in cache.plans:
                return cache.plans[trial.number]
            start = cache.read_at
            if cache.read_for != trial.number:
                start, cache = time.perf_counter(), self._read(study)
            cache.read_for = -1
            planner = cache.planner
            space = planner.history.tracker.space
            check_size(space)
            if planner.allowed:
                planner.allowed.check()

            held = {k: v for k, v in held_params(study.sampler).items() if k in space.names}
            with threads.one_blas_thread(trial_key(study, trial)):
                plan = self._choose(planner, trial, held)
            if planner.cost_budget is not None:
                plan.note["planning"] = round(time.perf_counter() - start, 6)
            cache.plans[trial.number] = plan
            self._store(study, trial, plan, planner)
            return plan

    def _choose(self, planner: Planner, trial: FrozenTrial, held: Params) -> Plan:
        """Plan a trial. A retried or enqueued one gets a design that fits its preset values."""
        old = inherited_note(trial)
        if old.get("method") == self._method and (plan := planner.retry(old)):
            plan.note = {"role": "retry"} | {k: old[k] for k in planner.retried_fields if k in old}
            return plan
        rng, preset = stream(planner.entropy, trial.number), preset_params(trial)
        plan = planner.complete(preset, rng) if preset else None
        plan = plan or planner.plan(trial.number, rng, held | _usable(preset, planner))
        if planner.allowed:
            plan = planner.allowed.kept(plan, held | preset, rng)
        if preset:
            plan.note["role"] = "enqueued"
            plan.note.get("features", {}).pop(str(trial.number), None)  # Not this design's.
            if (
                plan.source
                and plan.params.keys() - preset.keys()
                and not agree(preset, plan.params)
            ):
                warnings.warn(
                    f"Trial {trial.number} came with {preset}, and no allowed design with those "
                    f"values was found. The rest is taken from {plan.source}, so the mix may "
                    "break your rules. Enqueue all the parameters to choose it yourself.",
                    stacklevel=2,
                )
        if preset or not agree(held, plan.params):
            plan.block = None
        return plan

    def _store(self, study: Study, trial: FrozenTrial, plan: Plan, planner: Planner) -> None:
        note = {"method": self._method, **plan.note, **planner.history.account(trial.number)}
        note |= stored_plan(plan, planner.ledger, planner.history.tracker.space)
        if plan.block is None:
            write_note(study, trial, note)
        else:
            seed, design = derive_seed(planner.entropy, *plan.block), checksum(plan.params)
            write_note(study, trial, note | {"seed": seed, "design": design})
            # Two workers can plan one design at the same moment. Under one seed they would return
            # one value twice, which looks like proof that there is no noise. Each writes before it
            # reads, so at least one of them sees the other, and falls back on a seed of its own.
            if (
                planner.history.overlapped
                and self._read(study).planner.history.seed_uses[seed, design] > 1
            ):
                write_note(study, trial, note)
