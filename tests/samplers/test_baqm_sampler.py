from collections import Counter

import numpy as np
import optuna
import pandas as pd
import pytest
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.compose import make_column_transformer
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline

from optuna_budget import BAQMSampler, OCBASampler, initial_design
from sklearn_ext import LowFidelityKMeans
from tests.support import noise, notes_of, params_of, run

LINE = [{"x": x} for x in range(200)]


def line(trial):
    return trial.suggest_int("x", 0, 199) + 5 * noise(trial)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"groups": 4},
        {"candidates": LINE},
        {"candidates": LINE, "groups": 4},
        {"candidates": LINE, "groups": np.repeat(list("dcba"), 50)},
        {"candidates": LINE, "groups": range(200)},
        {"candidates": LINE, "groups": KMeans(4)},
        {"candidates": LINE, "groups": KMeans(4, random_state=0).fit(pd.DataFrame(LINE))},
        {"candidates": LINE, "groups": GaussianMixture(4)},
        {"candidates": LINE, "groups": AgglomerativeClustering(4)},
        {"candidates": LINE, "groups": LowFidelityKMeans(models=[lambda X: -X["x"]])},
        {
            "candidates": pd.DataFrame(LINE).assign(note="text"),
            "groups": make_pipeline(make_column_transformer(("passthrough", ["x"])), KMeans(4)),
        },
        {"groups": [lambda rng, k=k: {"x": rng.integers(50 * k, 50 * k + 50)} for k in range(4)]},
        {"groups": 4, "step": 7, "n_initial_draws": 2},
    ],
)
def test_most_draws_go_to_the_good_group(options):
    drawn = [
        p["x"]
        for p in params_of(run(BAQMSampler(n_startup_trials=50, seed=0, **options), line, 50))
    ]
    assert np.median(drawn) < 60  # Uniform draws have a median of 100.
    assert "candidates" not in options or len(set(drawn)) == 50


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("wrap", [lambda last: last, make_pipeline])
def test_the_tip_of_a_leading_end_group_is_split_off(sign, wrap):
    clusterer = wrap(LowFidelityKMeans(models=[lambda X: sign * X["x"]], random_state=0))
    labels = clusterer.fit_predict(pd.DataFrame(LINE))

    def late_draws(groups, seed):
        study = optuna.create_study()
        for _ in range(20):  # A new sampler each time, as after a restart.
            study.sampler = BAQMSampler(candidates=LINE, groups=groups, seed=seed)
            study.optimize(line, n_trials=1)
        drawn = [params["x"] for params in params_of(study)]
        assert np.bincount(labels[drawn[:13]]).min() >= 3
        assert [note["group"] for note in notes_of(study)[1:]] == labels[drawn[1:]].tolist()
        return drawn[12:]

    # The best group is about 0 to 49, and its tip 0 to 9.
    assert np.median([late_draws(clusterer, seed) for seed in range(3)]) < 12
    assert np.median([late_draws(labels, seed) for seed in range(3)]) > 15


def test_a_tip_that_is_no_better_is_left_again():
    clusterer = LowFidelityKMeans(models=[lambda X: X["x"]])
    sampler = BAQMSampler(n_startup_trials=40, candidates=LINE, groups=clusterer, seed=0)
    study = run(sampler, lambda t: abs(t.suggest_int("x", 0, 199) - 30) + noise(t), 40)
    assert sum(10 <= params["x"] < 50 for params in params_of(study)[12:]) >= 20


def test_a_group_that_runs_out_passes_its_share_on():
    sampler = BAQMSampler(
        n_startup_trials=99, candidates=LINE[::5], groups=[0] * 5 + [1] * 15 + [2] * 20, seed=0
    )
    study = run(sampler, line, 50)
    assert Counter(note["group"] for note in notes_of(study)[:25]) == {0: 5, 1: 15, 2: 5}
    assert sorted(params["x"] for params in params_of(study)[:40]) == list(range(0, 200, 5))
    assert any(params["x"] % 5 for params in params_of(study)[40:])  # TPE leaves the candidates.


