"""Trials that fail, hang or die, and studies that other hands have touched."""

import math
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from optuna_budget import TSOCBASampler, rank, recommend
from tests.support import SAMPLERS, noise, objective, params_of, run, suggest, truth

GOOD = 0.55  # A random design scores 0.8 on average.


@pytest.mark.filterwarnings("ignore:The value nan")
@pytest.mark.parametrize("outcome", ["raise", "nan", "prune", "-inf"])
def test_30_percent_of_trials_give_no_value(kind, outcome):
    def flaky(trial):
        value = objective(trial)
        if np.random.default_rng([1, trial.number]).random() > 0.3:
            return value
        if outcome == "prune":
            trial.report(-100, 0)
        if outcome in ("raise", "prune"):
            raise ZeroDivisionError if outcome == "raise" else optuna.TrialPruned
        return float(outcome)

    best = recommend(run(SAMPLERS[kind](), flaky, 70))
    assert truth(best.params) < GOOD
    assert best.mean == pytest.approx(truth(best.params), abs=0.25)


@pytest.mark.parametrize("infinite", [False, True])
@pytest.mark.slow
def test_the_search_leaves_a_region_that_always_fails(kind, infinite):
    def cliff(trial):
        value = objective(trial)
        if trial.params["x"] >= 0.45:  # The best designs lie beyond the edge.
            return value
        return math.inf if infinite else 1 / 0

    study = run(SAMPLERS[kind](), cliff, 150)
    assert recommend(study).params["x"] >= 0.45
    if not kind.startswith("baqm"):  # There, TPE has taken over.
        assert np.mean([params["x"] < 0.45 for params in params_of(study)[-60:]]) < 0.4


def test_every_trial_fails(kind):
    study = run(SAMPLERS[kind](), lambda trial: len(suggest(trial)) / 0, 40)
    assert len({repr(params) for params in params_of(study)}) >= 6
    for report in (recommend, lambda s: rank(s, 2)):
        with pytest.raises(ValueError, match="needs a finished trial"):
            report(study)
    study.optimize(objective, n_trials=80)
    assert truth(recommend(study).params) < GOOD


@pytest.mark.slow
def test_a_trial_left_running_for_ever(kind):
    found = []
    for seed in range(3):
        study = optuna.create_study(sampler=SAMPLERS[kind](seed))
        for _ in range(5):
            suggest(study.ask())
            study.ask()
            study.optimize(objective, n_trials=12)
        found.append(truth(recommend(study).params))
    assert np.mean(found) < GOOD


KILLED = """
import os, signal, optuna
import scipy.optimize, scipy.stats, sklearn.cluster  # Once, and not in every fork.
from tests.support import *
for kind in SAMPLERS:
    if os.fork() == 0:
        storage = optuna.storages.RDBStorage({url!r}, heartbeat_interval=1, grace_period=1)
        study = optuna.load_study(study_name=kind, storage=storage, sampler=SAMPLERS[kind]())

        def die(trial):
            trial.suggest_float("x", 0, 1)
            storage.record_heartbeat(trial._trial_id)
            os.kill(os.getpid(), signal.SIGKILL)

        study.optimize(die, n_trials=1)
    print(os.wait()[1])
"""


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A database with a study of each sampler, whose last trial's worker was killed."""
    path = tmp_path_factory.mktemp("killed") / "studies.db"
    url = f"sqlite:///{path}"
    storage = optuna.storages.RDBStorage(url)
    for kind, make in SAMPLERS.items():
        run(make(), n_trials=12, study_name=kind, storage=storage)
    command = [sys.executable, "-c", KILLED.format(url=url)]
    ends = subprocess.check_output(command, cwd=Path(__file__).parents[2]).split()
    assert list(map(int, ends)) == [signal.SIGKILL] * len(SAMPLERS)
    return path


