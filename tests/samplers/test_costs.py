"""A budget of costs."""

import datetime
import math
import time
import warnings

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState
from scipy.optimize import minimize

from optuna_budget import BAQMSampler, TSOCBASampler, confirm, recommend, set_cost
from optuna_budget.allocation.ocba import ocba_ratios, with_costs
from tests.support import noise, params_of, run


def training(trial, needed=8):
    """Epochs cost in proportion, and buy nothing beyond `needed`."""
    epochs, x = trial.suggest_int("epochs", 1, 200, log=True), trial.suggest_float("x", 0, 1)
    set_cost(trial, epochs)
    return max(0, math.log(needed / epochs)) / 2 + 4 * (x - 0.3) ** 2 + 0.05 * noise(trial)


def spent(study):
    return sum(params.get("epochs", 0) for params in params_of(study))


def priced(budget, function=training, n_trials=1000, seed=0, **options):
    return run(TSOCBASampler(seed=seed, cost_budget=budget), function, n_trials, **options)


def test_the_budget_goes_where_it_buys_something():
    blind = []
    for seed in range(3):
        study = priced(1000, seed=seed)  # That is about 30 random designs.
        best = recommend(study)
        blind.append(spent(run(TSOCBASampler(seed=seed), training, len(study.trials))))
        assert 950 <= spent(study) <= 1050
        assert best.params["epochs"] >= 7 and abs(best.params["x"] - 0.3) < 0.12
        assert f"cost per run: {best.params['epochs']}" in repr(best)
    assert np.mean(blind) > 1300


def test_a_costly_best_is_still_found():
    for seed in range(3):
        study = priced(1500, lambda trial: training(trial, 200), seed=seed)
        assert recommend(study).params["epochs"] > 150 and spent(study) <= 1575


def test_a_short_budget_is_not_spent_on_repeats():
    def smooth(trial):
        set_cost(trial, 1)
        return sum((trial.suggest_float(name, 0, 1) - 0.3) ** 2 for name in "xyz")

    studies = [priced(9, smooth, seed=seed) for seed in range(6)]
    assert [len(set(map(repr, params_of(study)))) for study in studies] == [9] * 6


def test_it_resumes_exactly_and_a_larger_budget_goes_on():
    options = {
        "storage": optuna.storages.InMemoryStorage(),
        "study_name": "s",
        "load_if_exists": True,
    }
    for n_trials in (3, 7, 1000):
        study = priced(400, n_trials=n_trials, **options)
    assert params_of(study) == params_of(priced(400))
    size = len(study.trials)
    for _ in range(5):
        study.optimize(training, 50)
    assert len(study.trials) == size + 5
    assert np.median([params["epochs"] for params in params_of(study)[size:]]) <= 8
    study.tell(trial := study.ask(), training(trial))
    assert 760 <= spent(priced(800, **options)) <= 840
    assert confirm(study, training, 12).basis == "replications"


def test_failed_and_pruned_trials_are_paid_for():
    def function(trial):
        loss = training(trial)
        if trial.number % 3 == 1:
            raise ArithmeticError if trial.number % 2 else optuna.TrialPruned
        return loss

    assert 570 <= spent(priced(600, function)) <= 630


def test_with_a_constraint_several_objectives_a_guide_and_workers():
    def limited(trial):
        loss = training(trial)
        trial.set_constraint("floor", 0.5 - trial.params["x"])
        return loss

    guide = run(optuna.samplers.RandomSampler(0), training, 40)
    threads = optuna.create_study(sampler=TSOCBASampler(seed=0, cost_budget=600))
    threads.optimize(training, 1000, n_jobs=3)
    studies = [
        priced(600, limited),
        priced(600, lambda t: (training(t), t.params["x"]), directions=["minimize"] * 2),
        run(
            BAQMSampler(low_fidelity=guide, sampler=TSOCBASampler(cost_budget=600, seed=0), seed=0),
            training,
            1000,
        ),
    ]
    assert [spent(study) for study in studies] == pytest.approx([600] * 3, rel=0.05)
    assert 0.5 <= recommend(studies[0]).params["x"] < 0.6
    assert spent(threads) == pytest.approx(600, rel=0.25)  # The race decides what is running.


def test_without_a_budget_costs_change_nothing():
    def free(trial):
        loss = training(trial)
        set_cost(trial, 1)
        return loss

    assert params_of(run(TSOCBASampler(seed=0), training)) == params_of(
        run(TSOCBASampler(seed=0), free)
    )


def test_durations_are_the_costs_unless_declared():
    study = priced(0.3, lambda trial: time.sleep(0.03) or trial.suggest_float("x", 0, 1))
    assert 1 <= len(study.trials) <= 11  # However slow the machine is.


