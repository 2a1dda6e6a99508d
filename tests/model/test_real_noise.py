"""Skewed, unequal, shared, declared, frozen and absent noise, against known true means."""

import logging
import math

import numpy as np
import optuna
import pytest

from optuna_budget import (
    BAQMSampler,
    StopAtConfidence,
    TSOCBASampler,
    rank,
    recommend,
    replication_seed,
    set_stderr,
)
from tests.support import noise, objective, params_of, run, suggest, truth

Random = optuna.samplers.RandomSampler


def point(trial, size):
    return np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(size)])


def picked(design):
    return np.array(list(design.params.values()))


def holds(design, mean):
    return design.interval[0] <= mean <= design.interval[1]


@pytest.mark.slow
def test_the_best_mean_wins_over_the_best_median():
    def run_time(trial, seed):
        """The mean is 1 + x. The median falls, to 0.55 at x = 1."""
        x = trial.suggest_float("x", 0, 1)
        spread = 0.4 + 1.2 * x
        return (1 + x) * np.exp(spread * noise(trial, seed) - spread**2 / 2)

    picks = [recommend(run(Random(s), lambda t, s=s: run_time(t, s), 250)) for s in range(8)]
    assert np.mean([best.params["x"] for best in picks]) < 0.3
    assert sum(holds(best, 1 + best.params["x"]) for best in picks) >= 7

    mirrored = recommend(run(Random(0), lambda t: -run_time(t, 0), 250, direction="maximize"))
    assert mirrored.params == picks[0].params
    assert mirrored.interval == pytest.approx([-end for end in picks[0].interval[::-1]])


def test_stages_with_steep_walls_and_noise_that_grows():
    def cost(trial):
        x = 0.01 + 10 * point(trial, 6)
        return np.sum(np.random.default_rng(trial.number).exponential(x) + 1 / x)

    x = 0.01 + 10 * picked(recommend(run(TSOCBASampler(seed=0), cost, 400)))
    assert np.sum(x + 1 / x) < 17  # The best is 12, and the middle of the space 31.


@pytest.mark.slow
def test_the_interval_holds_where_the_best_design_is_the_noisiest():
    def function(trial, seed):
        gap = abs(trial.suggest_float("x", 0, 1) - 0.6)
        return 4 * gap**2 + (0.02 + 0.3 * np.exp(-30 * gap**2)) * noise(trial, seed)

    picks = [recommend(run(Random(s), lambda t, s=s: function(t, s), 100)) for s in range(30)]
    assert sum(holds(best, 4 * (best.params["x"] - 0.6) ** 2) for best in picks) >= 26


def test_bounds_are_reached_only_where_the_optimum_is():
    def function(trial):
        x = point(trial, 5)
        return x[0] + np.square(x[1:] - 0.3).sum() + 0.05 * noise(trial)

    study = run(TSOCBASampler(seed=0), function, 100)
    assert np.isin([list(params.values())[1:] for params in params_of(study)], [0, 1]).mean() < 0.03
    assert recommend(study).params["x0"] < 0.01


@pytest.mark.slow
def test_shared_noise_cancels_and_the_interval_still_holds():
    def regrets(seed_of):
        for seed in range(4):

            def function(trial, seed=seed):
                day = np.random.default_rng([seed, seed_of(trial)]).normal()
                return np.square(point(trial, 3) - 0.7).sum() + day + 0.01 * noise(trial)

            best = recommend(run(TSOCBASampler(seed=seed), function, 70))
            regret = np.square(picked(best) - 0.7).sum()
            yield regret, (best.mean - regret) / best.stderr, np.ptp(best.interval)

    shared, errors, widths = np.transpose(list(regrets(replication_seed)))
    assert shared.sum() < 0.1 * sum(each[0] for each in regrets(lambda trial: trial.number))
    assert np.square(errors).sum() < 13.3  # The 99% point of chi-squared with 4 degrees of freedom.
    assert widths.max() < 1.6  # Fourteen seeds of deviation 1 give about 1.15.


def test_a_few_precise_values_outweigh_many_rough_ones():
    def function(trial):
        set_stderr(trial, error := 0.01 if trial.number % 5 == 0 else 3.0)
        return (trial.suggest_float("x", 0, 1) - 0.8) ** 2 + error * noise(trial)

    best = recommend(run(Random(0), function, 100))
    assert abs(best.params["x"] - 0.8) < 0.07
    assert holds(best, (best.params["x"] - 0.8) ** 2)
    assert best.stderr < 0.02


