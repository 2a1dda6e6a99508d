import math

import numpy as np
import optuna
import pytest

from optuna_budget import LookaheadPartitionSampler, QuantilePartitionSampler
from optuna_budget.search.quantile_partitions import QuantilePartitions, QuantileSettings
from optuna_budget.space.dimensions import Dimension, Space
from tests.support import params_of, run

LINE = Space([Dimension("x", 0, 1)])


def mixed(trial):
    rate, n = trial.suggest_float("rate", 1e-6, 1, log=True), trial.suggest_int("n", 1, 9)
    kind = trial.suggest_categorical("kind", ["a", None, "c"])
    return (math.log10(rate) + 5) ** 2 + (n - 5) ** 2 + 9 * (kind is not None)


def inside(params, ranges):
    return all(
        params[name] in allowed
        if isinstance(allowed, list)
        else allowed[0] <= params[name] <= allowed[1]
        for name, allowed in ranges.items()
    )


@pytest.mark.parametrize(
    "sampler",
    [
        QuantilePartitionSampler(seed=0, max_depth=3),
        QuantilePartitionSampler(seed=0, max_depth=3, criterion="mean"),
        QuantilePartitionSampler(seed=0, max_depth=3, criterion="minimum", allocation="equal"),
        *(
            LookaheadPartitionSampler(seed=0, budget=200, rule=r)
            for r in ("apcs0", "apcs1", "fixed")
        ),
    ],
)
def test_the_region_is_found_reported_in_the_users_terms_and_then_sampled(sampler):
    study = run(sampler, lambda trial: -mixed(trial), 280, direction="maximize")
    region = sampler.best_region(study)
    assert region.ranges == {"kind": [None], "n": (4, 6), "rate": pytest.approx((1e-6, 1e-4))}
    assert sorted(region.order) == ["kind", "n", "rate"]
    assert region.converged
    values = [trial.value for trial in study.trials if inside(trial.params, region.ranges)]
    assert (region.n_trials, region.median) == (len(values), np.median(values))
    assert all(inside(params, region.ranges) for params in params_of(study)[-40:])


def test_lookahead_takes_the_clear_parameter_first():
    def lopsided(trial):
        return 0.1 * abs(trial.suggest_float("a", -1, 1)) + 10 * abs(
            trial.suggest_float("b", -1, 1)
        )

    for rule, order in (("apcs0", ("b", "a")), ("fixed", ("a", "b"))):
        sampler = LookaheadPartitionSampler(seed=0, rule=rule)
        assert sampler.best_region(run(sampler, lopsided, 300)).order == order


def bowl(centre):
    return lambda trial: sum(
        (trial.suggest_float(f"x{axis}", 0, 1) - at) ** 2 for axis, at in enumerate(centre)
    )


@pytest.mark.slow
def test_lookahead_beats_random_search_and_holds_an_optimum_beside_the_cuts():
    centre, held = [0.32, 0.345, 0.655, 0.68, 0.5, 0.1], 0
    draws = np.random.default_rng(0).random((200, 500, 6))
    for seed in range(8):
        study = run(sampler := LookaheadPartitionSampler(seed=seed, budget=500), bowl(centre), 500)
        assert study.best_value < 0.2 * np.square(draws - centre).sum(axis=2).min(axis=1).mean()
        ranges = sampler.best_region(study).ranges
        held += inside({f"x{axis}": at for axis, at in enumerate(centre)}, ranges)
        assert [high - low for low, high in ranges.values()] == pytest.approx([1 / 3] * 6)
    assert held >= 6


def test_lookahead_does_not_narrow_what_noise_hides():
    rng, widths = np.random.default_rng(0), []

    def one_matters(trial):
        trial.suggest_float("idle", 0, 1)
        return 30 * abs(trial.suggest_float("x", 0, 1) - 0.5) + rng.normal()

    for sampler in (LookaheadPartitionSampler(seed=seed) for seed in range(5)):
        ranges = sampler.best_region(run(sampler, one_matters, 300)).ranges
        assert ranges["x"] == pytest.approx((1 / 3, 2 / 3))
        widths.append(np.ptp(ranges["idle"]))
    assert np.mean(widths) > 0.5


@pytest.mark.parametrize("log", [False, True])
def test_lookahead_reports_whole_values_around_an_integer_optimum(log):
    def steps(trial):
        return sum(abs(trial.suggest_int(name, 1, 81, log=log) - at) for name, at in best.items())

    best, sampler = {"a": 28, "b": 54, "c": 3}, LookaheadPartitionSampler(seed=0)
    study = run(sampler, steps, 300)
    region = sampler.best_region(study)
    assert inside(best, region.ranges)
    assert region.n_trials == sum(inside(params, region.ranges) for params in params_of(study))


def test_a_larger_region_is_judged_by_a_lower_quantile_and_wins_ties():
    search = QuantilePartitions(LINE, QuantileSettings(0.4, 2, 10, 1, 2))
    search.tree.split("", 0, 2)
    search.tree.split("/0", 0, 2)
    # Ten values in a quarter, whose 40% quantile is 4; ten in a half, whose 20% quantile is 4 too.
    search.tree.add(
        np.repeat([[0.1], [0.9]], 10, axis=0), np.append(np.arange(1.0, 11), np.arange(3.0, 13))
    )
    assert search.most_promising() == ("/1", 4)
    assert not search.is_done(1, "/1")
    assert search.is_done(1, "/0/0")
    assert not search.is_done(0, "/0/0")


def test_at_the_papers_budget_every_region_gets_a_new_point():
    search = QuantilePartitions(LINE, QuantileSettings(0.05, 6, 1200, 6, 5))
    points = np.random.default_rng(0).random((1200, 1))
    search.tree.add(points, points[:, 0])
    search.tree.split("", 0, 6)
    counts = search.allocate()
    assert (len(counts), sum(counts.values())) == (6, 1200)
    assert counts["/0"] + counts["/1"] > 900


@pytest.mark.parametrize("sampler", [QuantilePartitionSampler, LookaheadPartitionSampler])
def test_bad_input(sampler):
    with pytest.raises(ValueError, match="n_parts must be an integer of at least 2"):
        sampler(n_parts=1)
    with pytest.raises(ValueError, match=r"Run study\.optimize"):
        sampler().best_region(optuna.create_study())
