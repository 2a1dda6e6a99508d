"""Ranges that follow other parameters, and values that the user enqueues."""

import numpy as np
import optuna
import pytest

from optuna_budget import TSOCBASampler, recommend
from tests.support import SAMPLERS, noise, params_of, run

SHARES = np.array([0.4, 0.3, 0.15, 0.1, 0.05])


def distance(params):
    return np.square([params[f"w{i}"] for i in range(5)] - SHARES).sum()


def shares(trial):
    left = 1.0
    for i in range(4):
        left -= trial.suggest_float(f"w{i}", 0, left)
    trial.suggest_float("w4", left, left)
    return distance(trial.params) + 0.01 * noise(trial)


@pytest.mark.parametrize("kind", ["guided", "baqm", "quantile", "lookahead"])
def test_shares_do_not_pile_up_on_the_end_of_what_is_left(kind):
    study = run(SAMPLERS[kind](), shares, 20)
    assert np.mean([params["w4"] < 1e-5 for params in params_of(study)]) < 0.2


def test_shares_are_found():
    studies = [run(TSOCBASampler(seed=seed), shares, 60) for seed in range(3)]
    assert np.mean([distance(recommend(study).params) for study in studies]) < 0.005


@pytest.mark.parametrize("order", [[1, 0], [0, 1, 0], [1, 0, 1, 0]])
@pytest.mark.parametrize("n_last", [1, 12])
def test_a_range_that_follows_a_choice_is_no_edit(order, n_last):
    def function(trial):
        is_deep = trial.suggest_categorical("deep", [0, 1])
        return abs(trial.suggest_int("depth", 1, 16 if is_deep else 8) - 14) + 0.1 * noise(trial)

    study, turns = (
        optuna.create_study(sampler=optuna.samplers.RandomSampler(0)),
        np.repeat(order, 12),
    )
    for is_deep in turns[: len(turns) - 12 + n_last].tolist():
        study.enqueue_trial({"deep": is_deep})
        study.optimize(function, 1)
    best = recommend(study)
    assert best.params["depth"] > 8
    assert "outside" not in best.caveat


def test_the_rest_of_a_trial_is_planned_for_each_enqueued_value():
    def function(trial):
        heat, dose = (trial.suggest_float(name, 0, 1) for name in ("heat", "dose"))
        return 2 * heat + 6 * (dose - heat) ** 2 + 0.05 * noise(trial)

    def trials(restart):
        study = run(TSOCBASampler(seed=0), function, 20)
        for heat in [0.9, 0.9, 0.5] * 10:
            study.sampler = TSOCBASampler(seed=0) if restart else study.sampler
            study.enqueue_trial({"heat": heat})
            study.optimize(function, 1)
        return params_of(study)

    whole = trials(restart=False)
    assert np.median([abs(params["dose"] - params["heat"]) for params in whole[35:]]) < 0.1
    assert trials(restart=True) == whole