def frozen(trial):
    n = trial.suggest_int("n", 0, 300)
    return (n / 150 - 1) ** 2 + 0.2 * np.random.default_rng(n).normal()


def test_values_that_repeat_exactly_get_a_caveat_unless_that_was_declared():
    study = run(TSOCBASampler(seed=0), frozen, 60)
    assert "replication_seed" in recommend(study).caveat
    assert recommend(study, deterministic_objective=True).caveat == ""
    assert recommend(run(TSOCBASampler(seed=0), objective, 60)).caveat == ""


def test_without_noise_the_best_values_stand_under_any_sampler():
    study = run(Random(0), frozen, 40)
    top = rank(study, 3, deterministic_objective=True)
    assert [design.mean for design in top] == sorted({trial.value for trial in study.trials})[:3]
    assert (top[0].interval, top.probability_correct) == ((study.best_value,) * 2, 1)


def branches(trial):
    if trial.suggest_categorical("kind", ["tree", "line"]) == "line":
        return trial.suggest_float("rate", 0, 1, step=0.25)
    depth = trial.suggest_int("depth", 1, 6)
    return np.sin(7 * depth + trial.suggest_int("leaves", 1, depth))


@pytest.mark.parametrize(
    "wrap", [lambda inner: inner, lambda inner: BAQMSampler(n_startup_trials=4, sampler=inner)]
)
def test_a_conditional_space_without_noise_is_used_up_once(wrap):
    study = run(wrap(TSOCBASampler(seed=0, deterministic_objective=True)), branches, 100)
    assert len(set(map(repr, params_of(study)))) == 5 + 21
    assert len(study.trials) == 26 or isinstance(study.sampler, BAQMSampler)
    assert len(set(map(repr, params_of(study)[4:]))) == len(study.trials) - 4 < 30
    best = recommend(study)
    assert (best.mean, best.stderr, best.caveat) == (study.best_value, 0, "")


def test_a_neighbourhood_without_noise_is_used_up_too():
    def steps(design):
        return [{"n": n} for n in (design["n"] - 10, design["n"] + 10) if 0 <= n <= 300]

    options = {"start": {"n": 0}, "neighbourhood": steps, "deterministic_objective": True}
    study = run(TSOCBASampler(seed=0, **options), frozen, 100)
    assert sorted(params["n"] for params in params_of(study)) == list(range(0, 301, 10))
    with pytest.raises(ValueError, match="Leave guided=True"):
        TSOCBASampler(guided=False, deterministic_objective=True)


@pytest.mark.parametrize(
    "wrap", [lambda inner: inner, lambda inner: BAQMSampler(sampler=inner, seed=0)]
)
def test_a_search_stops_within_the_indifference_and_says_why(wrap, caplog):
    study, logger = (
        optuna.create_study(sampler=wrap(TSOCBASampler(seed=0))),
        logging.getLogger("optuna.budget"),
    )
    logger.addHandler(caplog.handler)
    with caplog.at_level(logging.INFO, logger.name):
        study.optimize(objective, n_trials=300, callbacks=[StopAtConfidence(indifference=0.1)])
    logger.removeHandler(caplog.handler)
    assert len(study.trials) < 200
    assert truth(recommend(study).params) < 0.1
    assert "within 0.1 of the best in the space" in caplog.text


def test_a_search_goes_on_while_noise_hides_the_best():
    study = optuna.create_study(sampler=TSOCBASampler(seed=0))
    stop = StopAtConfidence(indifference=0.02)
    study.optimize(lambda t: truth(suggest(t)) + noise(t), n_trials=85, callbacks=[stop])
    assert len(study.trials) == 85


def test_replications_overrule_a_smooth_fit():
    study = run(Random(0), lambda t: t.suggest_float("x", 0, 1) + 0.05 * noise(t), 150)
    for value in np.random.default_rng(0).normal(-0.3, 0.05, 6):
        space = study.trials[0].distributions
        study.add_trial(optuna.create_trial(params={"x": 0.8}, distributions=space, value=value))
    best = recommend(study)
    assert best.params == {"x": 0.8}
    assert holds(best, -0.3)


