"""An objective that is rugged and has almost no noise, as timings of compiled code are."""

import math

import numpy as np
import optuna
import pytest

import optuna_budget as ob
from tests.support import noise, run

Random = optuna.samplers.RandomSampler


def timing(params, seed):
    own = np.random.default_rng([seed, *params.values()]).normal()
    return math.exp(0.03 * sum((v - 4) ** 2 for v in params.values()) + 0.3 * own)


def timed(seed, fails=lambda params: False):
    def function(trial):
        params = {name: trial.suggest_int(name, 0, 9) for name in "abcd"}
        return math.nan if fails(params) else timing(params, seed) * (1 + 0.002 * noise(trial))

    return function


def repeated(study, function, n_repeats):
    for trial in study.get_trials(states=[optuna.trial.TrialState.COMPLETE])[:n_repeats]:
        study.enqueue_trial(trial.params)
    study.optimize(function, n_repeats)
    return study


@pytest.mark.slow
@pytest.mark.parametrize("fails", [lambda p: False, lambda p: (p["a"] + p["b"]) % 3 > 0])
def test_a_few_repeats_that_agree_are_believed(fails):
    lost = []
    for seed in range(24):
        study = repeated(run(Random(seed), timed(seed, fails), 60), timed(seed), 3)
        lost.append(timing(ob.recommend(study).params, seed) / timing(study.best_params, seed))
    assert np.mean(lost) < 1.005


def test_without_a_repeat_the_luckiest_design_is_named_too():
    studies = [run(Random(seed), timed(seed), 40) for seed in range(12)]
    pairs = [(study, ob.recommend(study)) for study in studies]
    differing = [(study, best) for study, best in pairs if best.params != study.best_params]
    assert differing
    for study, best in differing:
        assert ob.recommend(study, deterministic_objective=True).params == study.best_params
        assert f"luckiest one: a={study.best_params['a']}," in best.caveat
        assert f"That is trial {study.best_trial.number}." in best.caveat
    assert sum("no noise" in best.caveat for _, best in pairs) == len(differing)
