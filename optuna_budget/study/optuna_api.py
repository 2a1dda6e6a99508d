"""Every use of Optuna's private API, so that a new Optuna version has one place to break."""

from collections.abc import Hashable
from typing import Any

from optuna import Study, Trial
from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.trial import FrozenTrial


def all_trials(study: Study) -> list[FrozenTrial]:
    """Return the trials uncopied, in order. A Hyperband bracket would show only its own."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def study_identity(study: Study) -> tuple[Hashable, object]:
    """Return a key for the study, and the object that must stay alive for the key to hold."""
    return (id(study._storage), study._study_id), study._storage


def write_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    """Store a JSON value on a running trial."""
    study._storage.set_trial_system_attr(trial._trial_id, key, value)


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


def is_retry(trial: FrozenTrial) -> bool:
    """Tell whether the trial repeats a stale one, whose attributes it has inherited."""
    return "failed_trial" in trial.system_attrs
