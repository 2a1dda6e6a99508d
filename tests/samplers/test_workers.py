"""Threads, processes, clusters, and results that come late."""

import os
import subprocess
import sys
import uuid
from collections import Counter
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from optuna_budget import OCBASampler, recommend, replication_seed
from optuna_budget.samplers._base import PlanningSampler
from tests.samplers.promises import PROMISES
from tests.support import (
    SAMPLERS,
    objective,
    open_storage,
    params_of,
    run,
    suggest,
    truth,
    work,
)


def assert_healthy(kind, study, n_trials):
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * n_trials
    # Which designs get tried depends on the race. The pick among them must not: 3.5 deviations.
    assert truth(recommend(study).params) < min(map(truth, params_of(study))) + 0.35
    PROMISES[kind](study)


def test_a_sampler_that_ignores_its_plans_breaks_its_promise(kind, monkeypatch):
    follow, rng = PlanningSampler.sample_relative, np.random.default_rng(0)

    def stray(*arguments):
        drawn = {"x": rng.random(), "n": int(rng.integers(1, 7)), "c": "ab"[rng.integers(2)]}
        return {name: drawn[name] for name in follow(*arguments)}

    monkeypatch.setattr(PlanningSampler, "sample_relative", stray)
    study = run(SAMPLERS[kind](), n_trials=45)
    with pytest.raises(AssertionError):
        PROMISES[kind](study)


def test_threads(kind):
    study = optuna.create_study(sampler=SAMPLERS[kind]())
    study.optimize(objective, n_trials=60, n_jobs=4)
    assert_healthy(kind, study, 60)


def test_32_trials_pending_and_told_out_of_order(kind):
    study, rng, pending = (
        optuna.create_study(sampler=SAMPLERS[kind]()),
        np.random.default_rng(0),
        [],
    )
    for asked in range(160):
        if asked < 128:
            pending.append(study.ask())
            suggest(pending[-1])
        if asked >= 32:
            trial = pending.pop(rng.integers(len(pending)))
            study.tell(trial, objective(trial))
        if asked in (31, 127):
            assert len({repr(trial.params) for trial in pending}) >= 3
    assert_healthy(kind, study, 128)


def test_pending_trials_count_towards_the_allocation():
    study = optuna.create_study(sampler=OCBASampler([{"n": n} for n in range(8)]))
    assert Counter(study.ask().suggest_int("n", 0, 7) for _ in range(32)) == dict.fromkeys(
        range(8), 4
    )


def test_slow_start_up_trials_do_not_shrink_the_set_to_rank():
    study = optuna.create_study(sampler=OCBASampler(n_candidates=6, seed=0))
    for _ in range(3):
        suggest(study.ask())
    study.optimize(objective, n_trials=36)
    assert len({repr(params) for params in params_of(study)[-30:]}) == 6


@pytest.fixture
def postgres():
    url = os.environ.get("TEST_POSTGRES_URL")
    if not url:
        pytest.skip("needs a PostgreSQL server: set TEST_POSTGRES_URL, as .ci/run does")
    import sqlalchemy

    name, engine = f"test_{uuid.uuid4().hex}", sqlalchemy.create_engine(url)
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.execute(sqlalchemy.text(f"CREATE DATABASE {name}"))
        yield engine.url.set(database=name).render_as_string(hide_password=False)
        connection.execute(sqlalchemy.text(f"DROP DATABASE {name} WITH (FORCE)"))


FOUR_WORKERS = """
import multiprocessing
import scipy.stats, sklearn.cluster  # Before the race, which an import would otherwise decide.
from tests.support import *

def join_each_study():
    for kind in SAMPLERS:
        together.wait(timeout=120)
        work(kind, {address!r}, 12)

context = multiprocessing.get_context("fork")
together = context.Barrier(4)
workers = [context.Process(target=join_each_study) for _ in range(4)]
for worker in workers:
    worker.start()
for worker in workers:
    worker.join()
    print(worker.exitcode)
"""


def four_processes(address):
    for kind in SAMPLERS:
        work(kind, address, 0)
    command = [sys.executable, "-c", FOUR_WORKERS.format(address=address)]
    assert subprocess.check_output(command, cwd=Path(__file__).parents[2]).split() == [b"0"] * 4
    for kind in SAMPLERS:
        assert_healthy(kind, work(kind, address, 4), 52)
    guided = optuna.load_study(study_name="guided", storage=open_storage(address))
    assert len({repr(params) for params in params_of(guided)[:10]}) == 10


@pytest.mark.slow
def test_four_processes_with_one_seed_on_a_journal(tmp_path):
    four_processes(str(tmp_path / "studies.log"))


@pytest.mark.slow
def test_four_processes_with_one_seed_on_postgres(postgres):
    four_processes(postgres)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_a_dask_cluster():
    from dask.distributed import Client
    from optuna_integration import DaskStorage

    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        for kind, make in SAMPLERS.items():
            study = optuna.create_study(sampler=make(), storage=DaskStorage())
            client.gather(
                [client.submit(study.optimize, objective, 15, pure=False) for _ in range(2)]
            )
            assert_healthy(kind, study, 30)


def test_a_design_never_meets_a_seed_twice_while_trials_are_pending(kind):
    study, pairs = optuna.create_study(sampler=SAMPLERS[kind]()), []
    for _ in range(12):
        batch = [study.ask() for _ in range(6)]
        pairs += [(replication_seed(trial), repr(suggest(trial))) for trial in batch]
        for trial in batch:
            study.tell(trial, objective(trial))
    assert len(set(pairs)) == len(pairs)


def test_workers_that_plan_one_design_at_once_get_different_seeds():
    storage = optuna.storages.InMemoryStorage()
    optuna.create_study(study_name="s", storage=storage)
    first, second = (
        optuna.load_study(study_name="s", storage=storage, sampler=OCBASampler([{"n": 1}], seed=0))
        for _ in range(2)
    )
    trials = [first.ask(), second.ask()]
    frozen = second.get_trials(deepcopy=False)[1]
    space = second.sampler.infer_relative_search_space(second, frozen)  # It reads, then is slow.
    seed = replication_seed(trials[0])
    second.sampler.sample_relative(second, frozen, space)
    assert replication_seed(trials[1]) != seed
