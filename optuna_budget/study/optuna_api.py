"""Every use of Optuna's private API, and every difference between its versions."""

import copy
import logging
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from operator import getitem
from typing import Any, NamedTuple

from optuna import Study, Trial
from optuna.distributions import BaseDistribution
from optuna.pruners import BasePruner, NopPruner, WilcoxonPruner
from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.storages import BaseStorage, InMemoryStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

ConstraintsFunc = Callable[[FrozenTrial], Sequence[float]]
OPTIMIZE_MODULE = "optuna.study._optimize"  # A thread that is in it may be running an objective.
_HAS_NAMED_CONSTRAINTS = hasattr(FrozenTrial, "constraints")  # From Optuna 5 on.


def check_study(study: object) -> None:
    """Refuse anything but a study, such as its name or its storage's URL."""
    if not isinstance(study, Study):
        given = type(study).__name__  # Not its value, since a URL may hold a password.
        raise TypeError(
            f"study must be an optuna.Study, got a {given}. Open a stored one with "
            "optuna.load_study(study_name=..., storage=...), or make one from a table with "
            "read_results(table, value, direction=...)."
        )


def check_trial(trial: object) -> None:
    """Refuse anything but a trial."""
    if not hasattr(trial, "suggest_float") or isinstance(trial, type):
        raise TypeError(f"trial must be the objective's argument, got {trial!r}.")


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    """Return a trial's constraints. Those of a `constraints_func` are named by their place."""
    if _HAS_NAMED_CONSTRAINTS:
        return trial.constraints
    attributes = trial.system_attrs  # A table's limits are stored as Optuna 5 stores constraints.
    named = {k.partition(":")[2]: v for k, v in attributes.items() if k.startswith("constraints:")}
    return {str(i): value for i, value in enumerate(attributes.get("constraints") or ())} | named


def store_constraints(
    function: ConstraintsFunc, study: Study, trial: FrozenTrial, state: TrialState
) -> None:
    """Call a `constraints_func` and store its values, as Optuna's samplers do."""
    # Imported late: it goes when Optuna drops `constraints_func`, and the package must still load.
    from optuna.samplers._base import _process_constraints_after_trial

    _process_constraints_after_trial(function, study, trial, state)


def tpe_constraints(function: ConstraintsFunc | None) -> dict[str, Any]:
    """Return the arguments with which TPE heeds the constraints. In Optuna 5 it needs none."""
    return {} if _HAS_NAMED_CONSTRAINTS else {"constraints_func": function}


def prunes_by_instance(study: Study) -> bool:
    """Tell whether the pruner treats each step as a problem instance, as `WilcoxonPruner` does."""
    pruner = study.pruner
    while hasattr(pruner, "_wrapped_pruner"):  # As `PatientPruner` has.
        pruner = pruner._wrapped_pruner
    return isinstance(pruner, WilcoxonPruner)


class Unpruned(NopPruner):
    """Stands in for a pruner. A study that is pickled meanwhile gets that one back."""

    def __init__(self, pruner: BasePruner) -> None:
        self._wrapped_pruner = pruner

    def __reduce__(self) -> tuple[Any, ...]:
        return getitem, ([self._wrapped_pruner], 0)


class TrialView(Trial):
    """The same running trial as another. A subclass can change how it suggests."""

    def __init__(self, trial: Trial) -> None:
        self.__dict__ = vars(trial)


def all_trials(study: Study) -> list[FrozenTrial]:
    """Return all trials, uncopied and in order. Under Hyperband, `get_trials` may show fewer."""
    check_study(study)
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def is_stored(study: Study, trial: FrozenTrial) -> bool:
    """Tell whether a trial is still in the study's database.

    SQLite gives a deleted study's ids to the next, and Optuna's cache then mixes the two.
    """
    storage = getattr(study._storage, "_backend", None)
    storage = storage if isinstance(storage, BaseStorage) else study._storage
    return storage.get_trial(trial._trial_id).datetime_start == trial.datetime_start


def study_of(trials: Iterable[FrozenTrial], directions: Sequence[Any], name: str) -> Study:
    """Return a study in memory with these trials. Unlike `add_trials`, it takes any values."""
    storage = InMemoryStorage()
    ways = [
        way if isinstance(way, StudyDirection) else StudyDirection[way.upper()]
        for way in directions
    ]
    with _quietly():
        study_id = storage.create_new_study(ways, name)
    for trial in trials:
        storage.create_new_trial(study_id, _Shallow(trial))  # type: ignore[arg-type]
    return Study(name, storage)


