import math

import numpy as np
import optuna
import pandas as pd
import pytest
from scipy import stats

from optuna_budget import (
    OCBASampler,
    StopAtConfidence,
    TSOCBASampler,
    rank,
    recommend,
    replication_seed,
)
from tests.support import noise, objective, params_of, run, suggest, truth

SIX = [{"n": n} for n in range(6)]


def study_of(values, direction="minimize"):
    study, kind = (
        optuna.create_study(direction=direction),
        optuna.distributions.IntDistribution(0, 99),
    )
    for n, sample in enumerate(values):
        for value in sample:
            study.add_trial(
                optuna.create_trial(params={"n": n}, distributions={"n": kind}, value=value)
            )
    return study


def stairs(trial):
    """Designs 0 and 2 break the constraint."""
    n = trial.suggest_int("n", 0, 5)
    trial.set_constraint("limit", (1 if n in (0, 2) else -1) + noise(trial, 1))
    return n + noise(trial)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_clear_winner_gets_students_interval(sign):
    sample = [1.0, 1.4, 0.7, 1.1, 0.9, 1.3]
    values = sign * np.array([[5, 5.5, -1, 9, 9, 8], sample, np.add(sample, 9)])
    best = recommend(study_of(values, "minimize" if sign > 0 else "maximize"), confidence=0.9)
    assert (best.params, best.n_replications, best.basis) == ({"n": 1}, 6, "replications")
    assert best.stderr == pytest.approx(stats.sem(sample))
    assert best.interval == pytest.approx(
        stats.t.interval(0.9, 5, sign * np.mean(sample), stats.sem(sample))
    )


def test_the_interval_allows_for_the_pick():
    rng = np.random.default_rng(0)
    picks = [recommend(study_of(rng.normal(size=(20, 8)))) for _ in range(100)]
    assert np.mean([best.interval[0] < 0 < best.interval[1] for best in picks]) >= 0.9
    assert np.mean([abs(best.mean) < 2.36 * best.stderr for best in picks]) < 0.8


@pytest.mark.slow
def test_a_study_without_replications_gets_a_model():
    studies = [
        run(
            optuna.samplers.RandomSampler(s),
            lambda t, s=s: objective(t) + 0.3 * noise(t, s + 1),
            100,
        )
        for s in range(20)
    ]
    picks = list(map(recommend, studies))
    assert {best.basis for best in picks} == {"model"}
    assert sum(truth(best.params) for best in picks) < 0.8 * sum(
        truth(s.best_params) for s in studies
    )
    assert sum(best.interval[0] < truth(best.params) < best.interval[1] for best in picks) >= 17


def test_noise_that_is_small_beside_the_range_is_still_noise():
    def function(trial, seed):
        return 300 * (trial.suggest_float("x", 0, 1) - 0.3) ** 2 + noise(trial, seed)

    for seed in range(4):
        study = run(optuna.samplers.RandomSampler(seed), lambda t, s=seed: function(t, s), 200)
        best = recommend(study)
        assert best.mean == pytest.approx(300 * (best.params["x"] - 0.3) ** 2, abs=0.5)


@pytest.mark.slow
def test_more_designs_than_the_model_holds():
    study = run(optuna.samplers.RandomSampler(0), n_trials=1200)
    best = recommend(study)
    assert truth(best.params) < 0.01
    assert best.interval[0] < truth(best.params) < best.interval[1]


def test_too_few_trials_give_no_interval():
    best = recommend(study_of([[3.0], [1.0], [2.0]]))
    assert (best.mean, best.stderr, best.interval) == (1, math.inf, (-math.inf, math.inf))
    assert "no interval" in repr(best)


def test_equal_values_by_chance_are_not_certainty():
    best = recommend(study_of([[0] * 5, [0, 1, 1, 0, 1], [1, 1, 0, 1, 1]]))
    assert best.interval[1] > 0.3


