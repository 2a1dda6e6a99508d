"""A confirmation must not forget what the rest of the study shows."""

import math

import numpy as np
import optuna
import pytest

import optuna_budget as ob
from tests.support import noise, run

Random = optuna.samplers.RandomSampler


def edge(trial, seed=0, several=False):
    """The best feasible design is x = 0.5, on the edge of a noisy constraint."""
    x = trial.suggest_int("n", 0, 20) / 20
    trial.set_constraint("c", 0.5 - x + 0.15 * noise(trial, seed))
    loss = x + 0.02 * noise(trial, seed + 100)
    return (loss, 2 * loss) if several else loss


@pytest.mark.parametrize("several", [False, True])
@pytest.mark.slow
def test_it_does_not_trade_a_safe_design_for_one_with_even_odds(several):
    picks = []
    for seed in range(12):

        def function(trial, seed=seed):
            return edge(trial, seed, several)

        study = run(Random(seed), function, 30, directions=["minimize"] * (1 + several))
        found = ob.confirm(study, function, 30)
        picks.append(found[0] if several else found)
    assert sum(best.params["n"] >= 10 for best in picks) >= 11
    assert np.mean([best.probability_feasible for best in picks]) > 0.95  # What counts as safe.
    assert all(best.params["n"] >= 10 or best.caveat for best in picks)
    # The noise's deviation is 3 steps. One run would need a margin of 5 to be 95% sure.
    assert np.mean([best.params["n"] for best in picks]) < 14.5


def test_it_says_when_a_better_finalist_was_too_risky():
    def function(trial):  # Design 0 is better, and its constraint's mean is just below zero.
        n = trial.suggest_int("n", 0, 1)
        runs[n] += 1
        trial.set_constraint("c", (-1) ** runs[n] * 0.3 - 0.05 - 2 * n)
        return n + 0.01 * noise(trial)

    runs = [0, 0]
    study = run(Random(0), function, 10)
    best = ob.confirm(study, function, 12, baseline={"n": 1})
    assert best.params == {"n": 1}
    assert "passed over: n=0." in best.caveat
    assert ob.rank(study, 1).probability_correct < 0.5  # Design 0 is more likely right.


@pytest.mark.parametrize(("margin", "is_risky"), [(0.02, True), (1, False)])
def test_replications_that_leave_a_constraint_in_doubt_get_a_caveat(margin, is_risky):
    def function(trial):
        trial.set_constraint("c", (-1) ** trial.number * 0.3 - margin)
        return trial.suggest_int("n", 0, 0) + noise(trial)

    best = ob.recommend(run(Random(0), function, 10))
    assert best.basis == "replications"
    assert ("may well break a constraint" in best.caveat) == is_risky


def test_several_constraints_that_are_each_fairly_safe_add_up_to_a_caveat():
    def function(trial):
        for name in range(4):
            trial.set_constraint(str(name), (-1) ** trial.number * 0.3 - 0.13)
        return trial.suggest_int("n", 0, 0) + noise(trial)

    best = ob.recommend(run(Random(0), function, 10))
    assert 0.84**4 < best.probability_feasible < 0.84
    assert "may well break a constraint" in best.caveat


def line(trial):
    return trial.suggest_int("n", 0, 10) + 0.1 * noise(trial)


def test_a_study_loaded_without_its_constraints_func_keeps_its_constraints():
    storage = optuna.storages.InMemoryStorage()
    sampler = ob.TSOCBASampler(seed=0, constraints_func=lambda t: [4.5 - t.params["n"]])
    run(sampler, line, 12, study_name="a", storage=storage)
    best = ob.confirm(
        optuna.load_study(study_name="a", storage=storage), line, 30, baseline={"n": 10}
    )
    assert 5 <= best.params["n"] < 10
    assert "constraints_func" in best.caveat


def test_an_infinite_constraint_in_the_search_rules_a_finalist_out():
    def function(trial):
        value = line(trial)
        trial.set_constraint("c", math.inf if trial.number == 0 else -1.0)
        return value

    study = optuna.create_study(sampler=Random(0))
    for n in (0, 0, 1, 2):
        study.enqueue_trial({"n": n})
    study.optimize(function, 4)
    assert ob.confirm(study, function, 15).params == {"n": 1}


