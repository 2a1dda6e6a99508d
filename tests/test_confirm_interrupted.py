"""`confirm` when it is cut off, when other trials run meanwhile, and when its own runs fail."""

import math
import pickle
from datetime import timedelta

import numpy as np
import optuna
import pytest

import optuna_budget as ob
from tests.support import noise, notes_of, open_storage, params_of, run

Random = optuna.samplers.RandomSampler


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 2) ** 2 + 0.3 * noise(trial)


def pair(trial):
    return bowl(trial), (trial.params["x"] - 3) ** 2 + 0.3 * noise(trial, 1)


def first(result):
    return result if isinstance(result, ob.Recommendation) else result[0]


@pytest.fixture(params=[bowl, pair])
def function(request):
    return request.param


def searched(function, sampler=None, n_trials=30, **options):
    directions = ["minimize"] * (1 + (function is pair))
    return run(sampler or Random(0), function, n_trials, directions=directions, **options)


def test_another_process_goes_on_with_every_finalist(function, tmp_path):
    def crashing(trial):
        value = function(trial)
        if trial.number == 31:
            raise MemoryError
        return value

    whole = searched(function)
    ob.confirm(whole, function, 30)
    study = searched(function, storage=open_storage(tmp_path / "log"), study_name="s")
    with pytest.raises(MemoryError):
        ob.confirm(study, crashing, 30)
    study = optuna.load_study(study_name="s", storage=open_storage(tmp_path / "log"))
    meanwhile = ob.recommend(study) if function is bowl else ob.pareto_front(study)
    assert "no value yet" in meanwhile.caveat
    assert first(ob.confirm(study, function, 30)).basis == "replications"
    assert {p["x"] for p in params_of(study)[30:]} == {p["x"] for p in params_of(whole)[30:]}


def test_a_study_pickled_during_a_confirmation_keeps_its_sampler_and_pruner():
    study, saved = searched(bowl), []
    ob.confirm(study, bowl, 20, callbacks=[lambda s, _: saved.append(pickle.dumps(s))])
    copy = pickle.loads(saved[2])
    assert (type(copy.sampler), type(copy.pruner)) == (Random, type(study.pruner))
    ob.confirm(copy, bowl, 17)
    assert params_of(copy) == params_of(study)


@pytest.mark.parametrize("way", ["enqueued", "told late"])
def test_a_better_design_that_ran_meanwhile_counts(function, way):
    study = searched(function, n_trials=0)
    for x in [*np.linspace(-5, -1, 15), 2.0, 2.0, 2.0]:
        study.enqueue_trial({"x": float(x)})
    study.optimize(function, 15)
    late = [study.ask() for _ in range(3 * (way == "told late"))]

    def tell(study, _):
        while late:
            study.tell(late[-1], function(late.pop()))

    assert first(ob.confirm(study, function, 30, callbacks=[tell])).params == {"x": 2.0}


def test_a_confirmed_front_survives_later_trials_that_add_nothing():
    study = searched(pair)
    confirmed = ob.confirm(study, pair, 30)
    study.enqueue_trial({"x": -4.0})
    study.optimize(pair, 1)
    assert list(ob.pareto_front(study)) == list(confirmed)


def test_a_range_that_is_narrowed_overrules_the_winner_and_bars_it_as_a_finalist():
    def narrowed(trial):
        return (trial.suggest_float("x", -5, 0) - 2) ** 2 + 0.3 * noise(trial)

    study = searched(bowl)
    ob.confirm(study, bowl, 20)
    study.optimize(narrowed, 6)
    best = ob.recommend(study)
    assert (best.params["x"] <= 0, best.basis) == (True, "model")
    assert "outside the range" in best.caveat
    assert ob.confirm(study, narrowed, 20).params["x"] <= 0