@pytest.mark.slow
def test_a_score_that_is_often_perfect_is_not_taken_for_exact():
    def error_rate(trial, seed):
        rate = 0.01 + truth(suggest(trial)) / 4
        return np.random.default_rng([seed, trial.number]).binomial(40, rate) / 40

    for seed in range(8):
        best = recommend(run(TSOCBASampler(seed=seed), lambda t, s=seed: error_rate(t, s), 80))
        assert best.interval[1] > 0.005


def test_infinite_values():
    assert recommend(study_of([[0, math.inf, math.inf], [1, 1.1, 0.9]])).params == {"n": 1}
    best = recommend(study_of([[0, 0.1, math.inf], [1, 1.1, math.inf]]))
    assert (best.params, best.mean) == ({"n": 0}, 0.05)
    assert "1 infinite" in best.caveat
    study = run(
        OCBASampler(), lambda t: t.set_constraint("c", math.inf) or t.suggest_int("n", 0, 3), 30
    )
    with pytest.warns(UserWarning, match="No design looks feasible"):
        assert recommend(study).probability_feasible == 0


def test_outcomes_that_have_all_been_zero_settle_nothing():
    study = optuna.create_study(sampler=OCBASampler(SIX[:3]))
    study.optimize(
        lambda t: 0 * t.suggest_int("n", 0, 5), n_trials=30, callbacks=[StopAtConfidence()]
    )
    assert len(study.trials) == 30
    assert recommend(study).interval[1] > 0.2


@pytest.mark.parametrize("sampler", [TSOCBASampler, optuna.samplers.RandomSampler])
def test_a_trial_that_does_not_set_a_constraint_satisfies_it(sampler):
    def branches(trial):
        size, x = (
            trial.suggest_categorical("size", ["small", "big"]),
            trial.suggest_float("x", 0, 1),
        )
        if size == "big":
            trial.set_constraint("memory", 1 + x)
        return x + (size == "small") + 0.05 * noise(trial)

    best = recommend(run(sampler(seed=0), branches, 40))
    assert (best.params["size"], best.probability_feasible) == ("small", 1)
    assert best.params["x"] < 0.2


@pytest.mark.parametrize("limit", [lambda n: n - 12, lambda n: max(0, n - 12), lambda n: n > 12])
def test_an_exact_constraint_at_zero_holds(limit):
    def edge(trial):
        n = trial.suggest_int("n", 0, 20)
        trial.set_constraint("limit", limit(n))
        return -n + 0.3 * noise(trial)

    best = recommend(run(TSOCBASampler(seed=0), edge, 50))
    assert (best.params, best.constraints, best.probability_feasible) == (
        {"n": 12},
        {"limit": 0},
        1,
    )


def test_candidates_that_differ_in_an_unused_parameter_are_one_design():
    def kernels(trial):
        linear = trial.suggest_categorical("kernel", ["linear", "rbf"]) == "linear"
        level = 0 if linear else trial.suggest_int("gamma", 1, 4) / 4
        return level + np.random.default_rng(replication_seed(trial)).normal()

    rows = [
        {"kernel": kernel, "gamma": gamma} for kernel in ("linear", "rbf") for gamma in range(1, 5)
    ]
    study = run(OCBASampler(rows, seed=0), kernels, 25)
    assert params_of(study).count({"kernel": "linear"}) == 5
    assert len({trial.value for trial in study.trials}) == 25


def test_one_value_met_twice_under_one_seed_is_not_two_replications():
    def unused(trial):
        return (
            trial.suggest_int("n", 0, 0) + np.random.default_rng(replication_seed(trial)).normal()
        )

    sampler = TSOCBASampler(
        guided=False,
        seed=0,
        start={"n": 0, "idle": 0},
        neighbourhood=lambda d: [d | {"idle": i} for i in range(4)],
    )
    study = run(sampler, unused, 20)
    assert recommend(study).n_replications == len({trial.value for trial in study.trials}) < 20


