"""The stored format: what a sampler writes on each trial. See docs/stored-format.md."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from optuna import Study, Trial
from optuna.trial import FrozenTrial

from optuna_budget._arrays import native
from optuna_budget.space.dimensions import Dimension, Params
from optuna_budget.study.optuna_api import is_retry, stored_trial, write_attr

FORMAT = 1  # The version of the stored format.
STATE_KEY, ROLE_KEY = "optuna_budget:state", "optuna_budget:role"
SEED_KEY, STDERR_KEY = "optuna_budget:seed", "optuna_budget:stderr"
COST_KEY, SECONDS_KEY = "optuna_budget:cost", "optuna_budget:seconds"
PARTIAL_KEY = "optuna_budget:partial"  # The values of a row that lacks some of its results.
INSTANCE_KEY = "optuna_budget:instance"
UNSTORED_KEY = "optuna_budget:params"  # A baseline's values that Optuna refuses to store.
_LONGEST_TEXT = 60  # A categorical choice with more characters is stored by its index.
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
    """Store a value that the objective declared about its own run, such as its cost."""
    write_fact_on(trial.study, stored_trial(trial), key, value)


def write_fact_on(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    """Do as `write_fact`, from a sampler."""
    write_attr(study, trial, key, {"trial": trial.number, "value": value})


def read_fact(trial: FrozenTrial, key: str) -> Any:
    """Return what `write_fact` stored, or None. A copied trial keeps it; a retry does not."""
    fact = trial.system_attrs.get(key)
    if fact is None or (fact["trial"] != trial.number and is_retry(trial)):
        return None
    return fact["value"]


def params_of(trial: FrozenTrial) -> Params:
    """Return the values that a trial's objective was given."""
    unstored = read_fact(trial, UNSTORED_KEY)
    return trial.params | unstored if unstored else trial.params


def stored_values(params: Mapping[str, Any], dimensions: Iterable[Dimension]) -> Note:
    """Return parameter values as JSON. A choice that has no short JSON form is `[its index]`."""
    choices, values = {d.name: d for d in dimensions if d.choices}, dict[str, Any]()
    for name, given in params.items():
        value, place = native(given), choices[name].number(given) if name in choices else math.nan
        is_plain = isinstance(value, (str, int, float, type(None))) and given == given
        if place == place and not (is_plain and len(str(value)) <= _LONGEST_TEXT):
            values[name] = [place]
        elif is_plain:
            values[name] = value
    return values


def restored_values(values: Note, dimensions: Iterable[Dimension]) -> Params:
    """Return the values that `stored_values` kept."""
    known = {dimension.name: dimension for dimension in dimensions}
    return {k: known[k].value(v[0]) if isinstance(v, list) else v for k, v in values.items()}
