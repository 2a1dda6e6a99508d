"""`confirm`: re-runs the designs that could be best, without pruning."""

import math
import os
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from optuna import Study, Trial
from optuna.trial import FrozenTrial, TrialState

from optuna_budget._checks import check_optional_count
from optuna_budget.answers.counted_trials import choose_evidence, judge_contest
from optuna_budget.answers.pareto_front import front_of, warn_if_none_feasible
from optuna_budget.answers.reading import Baseline, Reading
from optuna_budget.answers.recommend import best_against, best_of, warn_if_infeasible
from optuna_budget.samplers._confirmation import ConfirmationSampler
from optuna_budget.search.ranking.next_finalist import N_FIRST
from optuna_budget.selection.finalists import finalists
from optuna_budget.selection.short_list import MOST_LISTED
from optuna_budget.space.dimensions import Params, checksum, ranges_broken
from optuna_budget.study.contests import CONFIRMATION, Contest
from optuna_budget.study.notes import Note, stored_values
from optuna_budget.study.optuna_api import Unpruned, held_params
from optuna_budget.study.threads import one_blas_thread

_TRIALS_PER_FINALIST = 5  # With one objective, the trials over this are the number of finalists.
_MOST_FINALISTS = 10  # With one objective. More finalists would leave each too few trials.
_USUAL_TRIALS = 30  # What a time limit is taken to allow, if no trial's duration is known.


def confirm(
    study: Study,
    objective: Callable[[Trial], Any],
    n_trials: int | None = None,
    *,
    timeout: float | None = None,
    baseline: Baseline | None = None,
    fixed: Mapping[str, Any] | None = None,
    confidence: float = 0.95,
    **options: Any,
) -> Any:
    """Re-run the best designs so far, and return the winner, estimated from the new trials alone.

    A design is one set of parameter values. The study may have used any sampler. The new trials are
    never pruned, and become ordinary trials of the study. A second call goes on with the same
    designs, also after an interruption or in another process.

    Example:
        >>> import optuna
        >>> from optuna_budget import confirm
        >>> def objective(trial):
        ...     return trial.suggest_int("n", 0, 9) + 0.1 * (trial.number % 3)
        >>> study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
        >>> study.optimize(objective, n_trials=30)
        >>> best = confirm(study, objective, n_trials=20, baseline={"n": 5})
        >>> best.params, round(best.gain)
        ({'n': 0}, 5)

    Args:
        study: A study with at least one finished trial.
        objective: The function that the study ran.
        n_trials: The trials to spend: at least 6, or 8 with a baseline. About 30 serve well.
        timeout: The seconds after which no further trial starts. Give this, `n_trials`, or both.
        baseline: A design to compare with, such as your default: its parameters, or the number of
            a trial. It need not have run. It is returned if it proves best. One objective only.
        fixed: Parameter values, as a dict. Only designs that have them are run. The values of a
            `PartialFixedSampler` are kept without it.
        confidence: The level of the intervals, and the least chance with which the winner must
            keep its constraints.
        options: Passed to `study.optimize`, such as `n_jobs` or `catch`.

    Returns:
        The result of `recommend` after the new trials, or of `pareto_front` for several objectives.
    """
    check_optional_count("n_trials", n_trials)
    if timeout is not None and not (isinstance(timeout, Real) and float(timeout) >= 0):
        raise ValueError(f"timeout must be a number of seconds, got {timeout!r}.")
    if n_trials is None and timeout in (None, math.inf):
        raise ValueError("confirm needs a limit. Pass n_trials, such as 30, or timeout in seconds.")
    if not callable(objective):
        raise TypeError(f"objective must be the function that the study ran, got {objective!r}.")
    with one_blas_thread():
        reading = Reading(study, "confirm", confidence=confidence, several=True, fixed=fixed)
        reading.held = held_params(study.sampler)
        default = None if baseline is None else _checked_baseline(reading, baseline)
        contest = _continued(reading, default)
        if contest is None:
            _check_enough(n_trials, default is not None)
            contest = _opened(reading, default, n_trials, _worker_seconds(timeout, options))

    _run(reading, contest, objective, n_trials=n_trials, timeout=timeout, **options)
    with one_blas_thread():
        reading.update()
        return _answer(reading, contest, default)