def test_failures_between_two_suggestions_close_no_branch():
    def function(trial):  # The first few branches fail once, and the later ones twice.
        a = trial.suggest_int("a", 0, 9)
        earlier = [each.params["a"] for each in trial.study.get_trials(False)[:-1]]
        went_on = {each.params["a"] for each in trial.study.get_trials(False) if "b" in each.params}
        return a / (earlier.count(a) >= 1 + bool(went_on)) + trial.suggest_int("b", 0, 2)

    study = run(TSOCBASampler(seed=0, deterministic_objective=True), function, 150)
    finished = [repr(trial.params) for trial in study.trials if trial.value is not None]
    assert len(finished) == len(set(finished)) == 30


def test_a_rare_breach_is_not_ruled_out_by_a_few_repeats():
    def function(trial):  # An exact cost, under a limit of 2% on the chance of a breach.
        n = trial.suggest_int("n", 0, 60)
        trial.set_constraint("breach", (n < 10 or noise(trial) > 3) - 0.02)
        return n + 0.01 * np.sin(n)

    best = recommend(run(TSOCBASampler(seed=0), function, 40))
    low, high = best.constraint_intervals["breach"]
    assert low < high
    assert best.probability_feasible < 1


def test_where_no_design_is_surely_feasible_a_safer_one_is_chosen_with_a_caveat():
    def function(trial):  # The cheaper the design, the more often it breaches. All are near 5%.
        n = trial.suggest_int("n", 0, 5)
        trial.set_constraint("breach", (noise(trial) > 1.4 + 0.1 * n) - 0.05)
        return n + 0.1 * noise(trial)

    study = run(optuna.samplers.RandomSampler(seed=1), function, 40)
    best, others = recommend(study), rank(study, 4)
    safest = max(each.probability_feasible for each in others)
    assert 0.84 * safest <= best.probability_feasible < 0.84
    assert "may well break a constraint" in best.caveat


@pytest.mark.slow
def test_runs_that_agree_may_hide_the_rare_bad_run_that_others_had():
    def run_time(trial, seed):
        """One run in twenty is slow by 0.5, whatever the design."""
        rng = np.random.default_rng([seed, trial.number])
        size = trial.suggest_int("size", 0, 14)
        return 1 + 0.003 * (size - 5) ** 2 + 0.5 * (rng.random() < 0.05) + rng.normal(0, 0.002)

    held, widths = [], []
    for seed in range(36):
        study = run(TSOCBASampler(seed=seed), lambda t, seed=seed: run_time(t, seed), 80)
        if sum(trial.value > 1.45 for trial in study.trials) >= 3:  # The study has seen some.
            best = recommend(study)
            held.append(holds(best, 1.025 + 0.003 * (best.params["size"] - 5) ** 2))
            widths.append(np.ptp(best.interval))
    assert len(held) >= 20
    assert np.mean(held) >= 0.84
    assert np.median(widths) < 0.1


@pytest.mark.slow
def test_seeds_that_explain_all_the_noise_still_limit_what_is_known():
    def common_luck(trial):
        luck = np.random.default_rng(replication_seed(trial)).normal(0, 0.1)
        return (trial.suggest_float("x", 0, 1) - 0.5) ** 2 + luck

    picks = [recommend(run(TSOCBASampler(seed=seed), common_luck, 45)) for seed in range(10, 30)]
    assert sum(holds(best, (best.params["x"] - 0.5) ** 2) for best in picks) >= 18
    assert np.median([np.ptp(best.interval) for best in picks]) < 0.15


def test_a_noisy_region_of_poor_designs_does_not_widen_the_winners_interval():
    def uneven(trial, seed):
        x = trial.suggest_float("x", 0, 1)
        return x + (0.002 if x < 0.7 else 0.3) * noise(trial, seed)

    def picked(seed):
        grid = optuna.samplers.GridSampler({"x": np.linspace(0, 1, 15).tolist() * 3}, seed=0)
        return recommend(run(grid, lambda trial: uneven(trial, seed), 45))

    picks = list(map(picked, range(10)))
    assert sum(holds(best, best.params["x"]) for best in picks) >= 8
    assert max(np.ptp(best.interval) for best in picks) < 0.03


def test_a_design_whose_first_run_failed_by_chance_runs_again():
    def function(trial):
        n = trial.suggest_int("n", 0, 9)
        is_first = all(each.params.get("n") != n for each in trial.study.get_trials(False)[:-1])
        is_lost = is_first if n == 6 else trial.number % 8 == 7
        return math.nan if is_lost else 0.3 * abs(n - 6) + 0.1 * noise(trial)

    found = [recommend(run(TSOCBASampler(seed=seed), function, 80)) for seed in range(8)]
    assert sum(best.params == {"n": 6} for best in found) >= 5