@pytest.mark.filterwarnings("ignore:The value nan")
def test_a_finalist_that_mostly_fails_is_passed_over():
    def function(trial):  # Design 0 gives a value in one run of four.
        value = line(trial)
        runs.append(trial.params["n"])
        return math.nan if runs[-1] == 0 and runs.count(0) % 4 != 1 else value

    runs, study = [], optuna.create_study(sampler=Random(0))
    for n in (0, 0, 0, 0, 1, 2):
        study.enqueue_trial({"n": n})
    study.optimize(function, 6)
    best = ob.confirm(study, function, 15)
    assert best.params == {"n": 1}
    assert "passed over" in best.caveat
    assert "Most runs of this design failed" in ob.rank(study, 3)[2].caveat


@pytest.mark.filterwarnings("ignore:No design looks feasible")
@pytest.mark.parametrize("first_limit", [2.5, 7.5])
def test_later_trials_overrule_a_winner_that_is_not_feasible(first_limit):
    def function(trial):
        value = line(trial)
        trial.set_constraint("c", limit - trial.params["n"] + 0.1 * noise(trial, 1))
        return value

    study, limit = optuna.create_study(sampler=Random(0)), first_limit
    for n in range(6):
        study.enqueue_trial({"n": n})
    study.optimize(function, 6)
    assert ob.confirm(study, function, 10).params["n"] < 6
    limit = 7.5
    study.optimize(function, 100)
    assert ob.recommend(study).params["n"] >= 8


def test_a_change_after_a_confirmation_is_named():
    study = run(Random(0), line, 30)
    ob.confirm(study, line, 30)
    study.optimize(lambda trial: line(trial) + 0.6, 30)
    assert "have changed" in ob.recommend(study).caveat


def test_a_change_between_confirmations_is_named_and_the_next_one_starts_afresh():
    def shifted(trial):
        return line(trial) + 2

    study = run(Random(0), line, 30)
    assert ob.confirm(study, line, 30).caveat == ""
    assert "have changed" in ob.confirm(study, shifted, 30).caveat
    best = ob.confirm(study, shifted, 30)
    assert best.caveat == ""
    assert best.interval[0] < best.params["n"] + 2 < best.interval[1] < best.interval[0] + 0.5


def test_steady_replications_are_rarely_taken_for_a_change():
    def caveat(seed):
        def function(trial):  # Skewed and uneven noise, much of it shared through the seed.
            n, day = trial.suggest_int("n", 0, 3), ob.replication_seed(trial)
            shared = np.random.default_rng([seed, day]).exponential()
            return 0.1 * n + shared + 0.2 * n * noise(trial, seed)

        sampler = ob.OCBASampler([{"n": n} for n in range(4)], seed=0, n_initial_replications=2)
        return ob.recommend(run(sampler, function, 30)).caveat

    assert sum("have changed" in caveat(seed) for seed in range(100)) <= 2


def test_a_baseline_that_breaks_a_constraint_is_named():
    def function(trial):
        value = line(trial)
        trial.set_constraint("c", 4.5 - trial.params["n"] + 0.1 * noise(trial, 1))
        return value

    study = run(Random(0), function, 40)
    study.enqueue_trial({"n": 3})
    study.optimize(function, 1)
    for read in (ob.recommend, lambda *a, **k: ob.confirm(*a, function, 20, **k)):
        best = read(study, baseline={"n": 3})
        assert best.gain == pytest.approx(-2, abs=0.3)
        assert "The baseline seems to break a constraint" in best.caveat


def test_a_limit_that_is_tightened_in_mid_study_is_named():
    def function(trial):
        value, limit = line(trial), 2.5 + 3 * (trial.number > 20)
        trial.set_constraint("c", limit - trial.params["n"] + 0.1 * noise(trial, 1))
        return value

    assert "have changed" in ob.recommend(run(Random(0), function, 40)).caveat
