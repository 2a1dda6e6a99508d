"""One fold or test item a trial."""

import threading
from collections import defaultdict

import numpy as np
import optuna
import pytest
from optuna.trial import FixedTrial

import optuna_budget as ob
from tests.support import noise, open_storage, run

Random = optuna.samplers.RandomSampler
SIX = [{"k": k} for k in range(6)]


def logged(met, n, scatter=0.0):
    def function(trial):
        k = trial.suggest_int("k", 0, 5)
        met[k].append(item := ob.suggest_instance(trial, n))
        assert ob.suggest_instance(trial, n) == item
        own = np.random.default_rng([k, item]).normal()
        return k / 5 + item % 3 + own + scatter * noise(trial)

    return function


def goes_in_passes(items, n):
    passes = [items[at : at + n] for at in range(0, len(items), n)]
    return all(len(set(each)) == len(each) and set(each) <= set(range(n)) for each in passes)


@pytest.mark.parametrize(
    "sampler", [lambda s: ob.OCBASampler(SIX, seed=s), lambda s: ob.TSOCBASampler(seed=s), Random]
)
def test_no_design_meets_an_instance_twice_in_a_pass(sampler, tmp_path):
    function = logged(met := defaultdict(list), 12, 0.3)
    for seed in range(2):  # The second time, another process resumes it with another seed.
        storage = open_storage(tmp_path / "log")
        study = run(
            sampler(seed), function, 35, storage=storage, study_name="s", load_if_exists=True
        )
    ob.confirm(study, function, 20)
    assert all(goes_in_passes(items, 12) for items in met.values())
    assert max(map(len, met.values())) > 12


@pytest.mark.parametrize("n_jobs", [1, 3])
@pytest.mark.parametrize("sampler", [lambda: ob.OCBASampler(SIX, seed=0), lambda: Random(0)])
def test_designs_share_one_shuffled_order(sampler, n_jobs):
    study = optuna.create_study(sampler=sampler())
    study.optimize(logged(met := defaultdict(list), 1000), 90, n_jobs=n_jobs)
    longest = max(met.values(), key=len)
    assert all(
        len(set(items)) == len(items) and set(items) <= set(longest) for items in met.values()
    )
    assert np.ptp(longest) > 300


def test_two_processes_that_claim_at_once_get_different_instances(monkeypatch):
    first = optuna.create_study(storage=(storage := optuna.storages.InMemoryStorage()))
    second = optuna.load_study(study_name=first.study_name, storage=storage)
    ours, theirs = first.ask(), second.ask()
    write, got = storage.set_trial_system_attr, []

    def overtaken(*arguments):  # The other process claims just before this one writes.
        del storage.set_trial_system_attr
        got.append(ob.suggest_instance(theirs, 50))
        write(*arguments)

    monkeypatch.setattr("optuna_budget.samplers._instances._lock", threading.RLock())
    storage.set_trial_system_attr = overtaken
    assert ob.suggest_instance(ours, 50) != got[0]


def test_a_retry_runs_the_instance_that_was_lost():
    study = optuna.create_study(sampler=ob.OCBASampler(SIX[:1], seed=0))
    lost = study.ask()
    lost.suggest_int("k", 0, 5)
    item = ob.suggest_instance(lost, 100)
    optuna.storages.RetryFailedTrialCallback()(
        study, study.tell(lost, state=optuna.trial.TrialState.FAIL)
    )
    study.optimize(logged(met := defaultdict(list), 100), 3)
    assert met[0][0] == item not in met[0][1:]


def test_runs_that_would_repeat_a_value_go_to_the_other_designs():
    run(ob.OCBASampler(SIX, seed=0), logged(met := defaultdict(list), 15), 6 * 15 + 3)
    assert [len(set(items)) for items in met.values()] == [15] * 6


def test_further_passes_do_not_narrow_the_interval():
    def width(n_trials):
        study = run(ob.OCBASampler(SIX[:1], seed=0), logged(defaultdict(list), 10, 0.01), n_trials)
        return ob.recommend(study).stderr

    assert width(100) == pytest.approx(width(10), rel=0.1)


@pytest.mark.parametrize("n_trials", [38, 62])
def test_a_search_returns_a_design_that_has_met_every_fold(n_trials):
    met = defaultdict(set)

    def function(trial):
        x = trial.suggest_float("x", 0, 1)
        met[x].add(fold := ob.suggest_instance(trial, 4))
        return (x - 0.2 * fold) ** 2 + 3 * (fold % 2) + 0.03 * noise(trial)  # Best at 0.3.

    found = []
    for seed in range(3):
        met.clear()
        found.append(best := ob.recommend(run(ob.TSOCBASampler(seed=seed), function, n_trials)))
        assert len(met[best.params["x"]]) == 4
        assert best.interval[0] < 1.55 + (best.params["x"] - 0.3) ** 2 < best.interval[1]
    assert np.median([best.params["x"] for best in found]) == pytest.approx(0.3, abs=0.12)
    assert np.median([abs(best.mean - 1.55) for best in found]) < 0.3  # The folds are 1.5 off.


def test_a_study_that_saw_one_instance_says_so():
    study = run(Random(0), lambda t: t.suggest_float("x", 0, 1) + ob.suggest_instance(t, 5), 12)
    assert "the same instance" in ob.recommend(study).caveat


@pytest.mark.parametrize("n", [0, 2.5, True, "5", 10**9, 6])
def test_a_bad_or_changed_count_is_refused(n):
    study = run(Random(0), logged(defaultdict(list), 5), 1)
    with pytest.raises(ValueError, match=r"n must be an integer|got n="):
        study.optimize(logged(defaultdict(list), n), 1)


def test_a_call_before_the_parameters_is_refused_and_the_study_goes_on():
    study = optuna.create_study()
    with pytest.raises(ValueError, match="after all the parameters"):
        study.optimize(lambda t: ob.suggest_instance(t, 5) + t.suggest_int("k", 0, 5), 2)
    study.optimize(logged(defaultdict(list), 5), 2)
    assert [trial.state.name for trial in study.trials].count("COMPLETE") == 3


def test_a_finished_trial_gives_its_instance_again():
    study = run(Random(0), function := logged(defaultdict(list), 50), 8)
    assert [function(trial) for trial in study.trials] == [trial.value for trial in study.trials]
    assert ob.suggest_instance(FixedTrial({}), 50) == 0
