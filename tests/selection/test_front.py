"""`pareto_front`, on studies whose true means are known."""

import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.samplers import GridSampler, RandomSampler

from optuna_budget import (
    StopAtConfidence,
    TSOCBASampler,
    pareto_front,
    rank,
    recommend,
    set_stderr,
)
from tests.support import noise, run

BOTH = ["minimize", "minimize"]


def curve(params):
    """The front is y = 0.5, from (0, 1) to (1, 0)."""
    return np.array([params["x"], (1 - params["x"]) ** 2]) + 2 * (params["y"] - 0.5) ** 2


def noisy_curve(trial, stream=0):
    for name in "xy":
        trial.suggest_float(name, 0, 1)
    return list(
        curve(trial.params) + 0.08 * np.array([noise(trial, 2 * stream + k) for k in (0, 1)])
    )


def replicated(means, n_each, deviations=(0.1, 0.1), extra=lambda trial, design: None):
    """Return a study that has run each row of means so many times."""
    study = optuna.create_study(directions=BOTH, sampler=RandomSampler(0))
    for design in list(range(len(means))) * n_each:
        study.enqueue_trial({"design": design})

    def objective(trial):
        design = trial.suggest_categorical("design", range(len(means)))
        values = [means[design][k] + deviations[k] * noise(trial, k) for k in (0, 1)]
        return extra(trial, design) or values

    study.optimize(objective, n_trials=len(means) * n_each, catch=ArithmeticError)
    return study


def listed(front):
    return [design.params["design"] for design in front]


@pytest.mark.slow
def test_it_discounts_luck_and_its_intervals_hold():
    held, errors, raw_errors = [], [], []
    for seed in range(4):
        study = run(RandomSampler(seed), lambda t, s=seed: noisy_curve(t, s), 80, directions=BOTH)
        front = pareto_front(study)
        firsts = [design.means[0] for design in front]
        assert 4 <= len(front) <= 12
        assert firsts == sorted(firsts)
        assert firsts[0] < 0.25 and firsts[-1] > 0.7
        for design in front:
            truth, (low, high) = curve(design.params), np.transpose(design.intervals)
            held += list((low <= truth) & (truth <= high))
            errors += list(design.means - truth)
        raw_errors += [e for t in study.best_trials for e in t.values - curve(t.params)]
    assert np.mean(held) >= 0.9
    assert abs(np.mean(errors)) < abs(np.mean(raw_errors)) / 2


def test_directions_and_units_change_only_the_figures():
    def rounded(trial):  # So that rescaling is exact. The chain amplifies any rounding error.
        return [round(value * 2**20) / 2**20 for value in noisy_curve(trial)]

    def rescaled(trial):
        first, second = rounded(trial)
        return 5 - first / 2**20, 2**30 * second

    plain = pareto_front(run(RandomSampler(0), rounded, 50, directions=BOTH))
    other = pareto_front(run(RandomSampler(0), rescaled, 50, directions=["maximize", "minimize"]))
    assert [design.params for design in other] == [design.params for design in plain]
    for mine, theirs in zip(other, plain, strict=True):
        ends = (5 - np.array(mine.intervals[0][::-1])) * 2**20, np.array(mine.intervals[1]) / 2**30
        assert np.array(ends) == pytest.approx(np.array(theirs.intervals), abs=1e-6)


def test_replications_leave_out_the_dominated_and_one_of_two_alike():
    study = replicated([(0, 2), (1, 1), (1.001, 0.999), (2, 0), (1.5, 1.5)], 10)
    front = pareto_front(study)
    assert listed(front) in ([0, 1, 3], [0, 2, 3])
    own = [trial.values for trial in study.trials if trial.params["design"] == 0]
    assert front[0].means == pytest.approx(np.mean(own, axis=0))
    assert front[0].stderrs == pytest.approx(np.std(own, axis=0, ddof=1) / math.sqrt(10))
    assert (front[0].n_replications, front[0].basis) == (10, "replications")
    assert front[0].probability_optimal > 0.99


def test_the_probability_is_that_of_not_being_dominated():
    def declared(trial, design):
        set_stderr(trial, [0, 1])

    front = pareto_front(replicated([(0, 2), (1, 0)], 1, (0, 0), declared))
    assert [design.intervals[0] for design in front] == [(0, 0), (1, 1)]
    assert [design.stderrs for design in front] == [(0, 1), (0, 1)]
    beats = (1 + math.erf(2 / math.sqrt(2) / math.sqrt(2))) / 2
    assert [d.probability_optimal for d in front] == pytest.approx([1, beats], abs=0.02)


