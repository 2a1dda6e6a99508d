"""`confirm`: re-runs the designs that could be best, without pruning."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from optuna import Study, Trial
from optuna.pruners import NopPruner
from optuna.trial import FrozenTrial

from optuna_budget._checks import check_between, check_count
from optuna_budget._front import read_front
from optuna_budget._reading import Baseline, Reading
from optuna_budget._recommend import read_best
from optuna_budget.samplers._confirming import N_FIRST, ConfirmingSampler
from optuna_budget.selection.finalists import finalists
from optuna_budget.selection.front import MOST_LISTED, front_leaders
from optuna_budget.selection.judge import judge_front
from optuna_budget.space.dimensions import Params, agree
from optuna_budget.study.optuna_api import all_trials, constraints_func_of
from optuna_budget.study.threads import one_blas_thread

_TRIALS_PER_FINALIST = 5  # With one objective, `n_trials` over this is the number of finalists.
_MOST_FINALISTS = 10  # With one objective. More finalists would leave each too few trials.


def confirm(
    study: Study,
    objective: Callable[[Trial], Any],
    n_trials: int,
    *,
    baseline: Baseline | None = None,
    confidence: float = 0.95,
    **options: Any,
) -> Any:
    """Re-run the best designs so far, and return the winner, estimated from the new trials alone.

    A design is one set of parameter values. The study may have used any sampler. The new trials are
    never pruned, and become ordinary trials of the study. A second call straight after the first
    adds trials for the same designs.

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
        baseline: A design to compare with, such as your default: its parameters, or the number of
            a trial. It need not have run. It is returned if it proves best. One objective only.
        confidence: The level of the intervals.
        options: Passed to `study.optimize`, such as `n_jobs`, `timeout` or `catch`.

    Returns:
        The result of `recommend` after the new trials, or of `pareto_front` for several objectives.
    """
    check_between("confidence", confidence, 0, 1)
    check_count("n_trials", n_trials)
    if not callable(objective):
        raise TypeError(f"objective must be the function that the study ran, got {objective!r}.")
    with one_blas_thread():
        reading = Reading(study, "confirm", several=True)
        reading.read(all_trials(study))
        sampler = _sampler_for(study, reading, n_trials, baseline)

    def check_parameters(study: Study, trial: FrozenTrial) -> None:
        """After each trial, raise if the objective asked for other parameters than planned."""
        if sampler.mismatch:
            raise ValueError(sampler.error())

    callbacks, first = (
        [check_parameters, *(options.pop("callbacks", None) or ())],
        len(all_trials(study)),
    )
    before = study.sampler, study.pruner
    try:
        study.sampler, study.pruner = sampler, NopPruner()
        study.optimize(objective, n_trials, callbacks=callbacks, **options)
    finally:
        study.sampler, study.pruner = before
    new = all_trials(study)[first:]
    if new and not any(trial.state.name == "COMPLETE" for trial in new):
        raise ValueError(
            f"None of confirm's {len(new)} trials gave a value. If the objective prunes or refuses "
            "designs that have run before, pass one that runs them."
        )
    if len(study.directions) > 1:
        return read_front(study, "confirm", confidence)
    return read_best(Reading.of(study, "confirm"), confidence, baseline)


def _sampler_for(
    study: Study, reading: Reading, n_trials: int, baseline: Baseline | None
) -> ConfirmingSampler:
    """Return a sampler for the finalists: new ones, or those of a confirmation still current."""
    history, contest = reading.history, reading.contests.current()
    ledgers, space, ledger = history.ledgers, history.tracker.space, history.ledger
    reading.check_has_values()
    if baseline is not None and len(ledgers) > 1:
        raise ValueError("baseline is for one objective. Leave it out to confirm a front.")
    first = [] if baseline is None else [_whole(reading.baseline_params(baseline), reading)]
    members = contest.members() if contest and contest.is_confirmation else []
    if contest and members and not contest.judge(()).has_drifted:
        since, designs = contest.since, members
    else:
        if n_trials < (least := N_FIRST * (3 + len(first))):
            raise ValueError(
                f"n_trials={n_trials} is too few to confirm anything. Pass at least {least}; about "
                "30 serve well."
            )
        since, size = len(all_trials(study)), n_trials // _TRIALS_PER_FINALIST - len(first)
        if len(ledgers) > 1:
            size = min(n_trials // (N_FIRST + 1), MOST_LISTED)
            designs = front_leaders(judge_front(ledgers, space), size)
        else:
            designs = finalists(ledger, space, int(np.clip(size, 2, _MOST_FINALISTS)))
    others = [ledger.designs[design] for design in designs]
    others = [each for each in others if not any(_covers(params, each) for params in first)]
    seed = getattr(study.sampler, "_seed", None)
    return ConfirmingSampler(
        first + others,
        bool(first),
        since,
        seed if isinstance(seed, int) else 0,
        constraints_func_of(study.sampler),
    )


def _covers(baseline: Mapping[str, Any], design: Params) -> bool:
    """Tell whether the baseline has all of the design's parameters, with the same values."""
    return design.keys() <= baseline.keys() and agree(baseline, design)


def _whole(baseline: Params, reading: Reading) -> Params:
    """Return the baseline. Raise if it lacks a parameter that every finished design has."""
    ledger, names = reading.history.ledger, set(reading.history.tracker.space.names)
    for design in np.unique(np.array(ledger.design_ids)[np.isfinite(ledger.losses)]):
        names &= ledger.designs[design].keys()
    if missing := sorted(names - baseline.keys()):
        raise ValueError(f"baseline has no value for {missing}. Give one for each parameter.")
    return baseline