@pytest.mark.parametrize("cost", [-1, math.nan, math.inf, "3 s", None])
def test_a_bad_cost_is_named_and_its_trial_kept(cost):
    study = optuna.create_study(sampler=TSOCBASampler(cost_budget=10))
    with pytest.raises(ValueError, match="cost"):
        study.optimize(lambda trial: set_cost(trial, cost) or 1.0, 3)
    assert [(t.state, t.value) for t in study.trials] == [(TrialState.COMPLETE, 1.0)]
    with pytest.raises(ValueError, match="cost_budget"):
        TSOCBASampler(cost_budget=-1 if cost is None else cost)


def test_a_bad_cost_without_a_budget_warns_once():
    with warnings.catch_warnings(record=True, action="default") as caught:
        study = run(TSOCBASampler(seed=0), lambda trial: set_cost(trial, -1) or 1.0, 3)
    assert [t.value for t in study.trials] == [1.0] * 3
    assert len({str(each.message) for each in caught if "got -1" in str(each.message)}) == 1


def test_costs_for_only_some_trials_get_a_warning():
    with pytest.warns(UserWarning, match="trial 2 finished without one"):
        study = priced(
            10, lambda t: (t.number != 2 and set_cost(t, 1)) or t.suggest_float("x", 0, 1)
        )
    assert len(study.trials) == 10


def test_the_shares_for_unequal_costs_are_nearly_optimal():
    means, variances, costs = np.array([0, 1, 1.5]), np.array([1, 2, 0.5]), np.array([9, 1, 4])

    def rates(runs):  # At which each rival's chance to look best falls.
        return means[1:] ** 2 / (variances[1:] / runs[1:] + variances[0] / runs[0])

    limits = [
        {"type": "eq", "fun": lambda x: x[:3] @ costs - 100},
        {"type": "ineq", "fun": lambda x: rates(x[:3]) - x[3]},
    ]
    best = minimize(lambda x: -x[3], np.ones(4), constraints=limits, bounds=[(0.01, None)] * 4)
    plain = ocba_ratios(means, variances)
    reached = [
        min(rates(100 * r / (r @ costs)))
        for r in (plain, with_costs(plain, means, variances, costs))
    ]
    assert reached[0] < reached[1] <= -best.fun + 1e-6 and reached[1] > -0.9 * best.fun


def test_a_few_cheap_trials_do_not_make_every_design_look_cheap():
    def steep(trial):
        epochs, x = trial.suggest_int("epochs", 1, 500, log=True), trial.suggest_float("rate", 0, 1)
        set_cost(trial, epochs)
        return math.exp(-epochs / 5) + (x - 0.3) ** 2 + 0.02 * noise(trial)

    for seed in range(8):
        study = run(TSOCBASampler(seed=seed, cost_budget=600), steep, 500)
        assert sum(trial.params["epochs"] for trial in study.trials) == pytest.approx(600, rel=0.05)


def test_a_trial_with_a_bad_cost_keeps_its_constraints_under_baqm():
    def unpriced(trial):
        set_cost(trial, -1 if trial.number == 2 else 1)
        return trial.suggest_float("x", 0, 1)

    search = TSOCBASampler(cost_budget=50)
    sampler = BAQMSampler(sampler=search, constraints_func=lambda trial: [1.0])
    study = optuna.create_study(sampler=sampler)
    with pytest.raises(ValueError, match="Trial 2 is kept"), pytest.warns(UserWarning):
        study.optimize(unpriced, 5)
    assert list(study.trials[2].constraints.values()) == [1.0]


@pytest.mark.parametrize(("kind", "power"), [("int", 1), ("int", -1), ("float", 1)])
def test_the_first_trial_avoids_the_costly_end_of_a_range(kind, power):
    costs = []

    def sized(trial):
        size = getattr(trial, f"suggest_{kind}")("size", 1, 512, log=True)
        costs.append(size if power == 1 else 512 / size)
        return 0.0

    for seed in range(60):
        priced(1, sized, n_trials=1, seed=seed)
    # A uniform draw costs over 256 about one time in seven.
    assert np.mean(np.array(costs) > 256) < 0.05


def test_free_trials_neither_trap_the_search_nor_run_for_ever():
    def free_at_zero(trial):
        size, x = trial.suggest_int("size", 0, 10), trial.suggest_float("x", 0, 1)
        set_cost(trial, size)
        return (x - 0.3) ** 2 + (size - 6) ** 2 / 20 + 0.02 * noise(trial)

    def free_is_best(trial):
        is_paid = trial.suggest_categorical("paid", [False, True])
        set_cost(trial, 1.0 * is_paid)
        return (trial.suggest_float("x", 0, 1) - 0.3) ** 2 + is_paid + 0.02 * noise(trial)

    for seed in range(3):
        study = priced(100, free_at_zero, 400, seed)
        assert abs(recommend(study).params["size"] - 6) <= 1 and len(study.trials) < 400
    assert 100 < len(priced(1000, free_is_best, 2000).trials) < 2000