def test_near_copies_of_the_leader_do_not_crowd_out_a_real_rival():
    def two_wells(trial):
        x = trial.suggest_float("x", 0, 1)
        return min(8 * (x - 0.2) ** 2, 8 * (x - 0.8) ** 2 + 0.1) + 0.15 * noise(trial, 3)

    study = searched(two_wells, n_trials=0)
    for x in [*np.linspace(0.199, 0.201, 14), 0.0, 0.4, 0.5, 0.6, 0.8, 1.0]:
        study.enqueue_trial({"x": float(x)})
    study.optimize(two_wells, 20)
    assert {"x": 0.8} not in [design.params for design in ob.rank(study, 6)]
    ob.confirm(study, two_wells, 30)
    assert {"x": 0.8} in params_of(study)[20:]


def lose(way):
    if way == "diverges":
        return math.inf
    raise optuna.TrialPruned if way == "is pruned" else ArithmeticError


@pytest.mark.parametrize("way", ["fails", "diverges", "is pruned"])
def test_a_finalist_without_a_value_is_named(function, way):
    study = searched(function)
    leader = first(ob.recommend(study) if function is bowl else ob.pareto_front(study))

    def failing(trial):
        value = function(trial)
        return (value + np.array(lose(way))).tolist() if trial.params == leader.params else value

    found = ob.confirm(study, failing, 36, catch=ArithmeticError)
    assert first(found).params != leader.params
    assert f"the design of trial {leader.trial_numbers[0]}, failed" in found.caveat


@pytest.mark.parametrize("way", ["fails", "diverges"])
@pytest.mark.parametrize("baseline", [3, {"x": 0.0}])
def test_a_baseline_without_a_value_gives_no_gain(way, baseline):
    study = searched(bowl)
    params = study.trials[3].params if baseline == 3 else baseline

    def failing(trial):
        return bowl(trial) + (lose(way) if trial.params == params else 0)

    best = ob.confirm(study, failing, 30, baseline=baseline, catch=ArithmeticError)
    assert "The baseline failed" in best.caveat
    assert math.isnan(best.gain)


@pytest.mark.parametrize("n_trials", [None, 1000])
def test_the_field_is_sized_to_the_time(function, n_trials):
    def n_finalists(minutes):
        study = searched(function, n_trials=0)
        for trial in searched(function).trials:
            trial.datetime_start = trial.datetime_complete - timedelta(minutes=1)
            study.add_trial(trial)
        stop = [lambda study, _: study.stop()]
        ob.confirm(study, function, n_trials, timeout=60 * minutes + 1, callbacks=stop)
        return len(notes_of(study)[30]["record"]["finalists"])

    assert [n_finalists(15), n_finalists(30)] == ([3, 6] if function is bowl else [5, 10])


def test_a_limit_is_needed():
    for limits, words in [({}, "needs a limit"), ({"timeout": "1h"}, "timeout must be")]:
        with pytest.raises(ValueError, match=words):
            ob.confirm(searched(bowl), bowl, **limits)


def test_the_winner_gets_the_runs_that_cannot_change_the_choice():
    def flat(trial):
        return 1e-3 * trial.suggest_float("x", 0, 1) + noise(trial, seed)

    counts = []
    for seed in range(10):
        counts.append(ob.confirm(run(Random(seed), flat, 6), flat, 30).n_replications)
    assert np.mean(counts) > 10  # OCBA alone gives it about 8.


@pytest.mark.parametrize("at", [30, 31, 33])
@pytest.mark.parametrize("baseline", [{"x": 0.0}, 3])
def test_an_early_interruption_is_not_called_a_failure(at, baseline):
    def interrupted(trial):
        value = bowl(trial)
        if trial.number == at:
            raise KeyboardInterrupt
        return value

    study = searched(bowl)
    with pytest.raises(KeyboardInterrupt):
        ob.confirm(study, interrupted, 30, baseline=baseline)
    caveat = ob.recommend(study).caveat
    assert "unfinished" in caveat
    assert "failed" not in caveat