@pytest.mark.parametrize("sign", [1, -1])
def test_many_ordered_groups_lead_to_the_good_end_at_once(sign):
    labels = [sign * (row["x"] // 4) for row in LINE]
    study = run(BAQMSampler(candidates=LINE, groups=labels, seed=0), line, 20)
    assert sum(params["x"] < 20 for params in params_of(study)) >= 10  # Uniform draws give 2.


def test_ocba_as_successor_stays_within_the_candidates():
    study = run(BAQMSampler(candidates=LINE[::5], sampler=OCBASampler(), seed=0), line, 50)
    assert not any(params["x"] % 5 for params in params_of(study))


def test_one_huge_loss_does_not_draw_the_budget_to_its_group():
    def wild(trial):
        x = trial.suggest_int("x", 0, 199)
        return np.exp(x / 10 + noise(trial))

    study = run(BAQMSampler(n_startup_trials=50, groups=4, alpha=0.05, seed=0), wild, 50)
    assert Counter(note.get("group") for note in notes_of(study))[3] <= 8


def test_the_successor_sees_the_trials_and_gets_every_hook():
    calls = Counter()

    class Spy(optuna.samplers.RandomSampler):
        def before_trial(self, study, trial):
            calls["before"] += 1

        def after_trial(self, study, trial, state, values):
            calls["after"] += 1

        def reseed_rng(self):
            calls["reseed"] += 1

        def sample_independent(self, study, trial, name, distribution):
            calls["seen", len(study.trials) - 1] += 1
            return 7

    sampler = BAQMSampler(n_startup_trials=8, sampler=Spy())
    assert params_of(run(sampler, line, 10))[8:] == [{"x": 7}] * 2
    sampler.reseed_rng()
    assert calls == {"before": 10, "after": 10, "reseed": 1, ("seen", 8): 1, ("seen", 9): 1}


def test_a_grid_as_successor_runs_every_point():
    grid = optuna.samplers.GridSampler({"x": list(range(12))}, seed=0)
    study = run(BAQMSampler(n_startup_trials=8, sampler=grid, seed=0), line, 99)
    assert {params["x"] for params in params_of(study)[8:]} == set(range(12))


def test_labels_follow_a_shuffled_index():
    frame = pd.DataFrame(LINE)
    labels = (frame.x // 100).sample(frac=1, random_state=0)
    study = run(BAQMSampler(candidates=frame, groups=labels, seed=0), line, 20)
    assert [note["group"] for note in notes_of(study)] == [p["x"] // 100 for p in params_of(study)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0.5}, "alpha must be strictly between 0 and 0.5"),
        ({"alpha": 0}, "alpha"),
        ({"candidates": LINE, "groups": [0, 1]}, "2 labels for 200 candidates"),
        ({"candidates": LINE[:2], "groups": [0, np.nan]}, "none missing"),
        ({"groups": KMeans(2)}, "needs candidates"),
        ({"groups": "kmeans"}, "groups must be a count"),
        (
            {"candidates": [{"x": 1, "z": "a"}, {"x": 2, "z": "b"}], "groups": KMeans(2)},
            "ColumnTransformer",
        ),
        ({"sampler": optuna.samplers.TPESampler}, "sampler object"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(BAQMSampler(**options), line, 3)


def test_a_design_without_optuna():
    def bowl(x):
        return float(((x - [4, -1]) ** 2).sum())

    points, values = initial_design(bowl, [(-5, 5), (-5, 5)], 60, seed=0)
    uniform = [bowl(x) for x in np.random.default_rng(0).uniform(-5, 5, (6000, 2))]
    assert values.tolist() == list(map(bowl, points))
    assert np.quantile(values, 0.2) < 0.5 * np.quantile(uniform, 0.2)
    few, _ = initial_design(bowl, [(-5, 5), (-5, 5)], 60, candidates=points[:9], seed=0)
    assert sorted(few.tolist()) == sorted(points[:9].tolist())


def test_initial_design_takes_draw_functions_without_a_generator():
    groups = [lambda: [0.1], lambda rng: [rng.uniform(0.5, 1)]]
    points, _ = initial_design(lambda x: x[0], [(0, 1)], 10, groups=groups, seed=0)
    assert (points[:, 0] == 0.1).sum() >= 3
    assert (points[:, 0] >= 0.5).sum() >= 3