def _answer(reading: Reading, contest: Contest, baseline: Params | None) -> Any:
    if len(reading.ledgers) > 1:
        warn_if_none_feasible(front := front_of(reading, choose_evidence(reading)))
        return front
    if baseline is None:
        best = best_of(reading, choose_evidence(reading))
    else:
        design = contest.design_of(contest.entrants[contest.record["baseline"][0]])
        best = best_against(reading, reading.find(baseline) if design is None else design)
    warn_if_infeasible(best)
    return best


def _run(
    reading: Reading, contest: Contest, objective: Callable[[Trial], Any], **options: Any
) -> None:
    """Run the trials, and give the study its own sampler and pruner back."""
    study, first = reading.study, len(reading.trials)
    end = first + (options["n_trials"] or math.inf)
    sampler = ConfirmationSampler(study.sampler, reading.history, contest, reading.confidence, end)

    def check_objective(study: Study, trial: FrozenTrial) -> None:
        if sampler.error:  # Raised here too, where `catch` cannot hide it.
            raise ValueError(sampler.error)

    callbacks = [check_objective, *(options.pop("callbacks", None) or ())]
    before = study.sampler, study.pruner
    try:
        study.sampler, study.pruner = sampler, Unpruned(study.pruner)
        study.optimize(sampler.wrapped(objective), callbacks=callbacks, **options)
    finally:
        study.sampler, study.pruner = before
    new = study.get_trials(deepcopy=False)[first:]
    if new and not any(trial.state == TrialState.COMPLETE for trial in new):
        raise ValueError(
            f"None of confirm's {len(new)} trials gave a value. If the objective prunes or refuses "
            "designs that have run before, pass one that runs them."
        )


def _continued(reading: Reading, baseline: Params | None) -> Contest | None:
    """Return the latest confirmation, ready to go on, unless the study has changed since."""
    ledger, contests, allowed = reading.ledger, reading.history.contests, set(reading.designs)
    if (contest := contests.latest()) is None or not contest.is_confirmation:
        return None
    members = contest.members()
    if not members.keys() >= set(map(ledger.design_of, contests.strangers(contest))):
        return None
    # Early releases stored no record, so finalists that had not run by then are unknown.
    if "finalists" not in contest.record and contest.n_waiting():
        return None
    if contest.record.get("fixed", {}) != _stored_fixed(reading):
        return None
    if (judge := judge_contest(reading, contest)) is not None and judge.drift:
        return None
    slots = {}
    for slot, entrant in contest.entrants.items():
        design = contest.design_of(entrant)
        if design in allowed and not ranges_broken(ledger.designs[design], reading.ranges):
            slots[design] = slot
    if not slots:
        return None
    seen = contest.record.get("seen", [0, contest.since])
    contest.adopt(
        _record(reading, slots, baseline, contest.record.get("baseline")) | {"seen": seen}
    )
    return contest


def _opened(
    reading: Reading, baseline: Params | None, n_trials: int | None, seconds: float
) -> Contest:
    """Choose the finalists of a new confirmation. `seconds` is the time of all workers together."""
    ledger, judge, n_others = reading.ledger, reading.judge(), int(baseline is not None)
    size = _field_size(reading, n_trials or math.inf, n_others)
    designs = finalists(judge, reading.designs, size, n_trials or _USUAL_TRIALS)
    size = _field_size(
        reading, min(n_trials or math.inf, _affordable(reading, designs, seconds)), n_others
    )
    slots = {design: checksum(ledger.designs[design]) for design in designs[:size]}
    contest = reading.history.contests.open(CONFIRMATION, len(reading.trials))
    contest.adopt(_record(reading, slots, baseline) | {"seen": reading.history.seen()})
    return contest


