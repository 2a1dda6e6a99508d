"""The cheapest design that meets a noisy limit."""

import numpy as np
import optuna
import pytest
from scipy.stats import binom

import optuna_budget as ob
from tests.support import noise, run

Random = optuna.samplers.RandomSampler


def delay(params):
    return 12 / params["belts"] + 20 / params["vans"]


def price(params):
    return 3 * params["belts"] + 5 * params["vans"]


def depot(seed):
    """The price is exact, and the delay is lognormal. The cheapest safe design costs 50."""

    def function(trial):
        params = {name: trial.suggest_int(name, 1, 14) for name in ("belts", "vans")}
        trial.set_constraint("delay", delay(params) * np.exp(noise(trial, seed) / 3 - 1 / 18) - 5.3)
        return price(params)

    return function


@pytest.mark.slow
def test_the_answer_keeps_the_limit_as_often_as_it_says():
    answers = []
    for seed in range(24):
        study = run(ob.TSOCBASampler(seed=seed), depot(seed), 50)
        answers.append((ob.recommend(study), ob.confirm(study, depot(seed), 50)))
    for found in zip(*answers, strict=True):
        assert sum(delay(best.params) > 5.3 for best in found) <= 3  # Even odds give about 7.
        assert np.median([price(best.params) for best in found]) <= 70
    shown = [best.n_replications for _, best in answers if best.basis == "replications"]
    assert len(shown) >= 18 and min(shown) >= 8


def stocked(shares, allowed):
    """Return the answer after one run of each stock, and 120 clean runs of the largest."""

    def function(trial):  # The cost is exact. Stock-outs are rare only from a stock of 6.
        stock = trial.suggest_int("stock", 0, 9)
        trial.set_constraint("stock-out", shares.get(stock, 0) - allowed)
        return stock

    study = optuna.create_study()
    for stock in [*range(9), *[9] * 120]:
        study.enqueue_trial({"stock": stock})
    study.optimize(function, 129)
    return ob.recommend(study)


EVENTS, SHARES = {0: 1, 1: 1, 3: 1, 5: 1}, {0: 1, 1: 0.8, 3: 0.7, 5: 0.4}
NEARLY_CLEAN = {stock: 0.001 * (9 - stock) for stock in range(9)} | SHARES


@pytest.mark.parametrize("shares", [EVENTS, SHARES, NEARLY_CLEAN])
def test_many_clean_runs_of_a_safe_design_do_not_vouch_for_a_lucky_one(shares):
    assert stocked(shares, 0.05).params["stock"] >= 6


def test_an_event_that_is_allowed_half_of_the_time_is_not_taken_for_an_exact_flag():
    assert np.ptp(stocked(EVENTS, 0.5).constraint_intervals["stock-out"]) > 0.3


def steps(trial):
    """Each design's constraint alternates about its mean: -0.1, -0.4 and -3."""
    n = trial.suggest_int("n", 0, 2)
    trial.set_constraint("c", (-1) ** (trial.number // 3) - [0.1, 0.4, 3][n])
    return 10.0 * n


def in_turn(n_trials):
    study = optuna.create_study()
    for number in range(n_trials):
        study.enqueue_trial({"n": number % 3})
    study.optimize(steps, n_trials)
    return study


@pytest.mark.parametrize(("confidence", "n"), [(0.5, 0), (0.8, 1), (0.95, 2)])
def test_the_confidence_decides_how_bold_the_answer_is(confidence, n):
    best = ob.recommend(in_turn(30), confidence=confidence)  # The scores are 0.3, 1.2 and 9.
    assert best.params == {"n": n}
    assert best.probability_feasible >= confidence
    bolder = f"passed over: n=0. It would gain about {10 * n}, but keeps the constraints with a "
    assert (bolder + "chance of only 0.61" in best.caveat) == (n > 0)


def test_it_says_first_if_no_design_is_that_safe():
    best = ob.recommend(in_turn(30), fixed={"n": 1})
    assert best.caveat.startswith("No design is as sure to keep the constraints as was asked")


def test_confirm_does_not_forget_the_runs_that_broke_the_limit():
    def function(trial):
        n = trial.suggest_int("n", 0, 1)
        level = -3 if n else 1 if trial.number < 40 else -0.3
        trial.set_constraint("c", level + 0.3 * noise(trial))
        return n + 0.01 * noise(trial, 1)

    study = run(Random(0), function, 40)
    assert ob.confirm(study, function, 16, baseline={"n": 0}).params == {"n": 1}


def test_runs_without_a_rare_event_do_not_prove_it_rarer_than_allowed():
    def function(trial):
        n = trial.suggest_int("n", 0, 5)
        trial.set_constraint("late", float(n < 2 and trial.number % 2 == 0) - 0.02)
        return n

    best = ob.confirm(run(Random(0), function, 40), function, 30)
    assert binom.pmf(0, 40, 0.02) > 0.4  # So even a design at the limit would often show none.
    assert best.params["n"] >= 2
    assert 0.5 < best.probability_feasible < 0.9


def test_events_at_the_cheap_designs_do_not_count_against_the_safe_ones():
    def function(trial, seed):
        n = trial.suggest_int("n", 0, 9)
        trial.set_constraint("late", float(n < 2 and noise(trial, seed) > 0) - 0.02)
        return n

    studies = [run(Random(s), lambda trial, s=s: function(trial, s), 60) for s in range(5)]
    excess = [ob.predict(study, {"n": 6})[0].constraints["late"] for study in studies]
    assert np.median(excess) == pytest.approx(-0.02, abs=0.025)


def test_a_confirmation_too_short_to_show_safety_rests_on_all_the_trials():
    def function(trial):
        n = trial.suggest_int("n", 0, 3)
        trial.set_constraint("c", [1, 1, -0.7, -0.8][n] + noise(trial))
        return n

    best = ob.confirm(run(Random(0), function, 120), function, 8)
    assert best.params["n"] >= 2 and best.probability_feasible >= 0.95
    assert "showed no finalist to be safe" in best.caveat


@pytest.mark.slow
def test_rare_bad_runs_count_against_a_limit():
    def function(trial, seed):
        params = {name: trial.suggest_int(name, 1, 14) for name in ("belts", "vans")}
        jams = np.random.default_rng([seed, trial.number, 1]).random() < 0.08
        factor = (1 + 0.05 * noise(trial, seed) + 3 * jams) / 1.24
        trial.set_constraint("delay", factor * delay(params) - 5.3)
        return price(params)

    studies = [run(ob.TSOCBASampler(seed=s), lambda t, s=s: function(t, s), 70) for s in range(40)]
    found = list(map(ob.recommend, studies))
    assert sum(delay(best.params) > 5.3 for best in found) <= 6
    assert np.median([price(best.params) for best in found]) <= 80
