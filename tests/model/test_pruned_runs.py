"""Runs that a pruner cuts short, against the values that they would have ended with."""

import math

import numpy as np
import optuna
import pytest
from optuna.pruners import (
    HyperbandPruner,
    MedianPruner,
    PercentilePruner,
    SuccessiveHalvingPruner,
    ThresholdPruner,
    WilcoxonPruner,
)
from optuna.samplers import RandomSampler, TPESampler

from optuna_budget import OCBASampler, TSOCBASampler, recommend
from optuna_budget.model.early import Completion
from optuna_budget.study.history import History

pytestmark = pytest.mark.filterwarnings("ignore:.*(infinite|NaN|nan):UserWarning")
NOISE, N = 0.1, 12
STEPS = np.arange(1, N + 1)
DIFFICULTY = np.linspace(-1, 1, N)


def truth(params):
    return (params["x"] - 0.7) ** 2 + 0.5 * (params["y"] - 0.2) ** 2


# Each kind gives a run's reports in the order made, and its final loss, whose mean is `mean`.
def curve(mean, rng):
    values = mean + rng.normal(0, NOISE) + 0.6**STEPS - 0.6**N + rng.normal(0, 0.02, N)
    return dict(zip(STEPS.tolist(), values, strict=True)), values[-1]


def drifting(mean, rng):
    values = mean + 0.6**STEPS - 0.6**N + rng.normal(0, [0.07] + [0.022] * (N - 1)).cumsum()
    return dict(zip(STEPS.tolist(), values, strict=True)), values[-1]


def folds(mean, rng):
    values = (mean + DIFFICULTY + rng.normal(0, NOISE * N**0.5, N)).cumsum() / STEPS
    return dict(zip(STEPS.tolist(), values, strict=True)), values[-1]


def instances(mean, rng):
    values = mean + DIFFICULTY + rng.normal(0, NOISE * N**0.5, N)
    return {int(i): values[i] for i in rng.permutation(N)}, values.mean()


def uneven(mean, rng):
    reports, end = curve(mean, rng)
    return {step**2: value for step, value in reports.items() if rng.random() < 0.6}, end


def with_nans(mean, rng):
    reports, end = curve(mean, rng)
    return {s: math.nan if s > 1 and rng.random() < 0.15 else v for s, v in reports.items()}, end


def ending_in_nan(mean, rng):
    reports, end = curve(mean, rng)
    return reports | {N: math.nan}, end


def instances_with_nans(mean, rng):
    reports, _ = instances(mean, rng)
    reports = {s: math.nan if mean > 0.4 and s == 3 else v for s, v in reports.items()}
    return reports, np.nanmean(list(reports.values()))


def other_metric(mean, rng):
    reports, end = curve(mean, rng)
    return {step: 300 + 40 * value + rng.normal(0, 1) for step, value in reports.items()}, end


def unrelated_metric(mean, rng):
    return curve(5, rng)[0], curve(mean, rng)[1]


KINDS = [curve, folds, instances, uneven, with_nans, ending_in_nan, instances_with_nans]
KINDS += [drifting, other_metric]


def objective_of(kind, seed, sign=1):
    def objective(trial):
        params = {name: trial.suggest_float(name, 0, 1) for name in "xy"}
        reports, end = kind(truth(params), np.random.default_rng([seed, trial.number]))
        trial.set_user_attr("end", float(end))
        seen = []
        for step, value in reports.items():
            trial.report(sign * value, step)
            seen.append(value)
            if len(seen) < len(reports) and trial.should_prune():
                if isinstance(trial.study.pruner, WilcoxonPruner):
                    return sign * np.nanmean(seen)
                raise optuna.TrialPruned
        return sign * end

    return objective


def study_of(kind, sampler, seed, n_trials, pruner=None, sign=1):
    by_instance = kind in (instances, instances_with_nans)
    study = optuna.create_study(
        study_name=str(seed),  # Hyperband's brackets depend on it.
        sampler=sampler(seed=seed),
        pruner=pruner or (WilcoxonPruner(p_threshold=0.2) if by_instance else MedianPruner()),
        direction="minimize" if sign > 0 else "maximize",
    )
    study.optimize(objective_of(kind, seed, sign), n_trials)
    return study


def completion_of(study):
    """The pruner is not known."""
    history = History(1.0)
    list(history.read(study.trials))
    ledger, reports = history.ledger, history.ledger.reports()
    points = ledger.points(history.tracker.space)[ledger.design_ids]
    found = Completion(np.array(ledger.losses), reports.cut_short, reports.curves(), points)
    return found, reports.cut_short & np.isfinite(found.losses)


