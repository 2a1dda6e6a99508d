"""What an objective asks of its trial, and says of it."""

import math

import numpy as np
import optuna
import pytest

from optuna_budget import replication_seed, set_stderr
from optuna_budget.study.history import History
from tests.support import SAMPLERS, objective, run, suggest, truth


@pytest.mark.parametrize("seed", [None, 7])
def test_a_finished_trial_runs_again_with_its_own_seed(kind, seed):
    def function(trial):
        set_stderr(trial, 1)
        return truth(suggest(trial)) + np.random.default_rng(replication_seed(trial)).normal()

    study = run(SAMPLERS[kind](seed), function, 25)
    assert [function(trial) for trial in study.trials] == [trial.value for trial in study.trials]


@pytest.mark.parametrize("value", [-1, math.nan, math.inf, "0.1", None, [0.1, 0.2]])
def test_a_bad_standard_error_is_refused(value):
    with pytest.raises(ValueError, match="standard error"):
        set_stderr(optuna.create_study().ask(), value)


def test_a_retry_does_not_inherit_a_standard_error():
    study, history = optuna.create_study(), History(1.0)
    trial = study.ask()
    set_stderr(trial, np.float32(0.5))
    dead = study.tell(trial, state=optuna.trial.TrialState.FAIL)
    optuna.storages.RetryHeartbeatStaleTrialCallback()(study, dead)
    study.optimize(objective, n_trials=1)
    list(history.read(study.trials))
    assert [repr(run.stderr) for run in history.ledger.runs] == ["0.5", "nan"]


@pytest.mark.filterwarnings("ignore:PartialFixedSampler is experimental")
def test_seeds_are_shared_inside_a_partial_sampler_also_if_asked_for_first():
    seeds = []
    sampler = optuna.samplers.PartialFixedSampler({"c": "a"}, SAMPLERS["guided"]())
    run(sampler, lambda trial: seeds.append(replication_seed(trial)) or objective(trial), 40)
    assert len(set(seeds[10:])) < 27  # Of 30. Only a design's repeat needs another.
