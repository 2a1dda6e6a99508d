"""Penalties, runs that diverge, and rugged objectives: what a smooth model alone gets wrong."""

import sys
from functools import partial

import numpy as np
import optuna
import pytest

from optuna_budget import TSOCBASampler, rank, recommend, set_stderr
from optuna_budget.model.blow_ups import BlowUps
from optuna_budget.model.observations import Observations
from tests.support import noise, params_of, run

Random = optuna.samplers.RandomSampler


def point(trial, size=3):
    return np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(size)])


def picked(design):
    return np.array(list(design.params.values()))


def bowl(x):
    return 2 * np.square(x - 0.7).sum()


def walled(trial, penalty=1e6):
    """The best allowed value is 0.06, on the wall."""
    x = point(trial)
    return penalty if x.sum() > 1.8 else bowl(x) + 0.05 * noise(trial)


def strikes(trial, chance, seed):
    return np.random.default_rng([seed, 7, trial.number]).random() < chance


@pytest.mark.parametrize(("sign", "penalty"), [(1, 1e6), (-1, sys.float_info.max), (1, 20)])
def test_the_search_reaches_a_wall_of_penalties(sign, penalty):
    direction = "minimize" if sign > 0 else "maximize"
    for seed in range(2):
        sampler = TSOCBASampler(seed=seed)
        best = recommend(run(sampler, lambda t: sign * walled(t, penalty), 80, direction=direction))
        assert picked(best).sum() <= 1.8
        assert bowl(picked(best)) < 0.06 + 0.05
        assert abs(sign * best.mean - bowl(picked(best))) < 0.1


def test_a_study_with_penalties_resumes_unchanged():
    study = optuna.create_study()
    for _ in range(40):
        study.sampler = TSOCBASampler(seed=0)
        study.optimize(walled, n_trials=1)
    assert sum(trial.value == 1e6 for trial in study.trials) > 2
    assert params_of(study) == params_of(run(TSOCBASampler(seed=0), walled, 40))


def test_the_pick_keeps_away_from_where_runs_diverge():
    def chance(x):
        return max(0, x[0] - 0.55)

    def function(trial, seed):
        x = point(trial, 2)
        return 100 if strikes(trial, chance(x), seed) else bowl(x) + 0.05 * noise(trial, seed)

    studies = [run(Random(s), lambda t, s=s: function(t, s), 200) for s in range(5)]
    assert np.mean([chance(picked(study.best_trial)) for study in studies]) > 0.1
    assert max(chance(picked(recommend(study))) for study in studies) < 0.01


@pytest.mark.slow
def test_the_figures_count_blow_ups_that_strike_anywhere():
    def function(trial, seed, size, chance):
        calm = bowl(point(trial, size)) + 0.1 * noise(trial, seed)
        return calm + 1e4 * strikes(trial, chance, seed)

    held = 0
    for size, chance in [(2, 0.1), (6, 0.2), (2, 0.7)]:
        picks = [
            recommend(run(Random(s), partial(function, seed=s, size=size, chance=chance), 80))
            for s in range(17)
        ]
        held += sum(b.interval[0] < 1e4 * chance < b.interval[1] for b in picks)
        assert np.mean([best.mean for best in picks]) == pytest.approx(1e4 * chance, rel=0.4)
        if chance < 0.5:  # A majority is hard to tell from the usual values, and widens it.
            assert np.median([np.ptp(best.interval) for best in picks]) < 4000
    assert held >= 45  # Of 51. At a true rate of 80%, nine sets of runs in ten have fewer.


def test_a_small_forbidden_region_leaves_the_mean_alone():
    def function(trial, seed):
        x = point(trial, 2)
        return 1e6 if 0.55 < x[0] < 0.6 else bowl(x) + 0.02 * noise(trial, seed)

    picks = [recommend(run(TSOCBASampler(seed=s), partial(function, seed=s), 80)) for s in range(8)]
    off = [best for best in picks if abs(best.mean - bowl(picked(best))) > 0.03]
    # Four or five hits may not show the region, and then pass for chance.
    assert len(off) <= 2 and all("far worse than the rest" in best.caveat for best in off)


def test_a_penalty_beside_outcomes_of_0_or_1():
    def function(trial):
        x = point(trial, 2)
        return 1e6 if x[0] < 0.3 else float(strikes(trial, 0.1 + bowl(x) / 2, 0))

    best = recommend(run(Random(0), function, 100))
    assert -0.5 < best.interval[0] < 0.1 + bowl(picked(best)) / 2 < best.interval[1] < 1


def test_a_clearly_worse_category_raises_no_alarm():
    def function(trial):
        level = trial.suggest_categorical("level", [0.1, 0.3])
        return level + 0.001 * (bowl(point(trial, 2)) + noise(trial))

    study = run(Random(0), function, 100)
    study.enqueue_trial(study.trials[0].params)  # Without a repeat, the luckiest design is named.
    study.optimize(function, 1)
    assert recommend(study).caveat == ""


@pytest.mark.parametrize("outlier", [-1e6, 1e6, sys.float_info.max])
@pytest.mark.parametrize("sampler", [Random, TSOCBASampler])
def test_no_outlier_carries_the_mean_beyond_the_values(sampler, outlier):
    def function(trial):
        calm = bowl(point(trial, 2)) + 0.02 * noise(trial)
        return outlier if strikes(trial, 0.15, 0) else calm

    study = run(sampler(seed=0), function, 80)
    best, values = recommend(study), [trial.value for trial in study.trials]
    assert best.interval[0] < best.mean < best.interval[1]
    assert min(values) <= best.mean <= max(values)