def test_a_dearer_design_must_be_clearly_better():
    def plateau(trial, design):
        set_stderr(trial, [0, 0.1])

    front = pareto_front(replicated([(1, 1), (2, 0.5), (50, 0.49)], 1, (0, 0), plateau))
    assert listed(front) == [0, 1]


def test_an_exact_objective_beside_a_noisy_one_is_no_fixed_seed():
    means = [(0, 2), (1, 1), (2, 0)]
    front = pareto_front(replicated(means, 8, (0, 0.1)))
    assert [design.intervals[0] for design in front] == [(0, 0), (1, 1), (2, 2)]
    assert not front.caveat
    assert "a seed is fixed" in pareto_front(replicated(means, 8, (0, 0))).caveat


def test_without_noise_it_is_the_front_of_the_values():
    def objective(trial):
        n = trial.suggest_int("n", 0, 29)
        return n % 10 + n // 10, 2.0 ** -(n % 10)

    study = run(GridSampler({"n": range(30)}, seed=0), objective, 30, directions=BOTH)
    front = pareto_front(study, deterministic_objective=True)
    assert [list(design.means) for design in front] == sorted(t.values for t in study.best_trials)
    assert {(design.stderrs, design.probability_optimal) for design in front} == {((0, 0), 1)}


def test_too_few_trials_give_no_interval():
    front = pareto_front(replicated([(0, 2), (1, 1), (3, 3)], 1))
    assert listed(front) == [0, 1]
    assert front[0].intervals == ((-math.inf, math.inf),) * 2
    assert math.isnan(front[0].probability_optimal)
    assert repr(front).count("Too few runs") == 1


def test_failures_and_infinite_values():
    def faults(trial, design):
        if design == 0:
            raise ArithmeticError
        if design == 1 or trial.number == 2:
            return -9, math.inf

    front = pareto_front(replicated([(0, 0), (0, 0), (1, 2), (2, 1)], 7, extra=faults))
    assert listed(front) == [2, 3]
    assert front[0].means == pytest.approx((1, 2), abs=0.15)
    assert front.caveat == "Row 0: The figures leave out 1 infinite values of this design."


def test_a_noisy_constraint_cuts_the_front():
    def objective(trial):
        values = noisy_curve(trial)
        trial.set_constraint("reach", trial.params["x"] - 0.6 + 0.1 * noise(trial, 9))
        return values

    front = pareto_front(run(RandomSampler(0), objective, 80, directions=BOTH))
    assert 0.4 < max(design.params["x"] for design in front) <= 0.6
    assert all(d.probability_feasible > 0.5 and d.constraints["reach"] < 0 for d in front)


def test_it_warns_if_nothing_is_feasible():
    def broken(trial, design):
        trial.set_constraint("limit", 3 - design)

    with pytest.warns(UserWarning, match="No design looks feasible"):
        front = pareto_front(replicated([(0, 2), (1, 1), (2, 2)], 5, extra=broken))
    assert (listed(front), front[0].probability_optimal) == ([2], 0)


def test_a_narrowed_range_is_kept_and_named():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1 if trial.number < 30 else 0.5)
        return x + 0.02 * noise(trial), 1 - x + 0.02 * noise(trial, 1)

    front = pareto_front(run(RandomSampler(0), objective, 50, directions=BOTH))
    assert max(design.params["x"] for design in front) <= 0.5
    assert "is outside the range" in front.caveat


def test_tables():
    study = replicated([(3, 2), (4, 1)], 5, (0, 0.1))
    study.set_metric_names(["cost", "<wait>"])
    front = pareto_front(study, confidence=0.9)
    frame = front.to_dataframe()
    assert list(frame["params_design"]) == [0, 1]
    assert list(zip(frame["low_1"], frame["high_1"], strict=True)) == [
        d.intervals[1] for d in front
    ]
    assert all(text in repr(front) for text in ("mean cost", "  4  ", "90% intervals"))
    assert "&lt;wait&gt;" in front._repr_html_()
    assert list(pickle.loads(pickle.dumps(front))) == list(front)


def test_errors_name_what_to_use():
    study = optuna.create_study(directions=BOTH, sampler=TSOCBASampler(seed=0))
    with pytest.raises(ValueError, match="needs a finished trial"):
        pareto_front(study)
    with pytest.raises(ValueError, match=r"StopAtConfidence needs a single .* pareto_front"):
        study.optimize(noisy_curve, n_trials=5, callbacks=[StopAtConfidence()])
    assert [trial.state.name for trial in study.trials] == ["COMPLETE"]
    for read in (recommend, lambda study: rank(study, 2)):
        with pytest.raises(ValueError, match="pareto_front"):
            read(study)
    with pytest.raises(ValueError, match="confidence must be"):
        pareto_front(study, confidence=95)
    with pytest.raises(ValueError, match="recommend"):
        pareto_front(optuna.create_study())
