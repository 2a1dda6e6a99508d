"""`confirm` on designs that the objective would not draw today, and with values that are fixed."""

import numpy as np
import optuna
import pytest

import optuna_budget as ob
from tests.support import noise, open_storage, params_of, run

Random = optuna.samplers.RandomSampler


def narrow(trial):
    return (trial.suggest_float("x", -5, 5) - 2) ** 2 + 0.3 * noise(trial)


def wide(trial):
    return narrow(trial) + trial.suggest_float("y", 0, 1)


@pytest.mark.parametrize(("before", "after"), [(narrow, wide), (wide, narrow)])
def test_a_parameter_may_be_added_or_dropped_half_way(before, after):
    study = run(Random(0), before, 20)
    study.optimize(after, 5)
    best = ob.confirm(study, after, 30)
    assert (best.params.keys(), best.caveat) == (study.trials[20].params.keys(), "")
    assert abs(best.params["x"] - 2) < 0.6
    assert ob.confirm(study, after, 10).trial_numbers[0] < 55


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_a_finalist_off_the_grid_is_run_as_it_was():
    def function(trial):
        return abs(trial.suggest_int("n", 50, 500, step=50) - 128) + noise(trial)

    study = optuna.create_study(sampler=Random(0))
    study.enqueue_trial({"n": 128})
    study.optimize(function, 20)
    assert ob.confirm(study, function, 20).params == {"n": 128}


@pytest.mark.parametrize(
    ("name", "default"),
    [("penalty", 0.0), ("penalty", 1e-5), ("penalty", "auto"), ("depth", None), ("depth", 0)],
)
def test_a_baseline_gets_exactly_its_value_and_passes_for_no_other_design(name, default, tmp_path):
    def function(trial):
        trial.suggest_float("penalty", 1e-3, 10, log=True)
        trial.suggest_int("depth", 1, 9, log=True)
        if (given := trial.params) == baseline:
            received.append(trial.number)
            return 3 + 0.1 * noise(trial)
        return np.log10(1 + given["penalty"]) + 0.1 * noise(trial)

    baseline, received = {"penalty": 1.0, "depth": 3, name: default}, []
    storage, sampler = open_storage(tmp_path / "log"), ob.TSOCBASampler(seed=0)
    sampler._constraints_func = lambda trial: [-len(trial.params[name].__repr__())]
    study = run(sampler, function, 20, storage=storage, study_name="s")
    best = ob.confirm(study, function, 20, baseline=baseline)
    assert len(received) >= 4
    assert best.gain == pytest.approx(3, abs=0.2)
    study = optuna.load_study(study_name="s", storage=open_storage(tmp_path / "log"))
    assert ob.recommend(study, baseline=baseline) == best
    for design in ob.rank(study, 4):
        assert (design.params == baseline) == bool(set(design.trial_numbers) & set(received))
    assert ob.confirm(study, function, 10).params["penalty"] < 0.5
    study.sampler = sampler
    study.optimize(function, 10)
    assert ob.recommend(study, baseline=baseline).gain > 1.5


def test_a_baseline_with_a_misspelled_choice_costs_no_trial():
    study = run(Random(0), n_trials=12)
    with pytest.raises(ValueError, match=r"c='A', which is not one of \['a', 'b'\]"):
        ob.confirm(study, narrow, 20, baseline={"x": 0.5, "n": 3, "c": "A"})
    assert len(study.trials) == 12


def test_shared_luck_cancels_with_few_runs():
    def function(trial):
        day = np.random.default_rng(ob.replication_seed(trial)).normal(0, 5)
        return (trial.suggest_float("x", -5, 5) - 2) ** 2 + day + 0.05 * noise(trial)

    held, widths = 0, []
    for seed in range(8):
        study = run(ob.TSOCBASampler(seed=seed), function, 30)
        best = ob.confirm(study, function, 30, baseline={"x": 1.0})
        assert abs(best.params["x"] - 2) < 0.4
        held += best.gain_interval[0] <= 1 - (best.params["x"] - 2) ** 2 <= best.gain_interval[1]
        widths.append(np.ptp(best.gain_interval))
    assert held >= 7
    assert np.median(widths) < 0.6  # Unpaired, it would be over 10.


def warm(trial):
    """A cold room is best, and the best dose follows the heat."""
    heat, dose = (trial.suggest_float(name, 0, 1, step=0.1) for name in ("heat", "dose"))
    return heat + 6 * (dose - heat) ** 2 + 0.005 * noise(trial)


def test_every_reader_keeps_to_fixed_values():
    def pair(trial):
        return warm(trial), -trial.params["dose"]

    study, fixed = run(Random(0), warm, 120), {"heat": 0.8}
    study.enqueue_trial({"heat": 0.8, "dose": 0.8})
    study.optimize(warm, 1)
    assert ob.recommend(study, fixed=fixed).params == pytest.approx({"heat": 0.8, "dose": 0.8})
    assert all(each.params["heat"] == 0.8 for each in ob.rank(study, 3, fixed=fixed))
    study = run(Random(0), pair, 120, directions=["minimize"] * 2)
    for front in (ob.pareto_front(study, fixed=fixed), ob.confirm(study, pair, 12, fixed=fixed)):
        assert all(each.params["heat"] == 0.8 for each in front)
    assert any(each.params["heat"] < 0.5 for each in ob.pareto_front(study))


def test_a_confirmation_answers_only_its_own_question():
    study, fixed = run(Random(0), warm, 120), {"heat": 0.8}
    study.enqueue_trial({"heat": 0.8, "dose": 0.8})
    study.optimize(warm, 1)
    best = ob.confirm(study, warm, 20, fixed=fixed, baseline={"heat": 0.0, "dose": 0.0})
    assert (best.params["heat"], best.gain) == (0.8, pytest.approx(-0.8, abs=0.1))
    assert ob.recommend(study, fixed=fixed).trial_numbers == best.trial_numbers
    assert ob.recommend(study).params["heat"] < 0.2
    assert ob.confirm(study, warm, 20).params["heat"] < 0.2
    assert ob.recommend(study, fixed=fixed).params == best.params


def test_the_values_of_a_partial_fixed_sampler_are_kept():
    study = run(ob.TSOCBASampler(seed=0), warm, 20)
    study.sampler = optuna.samplers.PartialFixedSampler({"heat": 0.8}, study.sampler)
    study.optimize(warm, 15)
    assert ob.confirm(study, warm, 15).params == pytest.approx({"heat": 0.8, "dose": 0.8})
    assert all(params["heat"] == 0.8 for params in params_of(study)[20:])


@pytest.mark.parametrize(
    ("fixed", "error", "words"),
    [
        ({"heat": 0.123}, ValueError, r"'heat': 0.123.*enqueue_trial"),
        ({"haet": 0.1}, ValueError, "no parameter 'haet'"),
        ("heat", TypeError, "fixed must be"),
    ],
)
def test_fixed_values_that_have_not_run_are_named(fixed, error, words):
    with pytest.raises(error, match=words):
        ob.recommend(run(Random(0), warm, 12), fixed=fixed)