def _record(
    reading: Reading, slots: dict[int, int], baseline: Params | None, earlier: Any = None
) -> Note:
    """Return the record of a call. `slots` names the finalists. `earlier` is a past baseline."""
    ledger = reading.ledger
    record: Note = {"finalists": [[slot, ledger.ticket_of(d)] for d, slot in slots.items()]}
    if baseline is not None:
        values = stored_values(baseline, reading.ranges)
        same = (slot for d, slot in slots.items() if d == reading.find(baseline))
        unnamed = earlier[0] if earlier and earlier[1] == values else checksum(baseline)
        record["baseline"] = [slot := next(same, unnamed), values]
        if (design := ledger.find(baseline)) is not None and design not in slots:
            record["finalists"].append([slot, ledger.ticket_of(design)])
    if fixed := _stored_fixed(reading):
        record["fixed"] = fixed
    return record


def _stored_fixed(reading: Reading) -> Note:
    return stored_values(reading.held | reading.fixed, reading.ranges)


def _field_size(reading: Reading, n_trials: float, n_others: int) -> int:
    """Return the number of finalists that suits a number of trials, beside a baseline or none."""
    if len(reading.ledgers) > 1:
        return int(np.clip(n_trials / (N_FIRST + 1), 2, MOST_LISTED))
    return int(np.clip(n_trials / _TRIALS_PER_FINALIST - n_others, 2, _MOST_FINALISTS))


def _affordable(reading: Reading, designs: list[int], seconds: float) -> float:
    """Return how many trials of these designs fit in the time, by their earlier durations."""
    if seconds == math.inf:
        return math.inf
    ledger, whole = reading.ledger, reading.ledger.reports().whole
    own = ([ledger.runs[r].seconds for r in ledger.results_of[d] if whole[r]] for d in designs)
    durations = [np.median(each) for each in own if any(each)]
    return seconds / float(np.mean(durations)) if any(durations) else _USUAL_TRIALS


def _worker_seconds(timeout: float | None, options: Mapping[str, Any]) -> float:
    n_jobs = options.get("n_jobs", 1)
    return (
        math.inf if timeout is None else timeout * (n_jobs if n_jobs > 0 else os.cpu_count() or 1)
    )


def _check_enough(n_trials: int | None, has_baseline: bool) -> None:
    if n_trials is not None and n_trials < (least := N_FIRST * (3 + has_baseline)):
        raise ValueError(
            f"n_trials={n_trials} is too few to confirm anything. Pass at least {least}; about 30 "
            "serve well."
        )


def _checked_baseline(reading: Reading, baseline: Baseline) -> Params:
    """Return a baseline's values of the study's parameters. Raise if they cannot be run."""
    if len(reading.ledgers) > 1:
        raise ValueError("baseline is for one objective. Leave it out to confirm a front.")
    given, designs = reading.baseline_params(baseline), reading.ledger.designs
    params = {d.name: given[d.name] for d in reading.ranges if d.name in given}
    if reading.designs and not isinstance(baseline, Mapping):
        return given
    always = set(reading.space.names).intersection(
        *(designs[design] for design in reading.ledger.finished_designs())
    )
    if missing := sorted(always - params.keys()):
        raise ValueError(f"baseline has no value for {missing}. Give one for each parameter.")
    storable = stored_values(params, reading.ranges)
    for d in (each for each in reading.ranges if each.name in params):
        value = params[d.name]
        if d.name not in storable or (d.choices and math.isnan(d.number(value))):
            kind = f"one of {list(d.choices)}" if d.choices else "a number, a text or None"
            raise ValueError(f"baseline has {d.name}={value!r}, which is not {kind}.")
    return params
