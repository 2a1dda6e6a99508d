"""`predict`, and the gain over a baseline that has not run."""

import math

import numpy as np
import optuna
import pandas as pd
import pytest

import optuna_budget as ob
from tests.support import noise, objective, run, suggest, truth

Random = optuna.samplers.RandomSampler
DESIGN = {"x": 0.8, "n": 2, "c": "b"}


@pytest.fixture(scope="module")
def study():
    def function(trial):
        value = objective(trial)
        trial.set_constraint("size", trial.params["n"] - 4.5 + 0.2 * noise(trial, 1))
        return value

    return run(Random(0), function, 50)


@pytest.mark.slow
def test_the_intervals_hold_at_designs_that_never_ran():
    held, widths = [], []
    for seed in range(25):
        found = run(
            ob.TSOCBASampler(seed=seed), lambda t, s=seed: truth(suggest(t)) + 0.1 * noise(t, s)
        )
        designs = [trial.params for trial in run(Random(seed + 100), n_trials=8).trials]
        for each in ob.predict(found, designs):
            held.append(each.interval[0] <= truth(each.params) <= each.interval[1])
            widths.append(np.ptp(each.interval))
    assert np.mean(held) >= 0.87
    assert np.median(widths) < 0.7  # The true means range over 2.7.


@pytest.mark.slow
def test_a_search_keeps_learning_what_lies_beside_its_best():
    def function(trial, seed):
        x, kind = trial.suggest_float("x", 0, 1), trial.suggest_categorical("kind", ["a", "b"])
        return 8 * (x - 0.6) ** 2 + (kind == "b") + 0.2 * noise(trial, seed)

    studies = [run(ob.TSOCBASampler(seed=s), lambda t, s=s: function(t, s), 60) for s in range(16)]
    away = [sum(abs(t.params["x"] - 0.6) > 0.12 for t in study.trials[10:]) for study in studies]
    assert 2.7 < np.mean(away) < 12  # Of 50. With fewer, predictions there are a fifth wider.


def test_a_design_that_never_ran_may_be_an_outlier_too():
    def level(params):  # It has no noise, and rough spots with heavy tails.
        rng = np.random.default_rng([round(1e6 * x) for x in params.values()])
        return params["a"] + params["b"] + 0.05 * rng.standard_t(2)

    held, widths = [], []
    for seed in range(8):
        found = run(Random(seed), lambda t: level({k: t.suggest_float(k, 0, 1) for k in "ab"}), 40)
        points = np.random.default_rng(seed).random((100, 2)).tolist()
        for each in ob.predict(found, [{"a": a, "b": b} for a, b in points]):
            held.append(each.interval[0] < level(each.params) < each.interval[1])
            widths.append(np.ptp(each.interval))
    assert np.mean(held) >= 0.94  # Normal tails hold 92%.
    assert np.median(widths) < 0.7  # The true means range over 2.


def test_a_table_a_list_and_one_dict_give_the_same(study):
    (one,), (listed, _) = ob.predict(study, DESIGN), ob.predict(study, [DESIGN, DESIGN | {"n": 6}])
    framed = ob.predict(study, pd.DataFrame([DESIGN, DESIGN | {"n": 6}]))
    assert listed == framed[0] and one.params == DESIGN and one.n_replications == 0
    assert [one.mean, listed.mean] == pytest.approx([truth(DESIGN)] * 2, abs=0.15)
    assert listed.constraints["size"] == pytest.approx(-2.5, abs=0.3)
    assert [round(each.probability_feasible) for each in framed] == [1, 0]
    assert framed.to_dataframe()["params_n"].tolist() == [2, 6]
    assert not ob.predict(study, [])


def test_the_recommended_design_gets_the_recommendations_figures(study):
    best = ob.recommend(study)
    (found,) = ob.predict(study, [best.params])
    assert (found.mean, found.interval) == (best.mean, best.interval)


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"x": 0.5, "c": "a"}, "no value for 'n'"),
        (DESIGN | {"y": 1}, "has 'y', but the parameters are"),
        (DESIGN | {"c": "z"}, "c='z', but that takes one of a, b"),
        (DESIGN | {"x": "high"}, "x='high', but that takes numbers"),
    ],
)
def test_a_design_that_does_not_fit_is_refused(study, design, words):
    with pytest.raises(ValueError, match=words):
        ob.predict(study, [design])


def test_a_design_beyond_the_runs_gets_a_caveat():
    half = optuna.create_study()
    for x in np.linspace(0, 0.4, 15).tolist():
        half.enqueue_trial({"x": x})
    half.optimize(lambda trial: trial.suggest_float("x", 0, 1) + 0.02 * noise(trial), 15)
    near, far, beyond = ob.predict(half, [{"x": 0.21}, {"x": 0.9}, {"x": -2}])
    assert not near.caveat and "far from every run" in far.caveat
    assert beyond.caveat.startswith("x=-2 is outside") and math.isfinite(beyond.mean)
    assert far.interval[1] > 0.6  # It may well be worse than any run.


def test_a_short_study_predicts_nothing():
    (found,) = ob.predict(run(Random(0), n_trials=3), [DESIGN])
    assert math.isnan(found.mean) and found.interval == (-math.inf, math.inf)
    assert "too few runs" in found.caveat


def test_several_objectives_and_a_conditional_parameter():
    def function(trial):
        size = trial.suggest_float("size", 0, 1) if trial.suggest_categorical("on", [0, 1]) else 0.0
        return size + 0.01 * noise(trial), 5 - 2 * size + 0.01 * noise(trial, 1)

    pair = run(Random(0), function, 40, directions=["minimize", "maximize"])
    on, off = ob.predict(pair, pd.DataFrame({"on": [1, 0], "size": [0.5, None]}))
    assert [*on.means, *off.means] == pytest.approx([0.5, 4, 0, 5], abs=0.05)
    assert off.params == {"on": 0}


def test_the_gain_over_a_baseline_that_has_not_run_is_the_models(study):
    best = ob.recommend(study, baseline=DESIGN)
    assert best.gain == pytest.approx(truth(DESIGN) - truth(best.params), abs=0.2)
    assert 0 < best.gain_interval[0] < best.gain < best.gain_interval[1]
    assert "the gain is the model's" in best.caveat


def test_a_frames_dict_of_dicts_is_a_table(study):
    frame = pd.DataFrame([{"x": x, "n": 3, "c": "a"} for x in (0.2, 0.6)])
    assert [each.params["x"] for each in ob.predict(study, frame.to_dict())] == [0.2, 0.6]