class _Shallow(NamedTuple):
    """Spares the storage a deep copy of each trial, which would take most of the time."""

    trial: FrozenTrial

    def __deepcopy__(self, memo: object) -> FrozenTrial:
        return copy.copy(self.trial)


def added_trial(
    state: TrialState,
    values: list[float] | None,
    params: dict[str, Any],
    distributions: dict[str, BaseDistribution],
    attributes: dict[str, Any],
    reports: dict[int, float],
) -> FrozenTrial:
    """Return what `create_trial` does, without its slow checks."""
    now = datetime.now()
    end = now if state.is_finished() else None
    return FrozenTrial(
        -1, state, None, now, end, params, distributions, {}, attributes, reports, -1, values=values
    )


def name_metrics(study: Study, names: list[str]) -> None:
    """Name the objectives, where there are several. One name would rename the column `value`."""
    if len(names) > 1:
        with warnings.catch_warnings(action="ignore"):  # The method is experimental.
            study.set_metric_names(names)


@contextmanager
def _quietly() -> Iterator[None]:
    """Keep Optuna from announcing a study that the user did not create."""
    logger, hush = logging.getLogger(InMemoryStorage.__module__), lambda record: False
    logger.addFilter(hush)
    try:
        yield
    finally:
        logger.removeFilter(hush)


def is_optimizing(study: Study) -> bool:
    """Tell whether this thread is inside `study.optimize`, and not under ask and tell."""
    return study._thread_local.in_optimize_loop


def study_identity(study: Study) -> tuple[Hashable, object]:
    """Return a key for the study, and the object that must stay alive for the key to hold."""
    return (id(study._storage), study._study_id), study._storage


def write_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    """Store a JSON value on a running trial."""
    study._storage.set_trial_system_attr(trial._trial_id, key, value)


def study_attr(study: Study, key: str) -> Any:
    """Return a value that is stored on the study, or None."""
    return study._storage.get_study_system_attrs(study._study_id).get(key)


def write_study_attr(study: Study, key: str, value: Any) -> None:
    """Store a JSON value on the study."""
    study._storage.set_study_system_attr(study._study_id, key, value)


def stored_trial(trial: Trial) -> FrozenTrial:
    """Return a running trial as the storage has it now."""
    return trial.storage.get_trial(trial._trial_id)


def preset_params(trial: FrozenTrial) -> dict[str, Any]:
    """Return the values that `enqueue_trial`, or the trial that this one retries, has settled."""
    return {
        **trial.system_attrs.get("fixed_params", {}),
        **(trial.params if is_retry(trial) else {}),
    }


def was_enqueued(trial: FrozenTrial) -> bool:
    """Tell whether some of the trial's parameters are not the sampler's to choose."""
    return bool(preset_params(trial))


def wrapped_sampler(sampler: BaseSampler) -> BaseSampler:
    """Return the sampler inside any `PartialFixedSampler`."""
    while isinstance(sampler, PartialFixedSampler):
        sampler = sampler._base_sampler
    return sampler


def held_params(sampler: BaseSampler) -> dict[str, Any]:
    """Return the values that a `PartialFixedSampler` holds, also as another's successor."""
    if isinstance(sampler, PartialFixedSampler):
        return held_params(sampler._base_sampler) | sampler._fixed_params
    successor = getattr(sampler, "_sampler", None)
    return {} if successor is None else held_params(successor)


def is_retry(trial: FrozenTrial) -> bool:
    """Tell whether the trial repeats a stale one, whose attributes it has inherited."""
    return "failed_trial" in trial.system_attrs


def retried_numbers(trial: FrozenTrial) -> list[int]:
    """Return the stale trials that this one repeats."""
    return trial.system_attrs.get("retry_history", [])


def constraints_func_of(sampler: BaseSampler | None) -> ConstraintsFunc | None:
    """Return the `constraints_func` of a sampler, or of one that it hands its trials to."""
    if sampler is None:
        return None
    sampler = wrapped_sampler(sampler)
    own = getattr(sampler, "_constraints_func", None)
    return own or constraints_func_of(getattr(sampler, "_sampler", None))
