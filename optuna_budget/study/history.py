"""Reads a study's trials, each once, into a ledger and a space."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from optuna_budget._arrays import Floats
from optuna_budget.evidence.costs import costs_of
from optuna_budget.evidence.ledger import Ledger, bounded
from optuna_budget.evidence.runs import Run
from optuna_budget.study.contests import Contests
from optuna_budget.study.encoding import SpaceTracker
from optuna_budget.study.instances import claim_of
from optuna_budget.study.notes import (
    COST_KEY,
    PARTIAL_KEY,
    SECONDS_KEY,
    SEED_KEY,
    STATE_KEY,
    STDERR_KEY,
    Note,
    params_of,
    read_fact,
    read_note,
)
from optuna_budget.study.optuna_api import (
    check_study,
    constraints_of,
    preset_params,
    retried_numbers,
)
from optuna_budget.study.order import account, finished_ranges, in_order
from optuna_budget.study.untried import Tried


class Event(NamedTuple):
    """A trial has started under a plan (no result yet), or has finished."""

    number: int
    note: Note | None
    result: int | None


def loss_signs(study: Study) -> list[float]:
    """Return the factor that turns each objective's values into losses."""
    check_study(study)
    return [-1.0 if way == StudyDirection.MAXIMIZE else 1.0 for way in study.directions]


def loss_sign(study: Study, user: str) -> float:
    """Return the one objective's loss sign. With several, raise an error that names `user`."""
    if len(loss_signs(study)) > 1:
        raise ValueError(
            f"{user} needs a single objective, but this is a multi-objective study. Search it "
            "with the guided TSOCBASampler, read it with pareto_front or plots.plot_front, and "
            "check it with confirm; or optimise one value, and pass the others to "
            "trial.set_constraint."
        )
    return loss_signs(study)[0]


