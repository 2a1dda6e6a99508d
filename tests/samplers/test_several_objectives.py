"""The guided search and `OCBASampler` on two to four objectives."""

from collections import Counter

import numpy as np
import optuna
import pytest
from optuna.samplers import RandomSampler

from optuna_budget import OCBASampler, TSOCBASampler, pareto_front, replication_seed, set_stderr
from tests.support import noise, open_storage, params_of, run

BOTH = ["minimize", "minimize"]
# Design 3 is only just dominated by design 1. All else is plain.
MEANS = [(0, 4), (2, 2), (4, 0), (2.15, 2.15), (5, 5), (3.5, 4.5)]
TABLE = [{"design": design} for design in range(len(MEANS))]


def shares(trial, size=2):
    """Any split is on the front, as long as `waste` is 0.3."""
    split = np.array([trial.suggest_float(f"share{k}", 0.1, 1) for k in range(size)])
    means = split / split.sum() + 3 * (trial.suggest_float("waste", 0, 1) - 0.3) ** 2
    return [mean + 0.03 * noise(trial, k) for k, mean in enumerate(means)]


def tabled(trial):
    first, second = MEANS[trial.suggest_int("design", 0, len(MEANS) - 1)]
    return first + 0.3 * noise(trial), second + 0.3 * noise(trial, 1)


def counts_of(study):
    return Counter(params["design"] for params in params_of(study))


@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_search_closes_in_on_the_front_in_any_directions_and_units(size):
    units = np.array([-1e-4, 1e6, 1, -50])[:size]
    directions = ["maximize" if unit < 0 else "minimize" for unit in units]
    wastes, spans = [], []
    for seed in range(3):
        study = run(
            TSOCBASampler(seed=seed),
            lambda t: list(units * shares(t, size)),
            50,
            directions=directions,
        )
        wastes += [abs(params["waste"] - 0.3) for params in params_of(study)[20:]]
        spans.append(np.ptp([design.means / units for design in pareto_front(study)], axis=0))
    assert np.median(wastes) < 0.12  # Half of all random designs are 0.25 away or more.
    assert np.median(spans, axis=0).min() > 0.8 / size


@pytest.mark.parametrize("declared", [False, True])
def test_one_objective_may_be_exact_and_span_orders_of_magnitude(declared):
    def objective(trial):
        size = trial.suggest_int("width", 2, 512, log=True) ** 2
        rate = trial.suggest_float("rate", 0, 1)
        if declared:
            set_stderr(trial, [0, 0.01])
        return size, size**-0.2 + (rate - 0.6) ** 2 + 0.01 * noise(trial)

    front = pareto_front(run(TSOCBASampler(seed=0), objective, 70, directions=BOTH))
    assert front[-1].means[0] > 100 * front[0].means[0]
    assert [d.intervals[0] for d in front] == [(d.params["width"] ** 2,) * 2 for d in front]
    assert all(0 < design.stderrs[1] < 0.05 for design in front)
    assert not front.caveat


def test_the_search_keeps_to_a_noisy_constraint():
    def objective(trial):
        values = shares(trial)
        trial.set_constraint("waste", 0.5 - trial.params["waste"] + 0.05 * noise(trial, 7))
        return values

    front = pareto_front(run(TSOCBASampler(seed=0), objective, 70, directions=BOTH))
    wastes = [design.params["waste"] for design in front]
    assert len(front) >= 4 and min(wastes) > 0.49 and np.median(wastes) < 0.6


def test_the_search_sees_through_shared_noise():
    def objective(trial):
        shared = np.random.default_rng(replication_seed(trial)).standard_normal(2)
        return list(shares(trial) + shared)

    front = pareto_front(run(TSOCBASampler(seed=0), objective, 70, directions=BOTH))
    assert np.median([abs(design.params["waste"] - 0.3) for design in front]) < 0.1


@pytest.mark.parametrize("kind", [TSOCBASampler, OCBASampler])
def test_resuming_is_exact_with_trials_pending(kind, tmp_path):
    def study_of(storage, resume):
        study = optuna.create_study(
            study_name="front", storage=storage, directions=BOTH, sampler=RandomSampler(0)
        )
        study.optimize(shares, n_trials=12)
        sampler = lambda: kind(seed=0, n_initial_replications=2)  # noqa: E731
        study.sampler = sampler()
        for batch in range(12):
            if resume and batch % 4 == 2:
                study = optuna.load_study(study_name="front", storage=storage, sampler=sampler())
            running = [(trial, shares(trial)) for trial in (study.ask() for _ in range(3))]
            for trial, values in reversed(running):
                study.tell(trial, values)
        return study

    resumed = study_of(open_storage(tmp_path / "journal"), True)
    assert params_of(resumed) == params_of(study_of(None, False))


def test_threads_share_a_search():
    study = optuna.create_study(directions=BOTH, sampler=TSOCBASampler(seed=0))
    study.optimize(shares, n_trials=30, n_jobs=3)
    assert {trial.state.name for trial in study.trials} == {"COMPLETE"}
    assert len({tuple(params.values()) for params in params_of(study)}) >= 15


def test_replications_go_where_membership_is_in_doubt():
    study = run(OCBASampler(TABLE, seed=0), tabled, 150, directions=BOTH)
    counts, front = counts_of(study), pareto_front(study)
    assert counts[1] + counts[3] >= 120
    assert [design.params["design"] for design in front] == [0, 1, 2]
    assert front[1].n_replications == counts[1]


def test_replications_go_to_a_constraint_in_doubt():
    def objective(trial):
        values, design = tabled(trial), trial.params["design"]
        trial.set_constraint("limit", {0: 0.1, 1: 5}.get(design, -5) + 0.3 * noise(trial, 2))
        return values

    study = run(OCBASampler(TABLE, seed=0), objective, 100, directions=BOTH)
    assert counts_of(study).most_common(1)[0][0] == 0
    assert [design.params["design"] for design in pareto_front(study)] == [3, 2]


def test_shared_seeds_settle_a_close_pair():
    def objective(trial):
        shared = 3 * np.random.default_rng(replication_seed(trial)).standard_normal(2)
        design = trial.suggest_int("design", 0, len(MEANS) - 1)
        return [MEANS[design][k] + shared[k] + 0.02 * noise(trial, k) for k in (0, 1)]

    front = pareto_front(run(OCBASampler(TABLE, seed=0), objective, 80, directions=BOTH))
    assert [design.params["design"] for design in front] == [0, 1, 2]
    assert min(design.probability_optimal for design in front) > 0.9


def test_a_confirmed_front_rests_on_the_fresh_trials():
    study = run(RandomSampler(0), shares, 40, directions=BOTH)
    before = [design.params for design in pareto_front(study)]
    study.sampler = OCBASampler(seed=0)
    study.optimize(shares, n_trials=5)
    assert "7 of the candidates have no value yet" in pareto_front(study).caveat
    study.optimize(shares, n_trials=75)
    assert all(params in params_of(study)[40:] for params in before)
    for design in pareto_front(study):
        fresh = [trial.values for trial in study.trials[40:] if trial.params == design.params]
        assert (design.basis, design.n_replications) == ("replications", len(fresh))
        assert design.means == pytest.approx(np.mean(fresh, axis=0))


@pytest.mark.parametrize("option", [{"m": 2}, {"indifference": 0.1}])
def test_options_for_one_objective_are_refused(option):
    with pytest.raises(ValueError, match="pareto_front"):
        run(OCBASampler(TABLE, **option), tabled, 1, directions=BOTH)
