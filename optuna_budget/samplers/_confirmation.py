"""The sampler, the pruner and the trials that `confirm` uses in place of the study's own."""

import copy
import math
from collections.abc import Callable, Sequence
from operator import getitem
from typing import Any

import numpy as np
from optuna import Study, Trial
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from optuna_budget.samplers._base import Plan, Planner, PlanningSampler
from optuna_budget.search.ranking.next_finalist import N_FIRST, next_finalist, owed_a_run
from optuna_budget.search.ranking.top_ranking import TopRanking
from optuna_budget.selection.by_replication import Replicated
from optuna_budget.selection.certifying import next_to_certify
from optuna_budget.selection.judge import Terms
from optuna_budget.space.dimensions import Dimension, Params, agree, ranges_broken
from optuna_budget.study.contests import CONFIRMATION, Contest
from optuna_budget.study.encoding import NOT_IN_RANGE, dimension_of
from optuna_budget.study.history import History
from optuna_budget.study.notes import UNSTORED_KEY, Note, params_of, restored_values, write_fact
from optuna_budget.study.optuna_api import (
    TrialView,
    constraints_func_of,
    stored_trial,
    was_enqueued,
)


class ConfirmationSampler(PlanningSampler):
    """Runs a confirmation's designs. A study that is pickled meanwhile keeps its own sampler."""

    _method = CONFIRMATION
    _several_objectives = True

    def __init__(
        self,
        sampler: BaseSampler,
        history: History,
        contest: Contest,
        confidence: float,
        end: float,
    ) -> None:
        """Stand in for `sampler`. `history` has read the study, and holds the contest.

        `end` is the number of trials that the study will have, if that is known.
        """
        seed = (sampler._seed if isinstance(sampler, PlanningSampler) else None) or 0
        super().__init__({"seed": seed, "constraints_func": constraints_func_of(sampler)})
        self._replaced = sampler
        self._planner = _ConfirmationPlanner(history, seed, contest, confidence, end)
        self.error = ""  # Set if the objective is not the one that the study ran.

    def __reduce__(self) -> tuple[Any, ...]:
        return getitem, ([self._replaced], 0)

    def _make_planner(self, history: History, entropy: int) -> Planner:
        return self._planner

    def wrapped(self, objective: Callable[[Trial], Any]) -> Callable[[Trial], Any]:
        """Return the objective, on trials that can give a baseline any value."""
        if self._planner.baseline is None:
            return objective
        return lambda trial: objective(_BaselineTrial(trial, self))

    def baseline_of(self, trial: Trial) -> Params:
        """Return the baseline's values if the trial is one of its runs, or else none."""
        plan = self._plan(trial.study, stored_trial(trial))
        is_baseline = plan.note.get("slot") == self._planner.baseline
        return plan.params if is_baseline and plan.note["role"] != "enqueued" else {}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return the design's value. As in `enqueue_trial`, it need not be on the grid."""
        plan = self._plan(study, trial)
        dimension = dimension_of(param_name, param_distribution)
        if param_name not in plan.params:
            plan = Plan(self._planner.filler(param_name, plan), {}, verbatim=True)
        if (value := plan.exact(dimension)) is not NOT_IN_RANGE:
            return value
        number = math.nan
        if param_name in plan.params and dimension.choices is None:
            number = dimension.number(plan.params[param_name])
        is_baseline = plan.note.get("slot", math.nan) == self._planner.baseline
        if dimension.low <= number <= dimension.high or (is_baseline and math.isfinite(number)):
            return plan.params[param_name]
        lacking = f"{plan.params[param_name]!r}" if param_name in plan.params else "no value"
        self._refuse(f"{param_name!r} in {param_distribution}, where the design has {lacking}")
        raise ValueError(self.error)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Set `error` if a trial completed with a set of parameters that is new to the study."""
        with self._lock:
            plan = self._known(study).plans.get(trial.number)
        trial = copy.copy(trial)
        trial.params = params_of(trial)  # For `constraints_func`.
        is_checked = state == TrialState.COMPLETE and not was_enqueued(trial)
        is_finalist = plan is None or plan.note["role"] == "finalist"
        if is_checked and is_finalist and not self._planner.could_ask_for(trial.params, plan):
            self._refuse(f"{sorted(trial.params)} alone, which no earlier trial did")
        super().after_trial(study, trial, state, values)

    def _refuse(self, asked: str) -> None:
        self.error = (
            f"The objective asks for {asked}. confirm repeats earlier designs, so it needs the "
            "objective that ran them, and a baseline needs a value for each of its parameters. If "
            "you have changed the objective, first run a few trials of it with study.optimize."
        )


class _BaselineTrial(TrialView):
    """A trial that also gives the numbers which Optuna refuses, such as 0 on a log scale.

    Such a value is left out of the stored parameters, and kept in an attribute.
    """

    def __init__(self, trial: Trial, sampler: ConfirmationSampler) -> None:
        super().__init__(trial)
        self._confirming, self._unstored = sampler, dict[str, Any]()

    @property
    def params(self) -> Params:
        return super().params | self._unstored

    def suggest_float(
        self, name: str, low: float, high: float, *, step: float | None = None, log: bool = False
    ) -> float:
        if self._is_unstored(dimension_of(name, FloatDistribution(low, high, log, step))):
            return self._unstored[name]
        return super().suggest_float(name, low, high, step=step, log=log)

    def suggest_int(
        self, name: str, low: int, high: int, *step_and_log: Any, **options: Any
    ) -> int:
        kind = dict(zip(("step", "log"), step_and_log, strict=False)) | options
        if self._is_unstored(dimension_of(name, IntDistribution(low, high, **kind))):
            return self._unstored[name]
        return super().suggest_int(name, low, high, **kind)

    def _is_unstored(self, dimension: Dimension) -> bool:
        """Tell whether Optuna would refuse or change the baseline's value, and keep it if so."""
        baseline, name = self._confirming.baseline_of(self), dimension.name
        if name not in baseline:
            return False
        number = dimension.number(baseline[name])
        is_changed = dimension.low == dimension.high and not math.isclose(number, dimension.low)
        if math.isfinite(number) and not is_changed and not (dimension.integer and number % 1):
            return False
        self._unstored[name] = baseline[name]
        write_fact(self, UNSTORED_KEY, self._unstored)
        return True