def test_bad_input():
    with pytest.raises(ValueError, match="needs a finished trial"):
        recommend(optuna.create_study())
    with pytest.raises(ValueError, match="multi-objective"):
        recommend(optuna.create_study(directions=["minimize"] * 2))
    with pytest.raises(ValueError, match="confidence must be"):
        recommend(study_of([[1]]), confidence=95)
    with pytest.raises(ValueError, match="m must be"):
        rank(study_of([[1]]), 0)


def test_ranking_under_a_noisy_constraint():
    study = run(OCBASampler(SIX, m=3, seed=0), stairs, 300)
    top = rank(study, 3)
    assert [design.params["n"] for design in top] == [1, 3, 4]
    assert top[0] == recommend(study)
    assert top.probability_correct > 0.95
    for design in top:
        trials = [trial for trial in study.trials if trial.params == design.params]
        assert design.mean == pytest.approx(np.mean([trial.value for trial in trials]))
        assert design.constraints["limit"] == pytest.approx(
            np.mean([t.constraints["limit"] for t in trials])
        )
        assert design.probability_feasible > 0.95
    assert top.to_dataframe()["params_n"].to_dict() == {1: 1, 2: 3, 3: 4}
    assert pd.DataFrame(top)["mean"].tolist() == [design.mean for design in top]


def test_too_few_feasible_designs_are_reported():
    study = run(OCBASampler(SIX, m=5), stairs, 200)
    with pytest.warns(UserWarning, match="Only 4 feasible"):
        assert [design.params["n"] for design in rank(study, 5)] == [1, 3, 4, 5]
    study = run(OCBASampler([SIX[0], SIX[2]]), stairs, 60)
    with pytest.warns(UserWarning, match="Only 0 feasible"):
        assert len(rank(study, 1)) == 0
    with pytest.warns(UserWarning, match="No design looks feasible"):
        assert recommend(study).probability_feasible < 0.05


def test_leaders_are_judged_on_fresh_trials_and_chosen_anew_after_more_search():
    study = run(optuna.samplers.TPESampler(seed=0), n_trials=40)
    study.sampler = OCBASampler(m=5)
    study.optimize(objective, n_trials=80)
    first, fresh = params_of(study)[:40], params_of(study)[40:]
    assert all(params in first for params in fresh)
    assert all(design.n_replications == fresh.count(design.params) for design in rank(study, 5))
    for study.sampler in (TSOCBASampler(seed=0), OCBASampler(m=5)):
        study.optimize(objective, n_trials=50)
    assert any(params not in first for params in params_of(study)[-50:])


def test_the_callback_stops_when_sure_and_ties_end_with_an_indifference_zone():
    def length(function, **options):
        study = optuna.create_study(sampler=OCBASampler(SIX, **options))
        study.optimize(function, n_trials=400, callbacks=[StopAtConfidence(0.999, **options)])
        return len(study.trials), rank(study, 1, **options)

    def tied(trial):
        return trial.suggest_int("n", 0, 5) // 3 * 5 + noise(trial)

    size, top = length(stairs)
    assert 30 <= size < 400
    assert top[0].params == {"n": 1}
    assert top.probability_correct >= 0.999
    assert length(tied)[0] == 400
    assert length(tied, indifference=1.0)[0] < 200


def test_the_callback_keeps_looking_in_a_long_study():
    def late(trial):
        n = trial.suggest_int("n", 0, 5)
        return n * (trial.number > 2600) + (-1) ** (trial.number // 2)

    study = optuna.create_study(sampler=OCBASampler(SIX[:2], n_initial_replications=2000))
    study.optimize(late, n_trials=2600)
    study.optimize(late, n_trials=1000, callbacks=[StopAtConfidence()])
    assert 2600 < len(study.trials) < 2900


def test_markup_in_names_stays_text():
    study = run(OCBASampler(), lambda t: t.suggest_int("<b>$x$", 0, 3) + noise(t), 40)
    for result in (recommend(study), rank(study, 2)):
        assert "<b>$x$" in repr(result)
        assert "&lt;b&gt;$x$" in result._repr_html_()
        assert "<b>" not in result._repr_html_()
