"""`explain`, against functions whose effects are known."""

import math
import sys

import numpy as np
import optuna
import pytest
from optuna.importance import get_param_importances
from optuna.samplers import RandomSampler

from optuna_budget import ImportanceEvaluator, TSOCBASampler, confirm, explain, recommend
from tests.support import noise, run


def study_of(mean, n_trials=80, sd=0.05, names="xyz", seed=0, sampler=RandomSampler, **options):
    def function(trial):
        return mean(*(trial.suggest_float(k, -1, 1) for k in names)) + sd * noise(trial, seed)

    return run(sampler(seed=seed), function, n_trials, **options)


@pytest.mark.parametrize(
    ("mean", "shares"),
    [
        (lambda x, y, z: 2 * x + y, (0.8, 0.2, 0)),
        (lambda x, y, z: x * y, (0.5, 0.5, 0)),  # An interaction counts for both.
        (lambda x, y, z: 1e-9 * (3 * z**2 + x), (5 / 17, 0, 12 / 17)),
    ],
)
def test_importances_are_the_total_effects(mean, shares):
    study = study_of(mean, sd=0.05 * abs(mean(1, 1, 1)))
    found = explain(study)
    for name, share in zip("xyz", shares, strict=True):
        low, high = found.importance_intervals[name]
        assert found.importances[name] == pytest.approx(share, abs=0.06)
        assert low - 1e-3 <= share <= high < low + 0.3
    by_optuna = get_param_importances(study, evaluator=ImportanceEvaluator())
    assert by_optuna == pytest.approx(found.importances)
    assert found.to_dataframe()["importance"].to_dict() == found.importances


def test_pure_noise_and_short_studies_claim_nothing():
    studies = [study_of(lambda *_: 0, 50, seed=seed) for seed in range(4)]
    for found in map(explain, [*studies, study_of(lambda x, y, z: x, 2)]):
        assert set(found.importance_intervals.values()) == {(0, 1)} and not found.at_edge
        assert "matter" in found.caveat and "unknown" in repr(found)
    assert found.headroom == math.inf


def test_good_ranges_and_edges():
    study = study_of(lambda x, y, z: -((x - 0.2) ** 2) - y, 120, 0.02, direction="maximize")
    found = explain(study, tolerance=0.16)
    reach = math.sqrt(0.16 + (recommend(study).params["x"] - 0.2) ** 2)
    assert found.ranges["x"] == pytest.approx((0.2 - reach, 0.2 + reach), abs=0.08)
    assert found.ranges["z"] == (-1, 1) and found.at_edge == {"y": "low"}
    assert "Next: widen the range of y at its low end" in repr(found)
    with pytest.raises(ValueError, match="tolerance"):
        explain(study, tolerance=-1)


def test_a_constraint_ends_a_good_range():
    def function(trial):
        trial.set_constraint("cap", (x := trial.suggest_float("x", 0, 1)) - 0.6)
        return -x + 0.02 * noise(trial)

    found = explain(run(RandomSampler(0), function, 60), tolerance=0.2)
    assert found.ranges["x"] == pytest.approx((0.4, 0.6), abs=0.05) and not found.at_edge


@pytest.mark.slow
def test_the_headroom_bounds_the_regret_and_the_next_step_follows_it():
    def bowl(x, y):
        return x**2 + y**2

    longs = []
    for seed in range(3):
        short, long = (study_of(bowl, n, 0.05, "xy", seed, TSOCBASampler) for n in (14, 120))
        for study, found in [(short, early := explain(short)), (long, late := explain(long))]:
            assert bowl(**recommend(study).params) <= found.headroom
        assert "Next: go on" in repr(early)
        longs.append((late, long))
    late, long = sorted(longs, key=lambda pair: pair[0].headroom)[1]  # The median.
    assert late.headroom < 0.07 and "Next: confirm" in repr(late)
    confirm(long, lambda t: bowl(*(t.suggest_float(k, -1, 1) for k in "xy")) + 0.05 * noise(t), 30)
    assert "Next: stop" in repr(explain(long))


def test_logs_integers_choices_and_conditions():
    def function(trial):
        loss = (np.log10(trial.suggest_float("rate", 1e-5, 1, log=True)) + 3) ** 2 / 4
        if trial.suggest_categorical("kind", ["deep", "flat"]) == "flat":
            return loss + 1.5 + 0.05 * noise(trial)
        return loss + (trial.suggest_int("layers", 1, 9) - 4) ** 2 / 10 + 0.05 * noise(trial)

    found = explain(run(TSOCBASampler(seed=0), function, 100), tolerance=0.25)
    assert found.ranges["kind"] == ["deep"] and found.ranges["layers"] == (3, 5)
    assert np.log10(found.ranges["rate"]) == pytest.approx([-4, -2], abs=0.3)