def completed(study):
    """Return each trial's loss or its guess, and which are guesses."""
    found, guessed = completion_of(study)
    return found.losses, guessed


def test_a_stopped_run_beats_all_finished_ones_about_as_often_as_drawn():
    real = drawn = 0
    for seed in range(40):
        study = study_of(folds, RandomSampler, seed, 40, PercentilePruner(25))
        (found, guessed), rng = completion_of(study), np.random.default_rng(seed)
        ends = np.array([trial.user_attrs["end"] for trial in study.trials])
        real += np.sum(ends[guessed] < study.best_value)
        drawn += np.sum(found.draw(rng)[guessed] < study.best_value)
    assert real / 2 < drawn < 2 * real


def assert_honest(studies, is_telling=True):
    """The 99.8% intervals must hold, but for one in five, and beat the error of a single run."""
    found = [recommend(study, confidence=0.998) for study in studies]
    missed = [b for b in found if not b.interval[0] < truth(b.params) < b.interval[1]]
    assert len(missed) <= len(found) // 5, missed
    assert np.mean([best.stderr for best in found]) < NOISE
    assert not is_telling or sum("pruner" in best.caveat for best in found) <= len(found) // 5
    return found


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_the_figure_is_free_of_the_survivors_luck(kind):
    studies = [study_of(kind, TSOCBASampler, seed, 60) for seed in range(5)]
    assert all(sum(len(t.intermediate_values) < N - 2 for t in s.trials) > 20 for s in studies)
    # The first of twelve folds has a correlation of only 0.29 with their mean.
    found = assert_honest(studies, is_telling=kind not in (folds, instances, instances_with_nans))
    assert np.mean([truth(best.params) for best in found]) < 0.06  # Of 0.26.


@pytest.mark.slow
def test_the_first_instances_mostly_say_enough_of_the_end():
    pruner = WilcoxonPruner(p_threshold=0.2, n_startup_steps=6)  # Their correlation is then 0.7.
    found = [recommend(study_of(instances, TSOCBASampler, seed, 60, pruner)) for seed in range(8)]
    assert sum("pruner" in best.caveat for best in found) <= 3


@pytest.mark.parametrize("kind", [k for k in KINDS if "instances" not in k.__name__])
def test_completions_are_right_on_average_where_finishers_are_not(kind):
    study = study_of(kind, RandomSampler, 0, 120, SuccessiveHalvingPruner(2, reduction_factor=2))
    (losses, guessed), ends = (
        completed(study),
        np.array([t.user_attrs["end"] for t in study.trials]),
    )
    valued, whole = np.isfinite(losses), [t.state.name == "COMPLETE" for t in study.trials]
    assert guessed.sum() > 60
    assert abs(np.mean((losses - ends)[valued])) < 0.5 * (ends.mean() - ends[whole].mean())


@pytest.mark.parametrize("kind", [instances, instances_with_nans])
def test_a_partial_mean_is_freed_of_its_instances_difficulty(kind):
    study = study_of(kind, RandomSampler, 0, 60)
    losses, short = completed(study)
    means = np.array([truth(t.params) for t in study.trials])
    returned = np.array([t.value for t in study.trials])
    assert short.sum() > 20
    assert np.std((losses - means)[short]) < 0.8 * np.std((returned - means)[short])


@pytest.mark.parametrize("kind", [curve, instances, other_metric])
def test_maximising_mirrors_minimising(kind):
    low, high = (recommend(study_of(kind, RandomSampler, 0, 40, sign=sign)) for sign in (1, -1))
    assert high.params == low.params
    assert high.interval == pytest.approx((-low.interval[1], -low.interval[0]))


def test_a_metric_may_run_against_the_objective():
    def score(mean, rng):
        reports, end = curve(mean, rng)
        return {step: 1 - 3 * value for step, value in reports.items()}, end

    study = study_of(score, RandomSampler, 0, 80, ThresholdPruner(lower=-1.3))
    losses, guessed = completed(study)
    assert guessed.sum() > 20
    assert losses == pytest.approx([t.user_attrs["end"] for t in study.trials], abs=NOISE)


