"""Samplers with short start-ups, and objectives whose true means are known."""

import os

import numpy as np
import optuna
from optuna.storages.journal import JournalFileBackend

from optuna_budget import (
    BAQMSampler,
    LookaheadPartitionSampler,
    OCBASampler,
    QuantilePartitionSampler,
    TSOCBASampler,
    _streams,
)

# Rounding sends a search down another path on another processor. So does this, on any.
if shift := int(os.environ.get("TEST_STREAM_SHIFT", 0)):
    _streams._SPAWN_KEY += (shift,)

STATE = "optuna_budget:state"
TABLE = [{"x": x / 10, "n": n, "c": c} for x in range(11) for n in (1, 3, 6) for c in "ab"]

SAMPLERS = {
    "guided": lambda seed=0: TSOCBASampler(seed=seed),
    "tabu": lambda seed=0: TSOCBASampler(
        seed=seed, guided=False, n_initial_replications=2, trials_per_iteration=14
    ),
    "baqm": lambda seed=0: BAQMSampler(seed=seed),
    "baqm-table": lambda seed=0: BAQMSampler(seed=seed, candidates=TABLE, groups=3),
    "ranking": lambda seed=0: OCBASampler(seed=seed, n_candidates=6, n_initial_replications=2),
    "ranking-table": lambda seed=0: OCBASampler(TABLE[::11], seed=seed, n_initial_replications=2),
    "quantile": lambda seed=0: QuantilePartitionSampler(seed=seed, trials_per_iteration=8),
    "lookahead": lambda seed=0: LookaheadPartitionSampler(seed=seed, budget=40),
}


def suggest(trial):
    trial.suggest_float("x", 0, 1)
    trial.suggest_int("n", 1, 6)
    trial.suggest_categorical("c", ["a", "b"])
    return trial.params


def truth(params):
    return 4 * (params["x"] - 0.3) ** 2 + 0.05 * (params["n"] - 3) ** 2 + 0.3 * (params["c"] == "b")


def noise(trial, stream=0):
    return np.random.default_rng([stream, trial.number]).standard_normal()


def objective(trial):
    return truth(suggest(trial)) + 0.1 * noise(trial)


def run(sampler, function=objective, n_trials=40, **options):
    study = optuna.create_study(sampler=sampler, **options)
    study.optimize(function, n_trials=n_trials, catch=ArithmeticError)
    return study


def params_of(study):
    return [trial.params for trial in study.get_trials(deepcopy=False)]


def notes_of(study):
    return [trial.system_attrs.get(STATE, {}) for trial in study.get_trials(deepcopy=False)]


def open_storage(address):
    if "://" in str(address):
        return str(address)
    return optuna.storages.JournalStorage(JournalFileBackend(str(address)))


def work(kind, address, n_trials):
    """Join the study named after the sampler, as a new worker would."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        study_name=kind,
        storage=open_storage(address),
        sampler=SAMPLERS[kind](),
        load_if_exists=True,
    )
    study.optimize(objective, n_trials=n_trials)
    return study