def test_each_objective_has_its_explanation():
    def function(trial):
        x, y = (trial.suggest_float(name, 0, 1) for name in "xy")
        return x + 0.02 * noise(trial), y + 0.02 * noise(trial, 1)

    study = run(RandomSampler(0), function, 40, directions=["minimize", "maximize"])
    first, second = explain(study)
    assert first.importances["x"] > 0.98 and second.importances["y"] > 0.98
    chosen = get_param_importances(
        study, evaluator=ImportanceEvaluator(), target=lambda t: t.values[1]
    )
    assert chosen == pytest.approx(second.importances)
    with pytest.raises(ValueError, match="needs a finished trial"):
        explain(optuna.create_study())


def test_a_few_designs_that_move_together_do_not_pin_the_effect_on_one_parameter():
    def priced(trial):  # Each parameter adds to the loss, the last ones most.
        values = [trial.suggest_float(f"x{i}", 0, 1) for i in range(8)]
        return np.dot(values, range(1, 9)) + 0.01 * (trial.number % 3)

    study, rng = optuna.create_study(), np.random.default_rng(0)
    for level in np.linspace(0.1, 0.9, 14):
        design = {f"x{i}": level + rng.uniform(-0.1, 0.1) for i in range(8)}
        for _ in range(3):
            study.enqueue_trial(design)
    study.optimize(priced, 42)
    found = explain(study)
    assert "Too few different designs" in found.caveat
    assert set(found.importance_intervals.values()) == {(0, 1)}
    assert all(low == high for low, high in found.ranges.values())


@pytest.mark.parametrize("seed", range(2))
def test_a_search_without_noise_is_explained_over_the_whole_space(seed):
    def exact(trial):
        return trial.suggest_float("x", -1, 1) ** 2 + 0.1 * trial.suggest_float("y", -1, 1) ** 2

    found = explain(run(TSOCBASampler(seed=seed), exact, 60), tolerance=0.05)
    assert found.importances["x"] == pytest.approx(1 / 1.01, abs=0.02) and not found.caveat
    assert found.ranges["x"] == pytest.approx((-(0.05**0.5), 0.05**0.5), abs=0.05)


def test_a_parameter_that_never_varied_has_an_unknown_effect():
    def steep(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        return (x - 0.3) ** 2 + 10 * (y - 0.1) ** 2 + 0.02 * noise(trial)

    sampler = optuna.samplers.PartialFixedSampler({"y": 0.1}, RandomSampler(0))
    found = explain(run(sampler, steep, 60))
    assert (found.ranges["y"], found.importance_intervals["y"]) == ((0.1, 0.1), (0, 1))
    assert "never varied y" in found.caveat


def test_an_exact_objective_is_explained_beside_a_noisy_constraint():
    def limited(trial):
        x, y, z = (trial.suggest_float(name, 0, 1) for name in "xyz")
        trial.set_user_attr(
            "excess", z - 0.9 + np.random.default_rng([0, trial.number]).normal(0, 0.05)
        )
        return 4 * (x - 0.3) ** 2 + (y - 0.6) ** 2 + 0.2 * abs(z - 0.4)

    sampler = TSOCBASampler(seed=2, constraints_func=lambda trial: [trial.user_attrs["excess"]])
    assert explain(run(sampler, limited, 100)).importances["x"] == pytest.approx(0.97, abs=0.05)


def test_a_frame_without_pandas_names_the_extra(monkeypatch):
    found = explain(run(TSOCBASampler(seed=0), n_trials=3))
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"\[dataframes\] extra"):
        found.to_dataframe()


@pytest.mark.parametrize("top", [0.9, 90])
def test_values_near_1_or_100_are_not_taken_for_shares(top):
    def figures(unit):
        study = study_of(
            lambda x: unit * 0.45 * (1 + x), 12, 0.05 * unit, "x", direction="maximize"
        )
        return np.array([*recommend(study).interval, explain(study).headroom]) / unit

    assert figures(top / 0.9) == pytest.approx(figures(4 * top / 0.9))


def test_a_choice_matters_if_its_repeats_differ_by_more_than_noise():
    rng = np.random.default_rng(0)
    rates = rng.uniform(0.3, 0.9, 25)
    study = optuna.create_study(sampler=RandomSampler(0))
    study.optimize(
        lambda t: float(rng.random() < rates[t.suggest_categorical("k", range(25))]), 1000
    )
    assert "No parameter" not in explain(study).caveat


@pytest.mark.parametrize("n_centres", [1, 4])
def test_a_small_quadratic_design_shows_its_effects(n_centres):
    study = study_of(lambda x, y: 0, 0)
    points = [(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)] + [(0, 0)] * n_centres
    for x, y in points:
        study.enqueue_trial({"x": x, "y": y})

    def function(trial):
        x, y = (trial.suggest_float(k, -1, 1) for k in "xy")
        return 4 * (x - 0.2) ** 2 + 2 * y**2 + y + x * y + 0.15 * noise(trial)

    study.optimize(function, len(points))
    assert "No parameter" not in explain(study).caveat
