"""With about as many values as parameters, a fit can explain the noise away."""

from types import SimpleNamespace

import numpy as np
import optuna
import pytest

from optuna_budget import rank
from optuna_budget.model.sampling import draws
from tests.support import noise, run


def test_the_chain_has_the_moments_of_a_normal_and_a_half_normal():
    target = SimpleNamespace(
        units=np.full(400, 3.0),
        bounds=np.array([[-np.inf, np.inf]] * 390 + [[0, np.inf]] * 10),
        cost=lambda x: (x @ x / 2, x),
    )
    states = np.array(draws(target, np.zeros(400)))[4:]
    assert states[:, :390].std() == pytest.approx(3, rel=0.05)
    assert states[:, 390:].min() >= 0
    assert states[:, 390:].mean() == pytest.approx(3 * np.sqrt(2 / np.pi), rel=0.2)


@pytest.mark.parametrize(("n_parameters", "n_trials"), [(10, 14), (80, 40)])
def test_a_lucky_value_among_few_is_not_taken_for_a_fact(n_parameters, n_trials):
    def slope(params):
        return sum(params.values()) / n_parameters**0.5

    def noisy(trial, stream):
        params = {k: trial.suggest_float(f"x{k}", 0, 1) for k in range(n_parameters)}
        return slope(params) + noise(trial, stream)

    held = 0
    for seed in range(16):
        study = run(optuna.samplers.RandomSampler(seed), lambda t, s=seed: noisy(t, s), n_trials)
        top = rank(study, 1)
        held += top[0].interval[0] <= slope(top[0].params) <= top[0].interval[1]
        assert "luck cannot be told from merit" in str(top)
    assert held >= 13
    study.enqueue_trial(study.best_params)
    study.optimize(lambda trial: noisy(trial, seed), n_trials=1)
    assert not rank(study, 1)[0].caveat