class History:
    """A cache of one study. Read in one go or trial by trial, it yields the same events."""

    def __init__(self, *signs: float) -> None:
        self.ledgers = [Ledger() for _ in signs]  # One per objective, numbered alike.
        self.ledger = self.ledgers[0]
        self.tracker = SpaceTracker()
        self.contests = Contests(self.ledger)
        self.tried = Tried()
        self.overlapped = False  # Whether two trials have been seen to run at once.
        self.is_guided = False  # Whether the guided search has planned a trial.
        self.is_priced = False  # Whether a trial was planned under a `cost_budget`.
        self.seed_uses: Counter[tuple[int, int]] = Counter()  # By shared seed and planned design.
        self._signs = signs
        self._notes: dict[int, Note] = {}  # Of unfinished trials.
        self._costs_so_far: dict[int, float] = {}  # What each has declared, or NaN.
        self._n_drawn: dict[int, int] = {}  # How many parameters each unfinished trial has drawn.
        self._seeded: dict[tuple[Any, int | None], int] = {}  # Results by seed and design.
        self._open: list[int] = []  # The numbers of the unfinished trials, ascending.
        self._n_read = 0
        self._longest = 0.0  # Of the trials' seconds.
        self.feature_source: int | None = None  # A checksum that identifies the cheap features.
        self.feature_names: list[str] = []
        self.groups: dict[int, Any] = {}  # By trial, where there are cheap features.
        self.ended: list[FrozenTrial] = []

    def read(self, trials: Sequence[FrozenTrial]) -> Iterator[Event]:
        """Take in what is new. At each event, the ledger holds what came before it."""
        numbers = [*self._open, *range(self._n_read, len(trials))]
        planned: dict[int, Note] = {}
        for number in numbers:
            if number not in self._notes and (note := read_note(trials[number])) is not None:
                planned[number] = note
        finished = [number for number in numbers if trials[number].state.is_finished()]
        self._open, self._n_read = sorted(set(numbers).difference(finished)), len(trials)
        self.overlapped |= len(self._open) > 1
        for number, has_ended in in_order(planned, finished):
            trial = trials[number]
            if has_ended:
                self._n_drawn.pop(number, None)
                self.ended.append(trial)
                self.tracker.add(number, trial.distributions, trial.params)
                self.tried.add(trial, {}, self.tracker.space)
                note = self._notes.pop(number, None)
                result = self._record(trial, note)
                self.contests.follow(number, note, result)
                yield Event(number, note, result)
            else:
                note = self._notes[number] = planned[number]
                if "seed" in note:
                    self.seed_uses[note["seed"], note["design"]] += 1
                self.is_priced |= "planning" in note or "price" in note
                self._adopt(note)
                self.contests.follow(number, note, None)
                yield Event(number, note, None)
                self.tracker.introduce(trial.distributions)
        self._costs_so_far = {number: _declared_cost(trials[number]) for number in self._open}
        for number in self._open:
            trial = trials[number]
            if number in planned or len(trial.params) > self._n_drawn.get(number, 0):
                self._n_drawn[number] = len(trial.params)
                self.tracker.introduce(trial.distributions)
                plan = self._notes.get(number, {}).get("plan", {})
                self.tried.add(trial, plan, self.tracker.space)

    def read_all(self, trials: Sequence[FrozenTrial]) -> None:
        """Take in what is new, for a reader that needs no events."""
        for _ in self.read(trials):
            pass

    def running(self, besides: int) -> list[float]:
        """Return the expected costs of the other unfinished trials that have a plan, or NaN.

        Each is at least what the trial has declared so far.
        """
        return [
            np.fmax(note.get("price", math.nan), self._costs_so_far.get(number, math.nan))
            for number, note in self._notes.items()
            if number != besides
        ]

    def costs(self, besides: int) -> Floats:
        """Return the costs of the finished trials, and then those of `running`."""
        return np.append(costs_of(self.ledger.runs + self.ledger.echoes), self.running(besides))

    def account(self, number: int) -> Note:
        """Return the note fields that record what has been read before planning this trial."""
        return account(number, self._n_read, self._open, len(self._notes))

    def seen(self) -> list[int]:
        """Return the finished trials that have been read, in the form of a note's `seen`."""
        return finished_ranges(self._n_read, self._open)

    def declare_exact(self, exact: bool) -> None:
        """Take the user's word on whether the objective has noise."""
        for ledger in self.ledgers:
            ledger.exact = exact

    def add_features(self, source: int | None, features: Mapping[Any, Sequence[float]]) -> None:
        """Take in cheap features by trial. A new source discards the earlier, incomparable ones."""
        if source != self.feature_source:
            self.feature_source, self.ledger.features, self.groups = source, {}, {}
        self.ledger.features.update({int(number): row for number, row in features.items()})

    def _adopt(self, note: Note) -> None:
        """Apply the study-wide fields of a guided search's note: `exact` and cheap features."""
        if note["method"] == "guided" and note["role"] != "retry":
            self.is_guided = True
            self.declare_exact(note.get("exact", False))
            if "position" in note or "features" in note:
                self.add_features(note.get("source"), note.get("features", {}))
                self.ledger.trusts_features = note.get("trusted", False)
                self.feature_names = note.get("feature_names", self.feature_names)
                self.groups.update({int(n): group for n, group in note.get("groups", {}).items()})

    def _new_constraints(self, trial: FrozenTrial) -> dict[str, float]:
        """Return a trial's constraints, less those inherited by retrying the same design."""
        ledger, constraints = self.ledger, constraints_of(trial)
        for result in map(ledger.result_of, retried_numbers(trial)):
            if result is not None and ledger.design_ids[result] == ledger.find(trial.params):
                constraints = dict(constraints.items() - ledger.constraints_of(result).items())
        return dict(sorted(constraints.items()))

    def _record(self, trial: FrozenTrial, note: Note | None) -> int:
        """Add a finished trial to the ledgers, and return the index of its result."""
        ledger, signs, params = self.ledger, self._signs, params_of(trial)
        # A pruned trial's value is an intermediate one, so it is no evaluation of the design.
        values = trial.values if trial.state == TrialState.COMPLETE else [math.nan] * len(signs)
        if partial := read_fact(trial, PARTIAL_KEY):
            values = np.array(partial, float).tolist()
        losses = [sign * value for sign, value in zip(signs, values, strict=True)]
        if infinite := list(filter(math.isinf, losses)):  # It overrides the other objectives too.
            losses = [max(infinite)] * len(losses)
        if note and note.get("scored") not in (None, len(params.keys() & self.tracker.space.names)):
            ledger.features.pop(trial.number, None)  # A condition was misjudged.
        facts = _run_of(trial, note, self._longest)
        self._longest = max(self._longest, facts.seconds)
        if claim := claim_of(trial):
            facts = replace(facts, seed=claim.instance)
            for each in self.ledgers:
                each.n_instances = claim.n
        # A design can meet one seed twice: an instance comes round again, or two plans end as one
        # when a parameter is inactive. An equal value then only echoes the first.
        seed = (note or {}).get("seed") if facts.seed is None else facts.seed
        is_seeded = seed is not None and all(map(math.isfinite, losses))
        if is_seeded and (earlier := self._seeded.get((seed, ledger.find(params)))) is not None:
            is_same = list(map(bounded, losses)) == [each.losses[earlier] for each in self.ledgers]
            ledger.pairs_vary |= not is_same
            if is_same and not (claim and ledger.pairs_vary):  # Scores of 0 or 1 agree by chance.
                for each in self.ledgers:
                    each.add_echo(trial.number, earlier, facts)
                return earlier
        constraints = self._new_constraints(trial)
        stderrs = read_fact(trial, STDERR_KEY) or [math.nan] * len(signs)
        for each, sign, loss, stderr in zip(self.ledgers, signs, losses, stderrs, strict=True):
            reports = {k: sign * bounded(value) for k, value in trial.intermediate_values.items()}
            run = replace(facts, stderr=stderr, reports=reports)
            result = each.add(trial.number, params, loss, constraints, run)
        if is_seeded:
            self._seeded[seed, ledger.design_ids[result]] = result
        for name, dimension in self.tracker.varying(trial.distributions).items():
            ledger.ranges.setdefault(name, {})[result] = dimension.low, dimension.high
        return result


