"""`confirm`, the gain over a baseline, and the trials behind a figure."""

import copy
import pickle

import numpy as np
import optuna
import pytest
from scipy import stats

import optuna_budget as ob
from tests.support import noise, objective, run, suggest, truth

Random = optuna.samplers.RandomSampler
DEFAULT = {"x": 0.6, "n": 3, "c": "a"}  # Its mean is 0.36.


def holds(interval, value):
    return interval[0] <= value <= interval[1]


def short_list(function, size=6):
    """A study with one run of each design, too short for a model."""
    study = optuna.create_study()
    for k in range(size):
        study.enqueue_trial({"k": k})
    study.optimize(function, size)
    return study


def test_the_figures_are_those_of_the_new_trials_and_a_second_call_adds_to_them():
    study = run(Random(0), pruner=optuna.pruners.ThresholdPruner(upper=-9))
    before, luckiest = (study.sampler, study.pruner), study.best_params

    def prunable(trial):
        trial.report(value := objective(trial), 0)
        if trial.should_prune():
            raise optuna.TrialPruned
        return value

    first, second = (ob.confirm(study, prunable, 20) for _ in range(2))
    assert (study.sampler, study.pruner) == before
    assert luckiest in [trial.params for trial in study.trials[40:60]]
    own = [trial for trial in study.trials[40:] if trial.params == second.params]
    assert second.trial_numbers == tuple(trial.number for trial in own)
    assert second.mean == pytest.approx(np.mean([trial.value for trial in own]))
    assert second.trial_numbers[0] < 60 <= second.trial_numbers[-1]
    assert second.stderr < first.stderr
    assert ob.recommend(pickle.loads(pickle.dumps(study))) == second


@pytest.mark.parametrize(
    ("law", "widest"),
    [
        (lambda rng: rng.normal(), 2.2),
        (lambda rng: (rng.random() < 0.12) * 3 - 0.36 + rng.normal(0, 0.05), 2.7),
    ],
)
def test_among_equal_designs_the_interval_holds_and_no_gain_is_claimed(law, widest):
    found = []
    for seed in range(60):
        rng = np.random.default_rng(seed)

        def function(trial, rng=rng):
            return 0 * trial.suggest_int("k", 0, 5) + law(rng)

        found.append(ob.confirm(short_list(function), function, 30, baseline=0))
    assert sum(holds(best.interval, 0) for best in found) >= 55
    assert sum(best.gain_interval[0] > 0 for best in found) <= 3
    assert np.median([np.ptp(best.interval) for best in found]) < widest


def test_shared_seeds_pair_the_gain():
    def function(trial):
        day = np.random.default_rng(ob.replication_seed(trial)).normal(0, 5)
        return trial.suggest_int("k", 0, 1) + day + 0.01 * noise(trial)

    best = ob.confirm(short_list(function, 2), function, 40, baseline={"k": 1})
    assert holds(best.gain_interval, 1)
    assert best.gain_interval[0] > 0
    assert np.ptp(best.interval) > 2


@pytest.mark.parametrize("sign", [1, -1])
def test_a_baseline_is_run_and_stays_comparable(sign):
    def function(trial):
        return sign * objective(trial)

    study = run(Random(0), function, direction="minimize" if sign > 0 else "maximize")
    assert "has not run" in ob.recommend(study, baseline=DEFAULT | {"unused": 1}).caveat
    best = ob.confirm(study, function, 30, baseline=DEFAULT | {"unused": 1})
    assert 0 < best.gain_interval[0] < 0.36 - truth(best.params) < best.gain_interval[1] < 0.7
    assert ob.recommend(study, baseline=DEFAULT) == best
    other = ob.recommend(study, baseline=3)  # Not a finalist, so the model speaks for it.
    assert holds(other.gain_interval, truth(study.trials[3].params) - truth(best.params))
    assert f"a gain of {best.gain:.3g}" in str(best)


def test_a_baseline_may_be_out_of_range_or_the_winner():
    def function(trial):
        return trial.suggest_int("k", 0, 5) + 0.01 * noise(trial)

    assert ob.confirm(short_list(function), function, 12, baseline={"k": 8}).gain == pytest.approx(
        8, abs=0.1
    )
    assert ob.confirm(short_list(function), function, 12, baseline=0).gain_interval == (0, 0)


