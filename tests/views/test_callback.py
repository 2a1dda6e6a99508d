"""`ShowRecommendation`."""

import dataclasses
import json
import math
import types
from datetime import timedelta

import optuna
import pytest
from optuna.samplers import RandomSampler

from optuna_budget import ShowRecommendation, TSOCBASampler, pareto_front, recommend
from optuna_budget.views import callback
from tests.support import objective, params_of, run


def shown(function, n_trials, every, **options):
    study = optuna.create_study(sampler=TSOCBASampler(seed=0), **options)
    study.optimize(function, n_trials, callbacks=[ShowRecommendation(every)], catch=ArithmeticError)
    return study


def test_it_stores_the_answer_and_leaves_the_search_alone(tmp_path):
    study = shown(objective, 35, 15, storage=f"sqlite:///{tmp_path}/s.db")
    then = run(TSOCBASampler(seed=0), n_trials=30)
    fields = json.loads(json.dumps(dataclasses.asdict(recommend(then))))
    assert study.user_attrs["recommendation"] == fields and params_of(study)[:30] == params_of(then)
    n_repeats, line = (
        30 - len(set(map(repr, params_of(then)))),
        study.user_attrs["recommendation summary"],
    )
    assert line.startswith(f"After 30 trials, {n_repeats} of them deliberate repeats") and n_repeats
    assert f"The luckiest value is {then.best_value:.4g}" in line


def test_unknown_figures_and_a_front_are_strict_json():
    def function(trial):
        if trial.number == 0:
            raise ArithmeticError
        return trial.suggest_float("x", 0, 1), len(str(trial.suggest_categorical("c", [math.inf])))

    study = shown(function, 2, 1, directions=["minimize"] * 2)
    (design,) = json.loads(json.dumps(study.user_attrs, allow_nan=False))["recommendation"]["front"]
    assert design["params"] == pareto_front(study)[0].params | {"c": "inf"}
    assert design["stderrs"] == [None, None]


def test_a_failure_is_logged_once_and_ends_nothing(monkeypatch):
    monkeypatch.setattr(optuna.Study, "set_user_attr", lambda *_: 1 / 0)
    monkeypatch.setattr(callback._logger, "warning", (logged := []).append)
    assert len(shown(objective, 5, 1).trials) == 5
    assert len(logged) == 1 and "ZeroDivisionError" in logged[0]
    with pytest.raises(ValueError, match="every"):
        ShowRecommendation(0)


def test_by_default_it_takes_under_a_twentieth_of_the_time(monkeypatch):
    ticks = iter(range(1000))  # On this clock each look takes a second, and so does each trial.
    monkeypatch.setattr(callback, "time", types.SimpleNamespace(perf_counter=lambda: next(ticks)))
    show, study = ShowRecommendation(), run(RandomSampler(0), n_trials=1)
    for _ in range(1000):
        show(study, types.SimpleNamespace(duration=timedelta(seconds=1)))
    assert 30 <= next(ticks) / 2 <= 50
