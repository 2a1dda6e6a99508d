"""`suggest_instance`."""

import threading
from weakref import WeakKeyDictionary

from optuna import Study, Trial
from optuna.trial import FrozenTrial

from optuna_budget._checks import check_count
from optuna_budget.samplers._base import PlanningSampler
from optuna_budget.study.instances import Claim, Meetings, claim_of
from optuna_budget.study.notes import INSTANCE_KEY, params_of, write_fact
from optuna_budget.study.optuna_api import (
    all_trials,
    check_trial,
    retried_numbers,
    stored_trial,
    wrapped_sampler,
)

_MOST_INSTANCES = 1_000_000
_meetings = WeakKeyDictionary[Study, Meetings]()
_lock = threading.Lock()


def suggest_instance(trial: Trial, n: int) -> int:
    """Return which of `n` folds, test items or problem instances this trial runs, from 0.

    The aim is then the mean over all of them. Designs that are compared meet the same instances,
    in one shuffled order. No design meets one twice before it has met all `n`. Intervals are for
    further instances like these.

    Example:
        >>> import optuna
        >>> from optuna_budget import OCBASampler, recommend, suggest_instance
        >>> def objective(trial):
        ...     cut = trial.suggest_int("cut", 0, 99)
        ...     return float(suggest_instance(trial, 100) < cut)
        >>> sampler = OCBASampler([{"cut": 10}, {"cut": 90}], seed=0)
        >>> study = optuna.create_study(sampler=sampler, direction="maximize")
        >>> study.optimize(objective, n_trials=40)
        >>> recommend(study).params
        {'cut': 90}

    Args:
        trial: The objective's argument, after all its parameters have been suggested. A finished
            trial gives the instance that it ran.
        n: The number of instances, up to a million. It stays the same throughout a study.
    """
    check_trial(trial)
    if (n := check_count("n", n)) > _MOST_INSTANCES:
        raise ValueError(
            f"suggest_instance takes up to {_MOST_INSTANCES:,} instances, got n={n:,}. Draw one of "
            "so many with replication_seed(trial)."
        )
    if not isinstance(trial, Trial):  # A frozen or fixed trial, re-run outside its study.
        claim = claim_of(trial) if hasattr(trial, "state") else None
        return claim.instance if claim else 0
    stored, sampler = stored_trial(trial), wrapped_sampler(trial.study.sampler)
    shuffle = sampler._entropy(trial.study) if isinstance(sampler, PlanningSampler) else 0
    with _lock:
        meetings = _meetings.setdefault(trial.study, Meetings())
        meetings.read(trials := all_trials(trial.study))
        _check(meetings, stored, n)
        if claim := claim_of(stored):
            return claim.instance
        for earlier in (trials[number] for number in retried_numbers(stored)):
            if (claim := claim_of(earlier)) and params_of(earlier) == params_of(stored):
                write_fact(trial, INSTANCE_KEY, list(claim))
                return claim.instance
        return _claimed(trial, stored, meetings, n, shuffle).instance


def _claimed(trial: Trial, stored: FrozenTrial, meetings: Meetings, n: int, shuffle: int) -> Claim:
    """Store a claim. If another process has just made the same one, take the next.

    Each writes before it reads, so at least one of the two sees the other.
    """
    while True:
        write_fact(trial, INSTANCE_KEY, list(claim := meetings.next_claim(stored, n, shuffle)))
        meetings.read(all_trials(trial.study), besides=stored.number)
        if not meetings.has_taken(stored, claim):
            return claim


def _check(meetings: Meetings, trial: FrozenTrial, n: int) -> None:
    if meetings.first and meetings.first.n != n:
        raise ValueError(
            f"suggest_instance got n={n}, but this study began with n={meetings.first.n}. Means "
            "over different instances cannot be compared. Start a new study, and pass this one as "
            "BAQMSampler(low_fidelity=...)."
        )
    if len(params_of(trial)) in meetings.too_early:
        raise ValueError(
            "Call suggest_instance after all the parameters have been suggested, since the "
            "instance depends on the design."
        )