def test_the_search_goes_on_and_overrules_it_only_with_something_clearly_better():
    def function(trial):
        return (trial.suggest_float("x", 0, 1) - 0.9) ** 2 + 0.01 * noise(trial)

    study = optuna.create_study(sampler=ob.TSOCBASampler(seed=0))
    for x in np.linspace(0, 0.5, 12):
        study.enqueue_trial({"x": x})
    study.optimize(function, 12)
    confirmed = ob.confirm(study, function, 15)
    study.enqueue_trial({"x": 0.501})
    study.optimize(function, 1)
    assert ob.recommend(study) == confirmed
    study.optimize(function, 20)
    assert ob.recommend(study).params["x"] > 0.75


def test_constraints_failures_conditions_and_threads():
    def function(trial):
        size = trial.suggest_int("size", 1, 9) if trial.suggest_categorical("on", [0, 1]) else 0
        return 1 / (trial.number % 9 != 4) - size + 0.1 * noise(trial)

    sampler = ob.TSOCBASampler(seed=0, constraints_func=lambda t: [t.params.get("size", 0) - 6.5])
    study = run(sampler, function, 30)
    best = ob.confirm(study, function, 24, n_jobs=2, catch=ArithmeticError)
    assert (best.params, best.constraints) == ({"on": 1, "size": 6}, {"0": -0.5})
    assert best.basis == "replications"


def test_a_front_is_confirmed():
    def function(trial):
        n = trial.suggest_int("n", 0, 5)
        return n + 0.05 * noise(trial), (n - 2) ** 2 + 0.05 * noise(trial, 1)

    study = run(Random(0), function, 40, directions=["minimize"] * 2)
    front = ob.confirm(study, function, 30)
    assert [design.params["n"] for design in front] == [0, 1, 2]
    assert min(min(design.trial_numbers) for design in front) >= 40
    with pytest.raises(ValueError, match="one objective"):
        ob.confirm(study, function, 30, baseline=0)


def test_an_interruption_restores_the_study_and_keeps_its_trials():
    def interrupted(trial):
        if trial.number == 25:
            raise KeyboardInterrupt
        return objective(trial)

    study = run(Random(0), n_trials=20)
    before = study.sampler, study.pruner
    with pytest.raises(KeyboardInterrupt):
        ob.confirm(study, interrupted, 20, callbacks=[lambda s, _: copy.deepcopy(s)])
    assert (study.sampler, study.pruner) == before
    assert ob.confirm(study, objective, 15).basis == "replications"


@pytest.mark.parametrize(
    ("function", "options", "error", "words"),
    [
        (objective, {"n_trials": 4}, ValueError, "at least 6"),
        (objective, {"baseline": {"x": 0.5}}, ValueError, r"no value for \['c', 'n'\]"),
        (objective, {"baseline": 99}, ValueError, "finished trial"),
        (objective, {"baseline": "default"}, TypeError, "baseline must be"),
        (lambda t: t.suggest_float("y", 0, 1), {"catch": ValueError}, ValueError, "asks for 'y'"),
        (lambda t: t.suggest_float("x", 0, 1), {}, ValueError, r"asks for \['x'\]"),
        ("objective", {}, TypeError, "objective must be"),
    ],
)
def test_bad_input_costs_at_most_one_trial(function, options, error, words):
    study = run(Random(0), n_trials=8)
    with pytest.raises(error, match=words):
        ob.confirm(study, function, **{"n_trials": 20} | options)
    assert len(study.trials) <= 9
    assert isinstance(study.sampler, Random)


def test_the_chance_of_being_feasible_is_students():
    limits = [-1.2, 0.3, -0.8, -0.1, -0.6]

    def function(trial):
        trial.set_constraint("c", limits[trial.number])
        return trial.suggest_int("k", 0, 0) + noise(trial)

    expected = stats.ttest_1samp(limits, 0, alternative="greater").pvalue
    assert ob.recommend(run(Random(0), function, 5)).probability_feasible == pytest.approx(expected)


def test_results_print_within_a_screen_and_name_a_tie():
    def function(trial):
        return 0 * sum(trial.suggest_float(f"learning_rate_{i}", 0, 1) for i in range(12)) + noise(
            trial
        )

    study = run(Random(0), function, 40)
    for text in map(str, (ob.recommend(study), ob.rank(study, 4))):
        assert max(map(len, text.splitlines())) <= 120
        assert "learning_rate_11" in text
    assert "tied" in text
    assert all(
        study.trials[n].params == d.params for d in ob.rank(study, 4) for n in d.trial_numbers
    )
    assert ob.recommend(run(Random(0), lambda t: truth(suggest(t)), 5)).gain is None