@pytest.mark.parametrize(
    ("sampler", "pruner"),
    [
        (RandomSampler, MedianPruner),
        (TPESampler, lambda: SuccessiveHalvingPruner(reduction_factor=2)),
        (TSOCBASampler, lambda: HyperbandPruner(max_resource=N)),
    ],
)
def test_any_sampler_under_any_pruner(sampler, pruner):
    assert_honest([study_of(curve, sampler, seed, 90, pruner()) for seed in range(5)])


def test_a_confirmation_that_is_pruned_too():
    studies = [study_of(curve, RandomSampler, seed, 30) for seed in range(2)]
    for seed, study in enumerate(studies):
        study.sampler = OCBASampler(seed=seed)
        study.optimize(objective_of(curve, seed), 70)
        assert sum(t.state.name == "PRUNED" for t in study.trials[30:]) > 20
    assert_honest(studies)


@pytest.mark.parametrize("reports", [{}, {1: math.nan}, {1: 0.5, 2: math.inf}])
def test_a_region_pruned_without_a_figure_is_left(reports):
    def objective(trial):
        if trial.suggest_float("x", 0, 1) > 0.5:  # Where the best would have been.
            for step, value in reports.items():
                trial.report(value, step)
            raise optuna.TrialPruned
        return objective_of(curve, 0)(trial)

    study = optuna.create_study(sampler=TSOCBASampler(seed=0))
    study.optimize(objective, 60)
    assert np.mean([t.params["x"] > 0.5 for t in study.trials[30:]]) < 0.4
    assert 0.3 < recommend(study).params["x"] <= 0.5


def test_too_few_finishers_get_a_caveat_with_the_remedy():
    study = study_of(curve, RandomSampler, 0, 25, SuccessiveHalvingPruner(reduction_factor=9))
    assert sum(t.state.name == "COMPLETE" for t in study.trials) < 5
    assert "confirm(" in recommend(study).caveat


def test_early_values_that_say_nothing_get_the_caveat():
    def late(mean, rng):
        reports, end = curve(mean, rng)
        return {step: rng.normal(1) for step in reports} | {N: end}, end

    study = study_of(late, RandomSampler, 0, 150)
    assert sum(t.state.name == "COMPLETE" for t in study.trials) > 20
    assert "pruner" in recommend(study).caveat


def test_a_slow_starter_is_completed_by_its_own_finished_runs():
    """Only the middle design starts slowly, which no straight line in x can follow."""
    xs = np.tile(np.linspace(0, 1, 5), 9)
    ends = np.random.default_rng(0).normal(0, 0.5, len(xs))
    cut_short = np.arange(len(xs)) >= 40
    curves = [
        {1: end + 2 * (x == 0.5)} | ({} if is_cut else {2: end})
        for x, end, is_cut in zip(xs, ends, cut_short, strict=True)
    ]
    found = Completion(ends, cut_short, curves, xs[:, None]).losses
    assert np.abs(found - ends)[cut_short].mean() < 0.25  # Half of the ends' deviation.


def test_equal_ends_are_no_fixed_seed_if_the_reports_vary():
    study, rng = optuna.create_study(), np.random.default_rng(0)
    space = {"x": optuna.distributions.IntDistribution(0, 9)}
    for x in [*range(10)] * 2:
        reports = {1: x + rng.normal(), 2: float(x)}
        trial = optuna.create_trial(
            params={"x": x}, distributions=space, value=x, intermediate_values=reports
        )
        study.add_trial(trial)
    assert "repeat exactly" not in recommend(study).caveat


def test_a_metric_that_says_nothing_is_not_used_and_the_caveat_says_so():
    study = study_of(unrelated_metric, RandomSampler, 0, 100)
    assert not completed(study)[1].any()
    assert "confirm(" in recommend(study).caveat


def test_one_penalty_does_not_spoil_the_scale_of_another_metric():
    ends = np.random.default_rng(0).random(24)
    curves = [{1: end / 2} | ({2: end / 2} if i < 12 else {}) for i, end in enumerate(ends)]
    losses = np.append(1e6, ends[1:])
    found = Completion(losses, np.arange(24) >= 12, curves, np.full((24, 1), 0.5)).losses
    assert np.abs(found - ends)[12:].mean() < 0.1


def test_one_finished_run_gives_no_interval():
    def objective(trial):
        value = trial.suggest_float("x", 0, 1) + np.random.default_rng(trial.number).normal()
        if trial.number:
            trial.report(value, 0)
            raise optuna.TrialPruned
        return value

    study = optuna.create_study(sampler=RandomSampler(seed=0))
    study.optimize(objective, 12)
    assert recommend(study).interval == (-math.inf, math.inf)