def is_enqueued(trial: FrozenTrial) -> bool:
    """Tell whether the user chose all of a trial's values."""
    return params_of(trial).keys() <= preset_params(trial).keys()


def _declared_cost(trial: FrozenTrial) -> float:
    cost = read_fact(trial, COST_KEY)
    return cost if isinstance(cost, (int, float)) else math.nan


def _run_of(trial: FrozenTrial, note: Note | None, longest: float) -> Run:
    """Return what a trial's objectives have in common. One from `create_trial` took no time.

    A failed trial that was not timed may have lain dead for a night, so it counts up to `longest`.
    """
    start = trial.datetime_start
    end = trial.datetime_complete
    seconds = read_fact(trial, SECONDS_KEY)
    has_run = start is not None and (trial.duration or STATE_KEY in trial.system_attrs)
    if seconds is None:  # Timestamps allow for a change of the clocks, and `duration` does not.
        seconds = end.timestamp() - start.timestamp() if start and end else 0.0
        seconds = min(seconds, longest) if trial.state == TrialState.FAIL else seconds
    return Run(
        seed=read_fact(trial, SEED_KEY),
        pruned=trial.state == TrialState.PRUNED,
        started=start.timestamp() if start and has_run else math.nan,
        seconds=max(seconds - (note or {}).get("planning", 0), 0.0),
        cost=_declared_cost(trial),
        enqueued=is_enqueued(trial),
        partial=PARTIAL_KEY in trial.system_attrs,
    )
