"""With about as many values as parameters, a fit can explain the noise away."""

import optuna
import pytest

from optuna_budget import rank
from tests.support import noise, run


@pytest.mark.parametrize(("n_parameters", "n_trials"), [(10, 14), (30, 20)])
@pytest.mark.slow
def test_a_lucky_value_among_few_is_not_taken_for_a_fact(n_parameters, n_trials):
    def slope(params):
        return sum(params.values()) / n_parameters**0.5

    def noisy(trial, stream):
        params = {k: trial.suggest_float(f"x{k}", 0, 1) for k in range(n_parameters)}
        return slope(params) + noise(trial, stream)

    held, widths = 0, []
    for seed in range(80):
        study = run(optuna.samplers.RandomSampler(seed), lambda t, s=seed: noisy(t, s), n_trials)
        top = rank(study, 1)
        held += top[0].interval[0] <= slope(top[0].params) <= top[0].interval[1]
        widths.append(top[0].interval[1] - top[0].interval[0])
        assert "luck cannot be told from merit" in top[0].caveat
    assert held >= 69  # At a true rate of 80%, nine sets of runs in ten have fewer.
    assert sum(widths) / 80 < 3.92  # That of one run, with its noise known.
    study.enqueue_trial(study.best_params)
    study.optimize(lambda trial: noisy(trial, seed), n_trials=1)
    assert not rank(study, 1)[0].caveat