def test_penalised_designs_are_ranked_last_not_dropped():
    study = run(Random(0), walled, 30)
    penalised = [picked(design).sum() > 1.8 for design in rank(study, 30)]
    assert len(penalised) == 30
    assert any(penalised)
    assert penalised == sorted(penalised)


@pytest.mark.parametrize("sampler", [Random, TSOCBASampler])
def test_high_losses_that_a_constraint_forces_are_no_penalties(sampler):
    def function(trial):
        x, safe = trial.suggest_float("x", 0, 1), trial.suggest_categorical("safe", [False, True])
        trial.set_constraint("limit", -1 if safe else 1)
        return 1000 * safe + 10 * (x - 0.3) ** 2 + 0.01 * noise(trial)

    best = recommend(run(sampler(seed=0), function, 60))
    assert best.params["safe"]
    assert best.mean == pytest.approx(1000, abs=1)


@pytest.mark.parametrize(
    ("rule", "is_random"),
    [
        (lambda x, _: x.sum(axis=1) > 1.2, False),
        (lambda x, _: np.square(x - 0.5).sum(axis=1) > 0.2, False),
        (lambda x, _: np.square(x - 0.5).sum(axis=1) < 0.06, False),
        (lambda x, _: x.prod(axis=1) > 0.25, False),
        (lambda x, draws: draws < 0.05, True),
        (lambda x, draws: draws < 0.5, True),
        (lambda x, draws: draws < x[:, 0] - 0.6, True),
    ],
)
def test_rules_are_told_from_chance(rule, is_random):
    rng = np.random.default_rng(0)
    points = rng.random((200, 2))
    blown = rule(points, rng.random(200))
    found = BlowUps(Observations.plain(points, np.zeros(2, int), np.arange(200), 1e6 * blown), 1.0)
    at_risk = found.chances(found.hazard.scores)[~blown] > 0
    assert (found.hazard.probability_of_pattern < 0.5 or at_risk.mean() > 0.3) == is_random


@pytest.mark.slow
def test_ripples_are_not_taken_for_noise():
    def rippled(x):
        return np.square(4 * (x - 0.6)).sum() + (1 - np.cos(50 * (x - 0.6))).sum()

    held = 0
    for seed in range(14):
        sampler = optuna.samplers.TPESampler(seed=seed)
        study = run(sampler, lambda t, s=seed: rippled(point(t, 2)) + 0.05 * noise(t, s), 120)
        best = recommend(study)
        assert rippled(picked(best)) < rippled(picked(study.best_trial)) + 0.1
        held += best.interval[0] < rippled(picked(best)) < best.interval[1]
    assert held >= 11


@pytest.mark.parametrize("penalty", [1e6, sys.float_info.max])
def test_a_huge_constraint_value_does_not_hide_the_edge(penalty):
    def function(trial):
        x = trial.suggest_float("x", 0, 1)
        trial.set_constraint("c", penalty if x > 0.9 else 0.5 - x + 0.01 * noise(trial, 1))
        return x + 0.05 * noise(trial)

    assert 0.5 < recommend(run(Random(0), function, 80)).params["x"] < 0.6


def test_noise_that_is_small_beside_a_steep_constraint_is_still_noise():
    def function(trial):
        x = trial.suggest_float("x", 0, 1)
        trial.set_constraint("c", np.expm1(10 * (0.5 - x)) + 0.3 * noise(trial, 1))
        return x + 0.02 * noise(trial)

    best = recommend(run(Random(0), function, 60))
    low, high = best.constraint_intervals["c"]
    assert low < np.expm1(10 * (0.5 - best.params["x"])) < high


def test_the_lucky_runs_of_a_mostly_infinite_region_do_not_win():
    def function(trial):
        x = trial.suggest_float("x", 0, 1)
        return np.inf if x < 0.3 and strikes(trial, 0.8, 0) else x + 0.02 * noise(trial)

    assert 0.25 < recommend(run(Random(0), function, 100)).params["x"] < 0.4


def test_a_ranking_without_a_feasible_design_is_not_certain():
    def function(trial):
        trial.set_constraint("c", 0.6 + 0.5 * noise(trial, 1))
        return trial.suggest_float("x", 0, 1)

    with pytest.warns(UserWarning, match="Only 0 feasible"):
        assert rank(run(Random(0), function, 15), 2).probability_correct < 0.99


def test_every_finished_run_may_be_far_worse_than_the_pruned_ones():
    def function(trial):
        trial.report(x := trial.suggest_float("x", 0, 1), 0)
        if x <= 0.6:
            raise optuna.TrialPruned
        trial.report(1e6 + x, 1)
        return 1e6 + x

    assert recommend(run(Random(0), function, 30)).params["x"] > 0.6


def test_extreme_units_and_errors():
    def function(trial):
        if trial.number % 7 == 0:
            set_stderr(trial, 1e200)
        return 1e-170 * (bowl(point(trial, 1)) + 0.01 * noise(trial))

    best = recommend(run(TSOCBASampler(seed=0), function, 30))
    assert best.interval[0] < 1e-170 * bowl(picked(best)) < best.interval[1] < 1e-171


@pytest.mark.slow
def test_the_search_leaves_a_tempting_region_where_runs_often_crash():
    def function(trial, seed):
        x = point(trial, 4)
        crashes = strikes(trial, 1.5 * (x[0] - 0.6), seed)
        return 50 if crashes else bowl(x[1:]) - x[0] + 0.05 * noise(trial, seed)

    studies = [run(TSOCBASampler(seed=s), lambda t, s=s: function(t, s), 120) for s in range(18)]
    unsafe = [best for best in map(recommend, studies) if picked(best)[0] >= 0.65]
    assert len(unsafe) <= 3 and all("perhaps by chance" in best.caveat for best in unsafe)
