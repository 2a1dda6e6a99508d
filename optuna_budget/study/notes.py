"""The stored format: what a sampler writes on each trial. See docs/stored-format.md."""

from typing import Any

from optuna import Study, Trial
from optuna.trial import FrozenTrial

from optuna_budget.study.optuna_api import is_retry, stored_trial, write_attr

FORMAT = 1  # The version of the stored format.
STATE_KEY, ROLE_KEY = "optuna_budget:state", "optuna_budget:role"
SEED_KEY, STDERR_KEY = "optuna_budget:seed", "optuna_budget:stderr"
Note = dict[str, Any]


def write_note(study: Study, trial: FrozenTrial, note: Note) -> None:
    """Store the state that samplers read, and a line about it for people."""
    write_attr(study, trial, STATE_KEY, {"format": FORMAT, "trial": trial.number, **note})
    places = [f"{k} {note[k]}" for k in ("group", "iteration", "replication") if k in note]
    write_attr(study, trial, ROLE_KEY, ", ".join([note["role"], *places]))


def read_note(trial: FrozenTrial) -> Note | None:
    """Return the trial's own note.

    A retry inherits the note of the trial that it repeats, and so does a trial copied to another
    number. Such a note describes some other trial's place in the search, so it is ignored.
    """
    note = trial.system_attrs.get(STATE_KEY)
    if note is None:
        return None
    if note["format"] > FORMAT:
        raise ValueError(
            f"Trial {trial.number} was stored in format {note['format']}, but this version of "
            f"optuna-budget reads formats up to {FORMAT}. Upgrade optuna-budget to open the study."
        )
    return note if note["trial"] == trial.number else None


def inherited_note(trial: FrozenTrial) -> Note:
    """Return the note of the trial that this one retries, or an empty one."""
    return trial.system_attrs.get(STATE_KEY, {}) if is_retry(trial) else {}


def write_fact(trial: Trial, key: str, value: Any) -> None:
    """Store a value that the objective declared about its own run: its seed or standard error."""
    write_attr(trial.study, stored_trial(trial), key, {"trial": trial.number, "value": value})


def read_fact(trial: FrozenTrial, key: str) -> Any:
    """Return what `write_fact` stored, or None. A copied trial keeps it; a retry does not."""
    fact = trial.system_attrs.get(key)
    if fact is None or (fact["trial"] != trial.number and is_retry(trial)):
        return None
    return fact["value"]