class _ConfirmationPlanner(Planner):
    """Plans from the contest alone, which the history keeps up to date."""

    retried_fields = ("since", "slot")

    def __init__(
        self, history: History, entropy: int, contest: Contest, confidence: float, end: float
    ) -> None:
        super().__init__(history, entropy)
        self._contest, record, ledger = contest, contest.record, history.ledger
        self._unwritten = {"record": record}
        self._ranges = ranges = history.tracker.ranges_today()
        self._terms, self._end = Terms(ranges, confidence), end
        self._fixed = restored_values(record.get("fixed", {}), ranges)
        self._designs: dict[int, Params] = {}  # By slot.
        self.baseline, values = record.get("baseline", (None, {}))
        if self.baseline is not None:
            self._designs[self.baseline] = restored_values(values, ranges)
        for slot, ticket in record["finalists"]:
            self._designs.setdefault(slot, ledger.designs[ledger.design_of(ticket) or 0])
        whole = np.flatnonzero(ledger.reports().whole).tolist()
        seen = [result for result in whole if contest.has_seen(ledger.tickets[result])]
        seen.sort(key=ledger.losses.__getitem__)
        self._earlier = [ledger.designs[ledger.design_ids[result]] for result in seen]
        self._layouts = {frozenset(design) for design in ledger.designs}

    def started(self, number: int, note: Note) -> None:
        """The contest follows the plans."""

    def finished(self, number: int, note: Note | None, result: int) -> None:
        """The contest follows the results."""

    def filler(self, name: str, plan: Plan) -> Params:
        """Return a value for a parameter that a finalist predates: fixed, or of the best trial."""
        if plan.note.get("slot", math.nan) == self.baseline:
            return {}
        inside = (each for each in self._earlier if not ranges_broken(each, self._ranges))
        return next(({name: d[name]} for d in (self._fixed, *inside) if name in d), {})

    def could_ask_for(self, params: Params, plan: Plan | None) -> bool:
        """Tell whether these are all of a plan's parameters, or those of an earlier trial."""
        is_whole = plan is not None and plan.params.keys() <= params.keys()
        return is_whole or frozenset(params) in self._layouts

    def complete(self, preset: Params, rng: np.random.Generator) -> Plan | None:
        fitting = (design for design in self._designs.values() if agree(preset, design))
        return next((Plan(design, {}, verbatim=True) for design in fitting), None)

    def retry(self, note: Note) -> Plan | None:
        if note.get("since") != self._contest.since or note.get("slot") not in self._designs:
            return None
        return Plan(self._designs[note["slot"]], {}, verbatim=True)

    def plan(self, number: int, rng: np.random.Generator, held: Params) -> Plan:
        slots, contest = list(self._designs), self._contest
        rankings = self._rankings()
        size = rankings[0].n_running()
        place = owed_a_run(rankings[0], None if self.baseline is None else 0)
        if place is None and len(rankings) == 1 and self.ledger.constraints:
            place = self._to_certify(rankings[0])
        slot = slots[
            rankings[0].unspent(
                next_finalist(rankings, self._end - number) if place is None else place
            )
        ]
        replication = contest.entrants[slot].n_seeds
        note: Note = {"role": "baseline" if slot == self.baseline else "finalist", "slot": slot}
        note |= {"since": contest.since, "replication": replication, "n_initial": N_FIRST}
        note |= {"size": size, **self._unwritten}
        self._unwritten = {}
        return Plan(self._designs[slot], note, (contest.since, replication, 0), verbatim=True)

    def _to_certify(self, ranking: TopRanking) -> int | None:
        """Return the place that `next_to_certify` picks. Retire the designs that are not safe."""
        contest = self._contest
        found = (contest.design_of(contest.entrants[slot]) for slot in self._designs)
        designs = np.array([-1 if design is None else design for design in found])
        out = designs[ranking.retired].tolist()
        if not ranking.losses.counts[~ranking.retired].any():
            return None
        judge = Replicated(
            [self.ledger],
            contest.members(),
            self._terms,
            contest.counted(),
            out,
            is_confirmation=True,
        )
        ranking.retired |= np.isin(designs, judge.designs[judge.chances < judge.confidence])
        return (
            None if (design := next_to_certify(judge)) is None else designs.tolist().index(design)
        )

    def _rankings(self) -> list[TopRanking]:
        """Return the runs so far, in a ranking per objective."""
        rankings = [TopRanking(len(self._designs), 1, N_FIRST) for _ in self.history.ledgers]
        for ranking, ledger in zip(rankings, self.history.ledgers, strict=True):
            ranking.retired, ranking.most_runs = rankings[0].retired, self.ledger.most_runs
            for place, slot in enumerate(self._designs):
                entrant = self._contest.entrants[slot]
                ranking.begin(place, len(entrant.results) + len(entrant.pending))
                for result in entrant.results:
                    run, limits = ledger.runs[result], self.ledger.constraints_of(result)
                    ranking.tell(place, ledger.losses[result], limits, run.seed, run.stderr)
        if self.baseline is not None and len(self._designs) > 1:  # It may be unable to win.
            baseline = self._designs[self.baseline]
            if ranges_broken(baseline, self._ranges) or not agree(self._fixed, baseline):
                rankings[0].retired[0] = True
        return rankings