@pytest.mark.parametrize("retry", [False, True])
@pytest.mark.slow
def test_a_worker_killed_in_mid_trial(killed, retry, tmp_path):
    url = f"sqlite:///{shutil.copy(killed, tmp_path)}"
    storage = optuna.storages.RDBStorage(url)
    if retry:
        time.sleep(2.1)  # Lets the last heartbeat go stale.
        callback = optuna.storages.RetryHeartbeatStaleTrialCallback()
        storage = optuna.storages.RDBStorage(
            url, heartbeat_interval=1, grace_period=1, heartbeat_stale_trial_callback=callback
        )
    for kind, make in SAMPLERS.items():
        study = optuna.load_study(study_name=kind, storage=storage, sampler=make())
        study.optimize(objective, n_trials=12)
        dead, after = study.trials[12:14]
        assert dead.state == (TrialState.FAIL if retry else TrialState.RUNNING)
        assert not retry or after.params["x"] == dead.params["x"]
        assert len(study.get_trials(states=[TrialState.COMPLETE])) == 24
        best = recommend(study)
        assert best.n_replications <= params_of(study).count(best.params)


def test_enqueued_and_added_trials_are_used(kind):
    study, best = run(SAMPLERS[kind](), n_trials=14), {"x": 0.3, "n": 3, "c": "a"}
    study.enqueue_trial({"x": 0.95, "n": 6, "c": "b"})
    study.enqueue_trial({"n": 5})
    study.optimize(objective, n_trials=2)
    assert params_of(study)[14] == {"x": 0.95, "n": 6, "c": "b"}
    assert params_of(study)[15]["n"] == 5
    study.optimize(objective, n_trials=10)
    distributions = study.trials[0].distributions
    for value in (-1.0, -1.1, -0.9):
        study.add_trial(optuna.create_trial(params=best, distributions=distributions, value=value))
    assert recommend(study).params == best
    study.optimize(objective, n_trials=5)


def test_a_study_begun_by_another_sampler(kind):
    study = run(optuna.samplers.TPESampler(seed=0), n_trials=25)
    study.sampler = SAMPLERS[kind]()
    study.optimize(objective, n_trials=30)
    roles = [trial.system_attrs.get("optuna_budget:role") for trial in study.trials]
    assert "start" not in roles
    assert truth(recommend(study).params) < GOOD


def test_partial_fixed_sampler(kind):
    study = run(optuna.samplers.PartialFixedSampler({"c": "b"}, SAMPLERS[kind]()), n_trials=50)
    assert {params["c"] for params in params_of(study)} == {"b"}
    assert truth(recommend(study).params) < GOOD + 0.3


def test_the_search_adapts_to_a_fixed_parameter():
    def valley(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        return 5 * (x - y) ** 2 + y + 0.01 * noise(trial)

    study = run(TSOCBASampler(seed=0), valley, 30)
    study.sampler = optuna.samplers.PartialFixedSampler({"y": 0.8}, study.sampler)
    study.optimize(valley, n_trials=40)
    assert np.median([params["x"] for params in params_of(study)[-20:]]) == pytest.approx(
        0.8, abs=0.1
    )


@pytest.mark.parametrize(
    "pruner",
    [
        optuna.pruners.MedianPruner(),
        optuna.pruners.HyperbandPruner(max_resource=9),
        optuna.pruners.WilcoxonPruner(),
    ],
)
def test_pruners(kind, pruner):
    def stepwise(trial):
        rng = np.random.default_rng(trial.number)
        values = truth(suggest(trial)) + 0.2 * rng.standard_normal(9)
        for step, value in enumerate(values):
            trial.report(value, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return values.mean()

    study = run(SAMPLERS[kind](), stepwise, 50, pruner=pruner, study_name="pruned")
    complete = [trial.params for trial in study.get_trials(states=[TrialState.COMPLETE])]
    best = recommend(study)
    assert len(complete) < 50
    assert 1 <= best.n_replications <= complete.count(best.params)
    assert truth(best.params) < max(GOOD, min(map(truth, complete)) + 0.01)  # Six may all be poor.
