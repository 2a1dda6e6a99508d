"""Plain means with shared seeds, declared errors, skew and edited ranges."""

import math

import numpy as np
import optuna
import pytest
from scipy import stats

from optuna_budget import OCBASampler, StopAtConfidence, rank, recommend, replication_seed
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.evidence.runs import Run
from optuna_budget.selection.by_replication import Replicated
from optuna_budget.selection.judge import Terms
from tests.support import noise, run


def judge_of(samples, seeded=False, stderrs=None):
    ledger = Ledger()
    for design, sample in enumerate(samples):
        for seed, value in enumerate(sample):
            facts = Run(seed if seeded else None, math.nan if stderrs is None else stderrs[seed])
            ledger.add(len(ledger), {"n": design}, float(value), {}, facts)
    return Replicated([ledger], dict(enumerate(ledger.results_of)), Terms())


def holds(verdict, means):
    return verdict.losses[0].low <= means[verdict.design] <= verdict.losses[0].high


@pytest.mark.parametrize("load", [3, -1])
def test_the_probability_is_that_of_the_paired_t_test(load):
    shared, first, second = np.random.default_rng(0).standard_normal((3, 200))
    first, second = 3 * shared + first, load * shared + second
    second += 1.5 * stats.sem(second - first) - np.mean(second - first)
    chance = judge_of([first, second], seeded=True).probability_correct(1, 0)
    assert chance == pytest.approx(stats.t.cdf(1.5, 199), abs=0.01)


def test_seeds_that_share_nothing_change_nothing():
    samples = np.random.default_rng(0).standard_normal((40, 4, 12))
    same = [judge_of(s, True).verdicts(4) == judge_of(s).verdicts(4) for s in samples]
    assert sum(same) >= 38


def test_a_design_is_rid_of_the_luck_of_its_few_seeds():
    rng, means, right, held = np.random.default_rng(0), [0, 0.3, 0.6], [], []
    for _ in range(150):
        values = np.c_[means] + 3 * rng.standard_normal(40) + 0.1 * rng.standard_normal((3, 40))
        top = judge_of([values[0], values[1, :15], values[2, :6]], True).verdicts(3)
        right.append([verdict.design for verdict in top] == [0, 1, 2])
        held += [holds(verdict, means) for verdict in top]
    assert np.mean(right) > 0.97
    assert 0.93 <= np.mean(held) < 1


def test_outcomes_that_have_agreed_under_every_seed_settle_nothing():
    outcomes = [0, 1, 1, 0, 1, 0, 0, 1, 1, 0] * 2
    assert judge_of([outcomes, outcomes], True).probability_correct(1, 0) == pytest.approx(0.5)


def test_shared_seeds_end_a_study_sooner():
    def function(trial):
        shared = np.random.default_rng(replication_seed(trial)).standard_normal()
        return trial.suggest_int("n", 0, 3) + 10 * shared + 0.3 * noise(trial)

    study = optuna.create_study(sampler=OCBASampler([{"n": n} for n in range(4)], m=2, seed=0))
    study.optimize(function, n_trials=200, callbacks=[StopAtConfidence(m=2)])
    assert len(study.trials) < 150  # Unpaired, the top two alone would need 500 each.
    assert [design.params["n"] for design in rank(study, 2)] == [0, 1]


def test_declared_errors_give_the_inverse_variance_mean():
    values, errors = np.array([1.0, 1.1, 3.0, -2.0]), np.array([0.1, 0.2, 2.0, 3.0])
    loss = judge_of([values], stderrs=errors).verdicts(1)[0].losses[0]
    mean, stderr = np.average(values, weights=errors**-2), (errors**-2).sum() ** -0.5
    assert (loss.low, loss.high) == pytest.approx(stats.norm.interval(0.95, mean, stderr))


def test_an_error_of_zero_is_exact_only_if_all_are():
    among_others = judge_of([[1.0, 1.1, 3.0, -2.0]], stderrs=[1, 0, 1, 1]).losses(0, 0.95)[0]
    assert (among_others.mean, among_others.high > 1.7) == (pytest.approx(0.775), True)
    exact = judge_of([[1.1, 1.1]], stderrs=[0, 0]).losses(0, 0.95)[0]
    assert (exact.low, exact.high) == (1.1, 1.1)


@pytest.mark.parametrize("declared", [[0.01] * 8, [0] * 8, [1] * 4 + [math.nan] * 4])
def test_intervals_hold_when_errors_are_understated_or_missing(declared):
    samples = np.random.default_rng(0).standard_normal((300, 1, 8))
    held = [holds(judge_of(s, stderrs=declared).verdicts(1)[0], [0]) for s in samples]
    assert 0.92 <= np.mean(held) <= 0.98


@pytest.mark.parametrize("sign", [1, -1])
def test_intervals_hold_under_skewed_noise(sign):
    samples = sign * (np.random.default_rng(0).lognormal(size=(300, 4, 12)) - math.exp(0.5))
    means = 10 * np.arange(4)
    held = [holds(judge_of(s + np.c_[means]).verdicts(1)[0], means) for s in samples]
    assert 0.93 <= np.mean(held) <= 0.98  # Student's interval holds 85%.


def narrowed(sampler, n_before, n_after):
    study = run(sampler, lambda t: 0.1 * noise(t) - t.suggest_int("n", 1, 4), n_before)
    study.optimize(lambda t: 0.1 * noise(t) - t.suggest_int("n", 1, 2), n_trials=n_after)
    return study


def test_designs_within_an_edited_range_go_first():
    study = narrowed(optuna.samplers.RandomSampler(0), 60, 6)
    assert recommend(study).params == {"n": 2}
    assert "passed over: n=4 is outside" in recommend(study).caveat
    assert [design.params["n"] for design in rank(study, 3)] == [2, 1, 4]
    assert "[1, 2]" in rank(study, 3)[2].caveat


def test_an_edit_is_named_from_its_first_trial():
    assert "[1, 2]" in recommend(narrowed(optuna.samplers.RandomSampler(0), 15, 1)).caveat


def test_a_range_that_depends_on_a_parameter_is_no_edit():
    def function(trial):
        return 0.1 * noise(trial) - trial.suggest_int("n", 0, trial.suggest_int("most", 1, 2))

    best = recommend(run(optuna.samplers.RandomSampler(0), function, 80))
    assert (best.params["n"], best.caveat) == (2, "")
