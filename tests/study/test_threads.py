"""BLAS has one thread while we plan, and all of its threads while any objective runs."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import optuna
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import optuna_budget as ob
from tests.support import noise


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture
def watched(monkeypatch):
    """A study, and the numbers of threads that its planning has met."""

    def steps(design):
        in_plans.update(blas_threads())
        return [{"n": design["n"] + step} for step in (-1, 1)]

    in_plans, every = set(), threading.enumerate
    others = set(every()) - {threading.current_thread()}  # Those that other tests have left.
    monkeypatch.setattr(threading, "enumerate", lambda: [t for t in every() if t not in others])
    sampler = ob.TSOCBASampler(seed=0, start={"n": 0}, neighbourhood=steps, n_startup_trials=3)
    with threadpool_limits(2, "blas"):
        yield optuna.create_study(sampler=sampler), in_plans


def distance(trial):
    return abs(trial.suggest_int("n", -999, 999)) + noise(trial)


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_blas_is_limited_while_we_plan_and_never_in_the_objective(watched, n_jobs):
    (study, in_plans), in_objectives = watched, set()

    def function(trial):
        value = distance(trial)
        for _ in range(3):
            in_objectives.update(blas_threads())
            time.sleep(0.001)
        return value

    study.optimize(function, 8, n_jobs=n_jobs)
    assert in_objectives == blas_threads() == {2}
    assert in_plans == {1} or n_jobs > 1


def test_the_limit_spares_an_objective_under_another_sampler(watched):
    (study, in_plans), started, ended = watched, threading.Event(), threading.Event()
    with ThreadPoolExecutor() as pool:
        pool.submit(optuna.create_study().optimize, lambda _: started.set() or ended.wait(60), 1)
        started.wait(60)
        study.optimize(distance, 4)
        ended.set()
    assert in_plans == {2}


def test_an_abandoned_trial_does_not_switch_the_limit_off(watched):
    (study, in_plans), ended = watched, threading.Event()
    threading.Thread(target=ended.wait).start()
    study.ask()
    study.optimize(distance, 4)
    ended.set()
    assert 1 in in_plans
