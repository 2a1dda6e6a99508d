"""The study is the only state."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import optuna
import pytest

from optuna_budget import (
    BAQMSampler,
    LookaheadPartitionSampler,
    OCBASampler,
    QuantilePartitionSampler,
    TSOCBASampler,
    rank,
    recommend,
)
from tests.space.test_spaces import everything
from tests.support import (
    SAMPLERS,
    STATE,
    TABLE,
    notes_of,
    objective,
    open_storage,
    params_of,
    run,
    work,
)

STORED = Path(__file__).parents[1] / "stored"


def assert_unbroken(make, function, n_trials):
    study = optuna.create_study()
    for _ in range(n_trials):
        study.sampler = make()
        study.optimize(function, n_trials=1)
    whole = run(make(), function, n_trials)
    assert repr(params_of(study)) == repr(params_of(whole))
    assert notes_of(study) == notes_of(whole)


def test_a_new_sampler_after_every_trial(kind):
    assert_unbroken(SAMPLERS[kind], objective if "table" in kind else everything, 50)


@pytest.mark.parametrize(
    "make",
    [
        lambda: TSOCBASampler(seed=0, budget=40),
        lambda: TSOCBASampler(seed=0, guided=False, step=4, n_initial_replications=2),
        lambda: BAQMSampler(seed=0, n_startup_trials=50, step=5, groups=16, n_initial_groups=2),
    ],
)
def test_options_resume_too(make):
    def constrained(trial):
        value = objective(trial)
        trial.set_constraint("x", 0.4 - trial.params["x"])
        return value

    assert_unbroken(make, constrained, 50)


@pytest.mark.parametrize("address", ["sqlite:///{}/studies.db", "{}/studies.log"])
@pytest.mark.slow
def test_a_new_process_continues_each_study_of_one_database(address, tmp_path):
    address = address.format(tmp_path)
    for kind in SAMPLERS:
        work(kind, address, 13)
    code = f"from tests.support import *\nfor kind in SAMPLERS: work(kind, {address!r}, 12)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])
    for kind, make in SAMPLERS.items():
        stored = optuna.load_study(study_name=kind, storage=open_storage(address))
        whole = run(make(), n_trials=25)
        assert params_of(stored) == params_of(whole)
        assert recommend(stored) == recommend(whole)


def test_pickled_and_copied_studies_go_on_unchanged(kind):
    storage, other = optuna.storages.InMemoryStorage(), optuna.storages.InMemoryStorage()
    study = run(SAMPLERS[kind](), n_trials=17, study_name="first", storage=storage)
    optuna.create_study(storage=other)
    optuna.copy_study(from_study_name="first", from_storage=storage, to_storage=other)
    copied = optuna.load_study(study_name="first", storage=other, sampler=SAMPLERS[kind]())
    for twin in (pickle.loads(pickle.dumps(study)), copied):
        twin.optimize(objective, n_trials=13)
        assert params_of(twin) == params_of(run(SAMPLERS[kind](), n_trials=30))


def test_one_sampler_serves_two_studies(kind):
    sampler = SAMPLERS[kind]()
    low, high = (
        optuna.create_study(sampler=sampler, direction=d) for d in ("minimize", "maximize")
    )
    for _ in range(30):
        low.optimize(objective, n_trials=1)
        high.optimize(objective, n_trials=1)
    assert params_of(low) == params_of(run(SAMPLERS[kind](), n_trials=30))
    assert params_of(high) == params_of(run(SAMPLERS[kind](), n_trials=30, direction="maximize"))


def test_a_deleted_study_leaves_nothing_in_the_sampler(tmp_path):
    storage, sampler = (
        optuna.storages.RDBStorage(f"sqlite:///{tmp_path}/a.db"),
        TSOCBASampler(seed=0),
    )
    run(sampler, lambda t: t.suggest_float("other", 0, 1), 3, study_name="s", storage=storage)
    optuna.delete_study(study_name="s", storage=storage)
    again = run(sampler, n_trials=5, study_name="s", storage=storage)
    assert params_of(again) == params_of(run(TSOCBASampler(seed=0), n_trials=5))


@pytest.mark.parametrize("journal", ["format-1.log", "93df726/journal.log", "8f28076/journal.log"])
def test_a_study_stored_in_format_1_resumes_whole(kind, journal, tmp_path):
    shutil.copy(STORED / journal, tmp_path / "copy.log")
    before = optuna.load_study(study_name=kind, storage=open_storage(tmp_path / "copy.log")).trials
    study = work(kind, tmp_path / "copy.log", 4)
    assert study.trials[: len(before)] == before
    old, new = notes_of(study)[len(before) - 1], notes_of(study)[-1]
    assert new.get("role") != "start"
    assert new.get("iteration", 0) >= old.get("iteration", 0)
    assert new.get("since") == old.get("since")
    assert recommend(study).params in params_of(study)


def test_a_newer_format_is_refused(kind):
    study = run(SAMPLERS[kind](), n_trials=3)
    study.add_trial(optuna.create_trial(value=0, system_attrs={STATE: {"format": 2}}))
    for use in (recommend, lambda s: rank(s, 1), lambda s: s.optimize(objective, n_trials=1)) * 2:
        with pytest.raises(ValueError, match=r"format 2.*Upgrade"):
            use(study)


@pytest.mark.parametrize(
    ("kind", "changed"),
    [
        ("guided", TSOCBASampler(seed=5, tabu_tenure=1, budget=30, trials_per_iteration=9)),
        ("guided", TSOCBASampler(guided=False, seed=0)),
        ("tabu", TSOCBASampler(guided=False, seed=0, allocation="equal", n_recent_excluded=2)),
        ("baqm", BAQMSampler(n_startup_trials=40, groups=5, seed=0)),
        ("baqm-table", BAQMSampler(n_startup_trials=40, candidates=TABLE[::-1], seed=0)),
        ("ranking", OCBASampler(m=3, seed=0)),
        ("ranking-table", OCBASampler(TABLE[1::11], seed=0)),
        ("quantile", QuantilePartitionSampler(n_parts=2, quantile=0.2, seed=0)),
        ("lookahead", LookaheadPartitionSampler(budget=60, rule="apcs1", seed=0)),
    ],
)
def test_changed_arguments_work(kind, changed):
    study = run(SAMPLERS[kind](), n_trials=18)
    study.sampler = changed
    study.optimize(objective, n_trials=20)
    assert len({repr(params) for params in params_of(study)[18:]}) >= 3
    if kind == "baqm-table":
        assert len({repr(params) for params in params_of(study)}) == 38


def test_changed_intervals_are_refused():
    study = run(SAMPLERS["lookahead"](), n_trials=18)
    study.sampler = LookaheadPartitionSampler(budget=40, n_parts=4)
    with pytest.raises(ValueError, match="run with n_parts=3"):
        study.optimize(objective, n_trials=1)


def test_stored_state_is_small_whatever_the_candidates():
    rows = [{"x": x / 5000, "n": 1, "c": "a"} for x in range(5000)]
    samplers = [make() for make in SAMPLERS.values()]
    for sampler in [*samplers, OCBASampler(rows), BAQMSampler(candidates=rows, seed=0)]:
        assert len(json.dumps(notes_of(run(sampler, n_trials=20)))) < 400 * 20