@pytest.mark.parametrize("first", [[], [{"epochs": 1}]])
def test_a_guides_best_design_does_not_run_unless_it_can_be_paid_for(first):
    guide = run(TSOCBASampler(seed=0), lambda trial: training(trial, 200), 30)
    for seed in range(4):
        search = TSOCBASampler(cost_budget=100, seed=seed)
        study = optuna.create_study(
            sampler=BAQMSampler(low_fidelity=guide, sampler=search, seed=seed)
        )
        for params in first:
            study.enqueue_trial(params)
        study.optimize(lambda trial: training(trial, 200), 200)
        assert 85 <= spent(study) <= 115


def test_workers_count_a_guides_best_designs_at_their_cost_there():
    guide = run(TSOCBASampler(seed=0), lambda trial: training(trial, 200), 30)
    search = TSOCBASampler(cost_budget=450, seed=0)
    study = optuna.create_study(sampler=BAQMSampler(low_fidelity=guide, sampler=search, seed=0))
    for trial in [study.ask() for _ in range(3)]:  # All are planned before any has ended.
        trial.suggest_int("epochs", 1, 200, log=True)
    assert study.trials[0].params["epochs"] > 150 and spent(study) <= 450


def test_costly_enqueued_trials_do_not_end_the_study():
    studies = [
        optuna.create_study(sampler=TSOCBASampler(seed=s, cost_budget=900)) for s in range(5)
    ]
    for study in studies:
        for _ in range(4):
            study.enqueue_trial({"epochs": 200, "x": 0.5})
        study.optimize(training, 200)
    assert 855 <= min(map(spent, studies)) <= np.median(list(map(spent, studies))) <= 945


def test_a_running_trial_counts_at_least_what_it_has_declared():
    study = priced(300, n_trials=3)
    trial = study.ask()
    trial.suggest_float("x", 0, 1)
    set_cost(trial, 150)
    study.optimize(training, 200)
    assert spent(study) == pytest.approx(150, abs=15)


def test_one_costly_first_trial_does_not_end_the_study():
    def sized(trial):
        size = trial.suggest_int("size", 1, 200, log=True)
        set_cost(trial, size)
        return (trial.suggest_float("x", 0, 1) - 0.3) ** 2 + 1 / size

    study = optuna.create_study(sampler=TSOCBASampler(seed=0, cost_budget=300))
    study.enqueue_trial({"size": 170})
    study.optimize(sized, 200)
    assert 270 < sum(trial.params["size"] for trial in study.trials) < 330


@pytest.mark.parametrize("seed", range(4))
def test_a_short_budget_tries_a_choice_that_may_be_the_cheap_one(seed):
    def two_kinds(trial):
        is_costly = trial.suggest_categorical("costly", [False, True])
        set_cost(trial, 10 if is_costly else 1)
        return (trial.suggest_float("x", 0, 1) - 0.3) ** 2 + 0.5 * is_costly

    study = optuna.create_study(sampler=TSOCBASampler(seed=seed, cost_budget=60))
    study.enqueue_trial({"costly": True})
    study.optimize(two_kinds, 40)
    assert not recommend(study).params["costly"]


@pytest.mark.parametrize("power", [1, -1])
def test_neither_end_of_a_count_runs_before_it_is_known_to_be_cheap(power):
    costs = []

    def sized(trial):
        size = trial.suggest_int("size", 1, 900, log=True)
        x, _ = (trial.suggest_float(name, 0, 1) for name in "xy")
        costs.append(size if power == 1 else 900 / size)
        set_cost(trial, costs[-1])
        return (x - 0.3) ** 2 + 0.05 * noise(trial)

    for seed in range(20):
        priced(700, sized, n_trials=3, seed=seed)
    assert np.mean(np.array(costs) > 300) < 0.04


def test_only_the_time_that_the_objective_ran_is_charged():
    study = priced(500, lambda trial: trial.suggest_float("x", 0, 1), 3)
    lost = optuna.trial.create_trial(state=TrialState.FAIL)
    lost.datetime_start -= datetime.timedelta(days=1)  # Its worker died yesterday.
    study.add_trial(lost)
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1), 5)
    assert len(study.trials) == 9


def test_a_trial_that_fails_slowly_is_charged_in_full(monkeypatch):
    def hanging(trial):
        clock[0] += 400 * (trial.number % 2)
        return math.nan if trial.number % 2 else trial.suggest_float("x", 0, 1)

    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    assert len(priced(1000, hanging, 20).trials) == 6


def test_an_hour_that_the_clocks_skip_is_not_charged(monkeypatch):
    study = priced(500, n_trials=0)
    night = optuna.trial.create_trial(value=1.0)
    night.datetime_start = datetime.datetime(2026, 3, 29, 1, 59, 59)
    night.datetime_complete = datetime.datetime(2026, 3, 29, 3, 0, 1)
    study.add_trial(night)
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1), 5)
    time.tzset()
    assert len(study.trials) == 6
