"""What earlier releases pickled loads, and goes on working."""

import pickle
import pickletools
import shutil
from pathlib import Path

import numpy as np
import optuna
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris

from optuna_budget import (
    BAQMSampler,
    OCBASampler,
    TSOCBASampler,
    confirm,
    pareto_front,
    recommend,
    replication_seed,
    set_cost,
    set_stderr,
)
from tests.support import (
    SAMPLERS,
    TABLE,
    noise,
    notes_of,
    objective,
    open_storage,
    params_of,
    run,
    suggest,
    truth,
)

STORED = Path(__file__).parent / "stored"
RELEASES = ["format-1", "05e1c8d", "93df726", "8f28076"]  # A folder of pickles each.


def load(name, release="format-1"):
    try:
        return pickle.loads((STORED / release / f"{name}.pickle").read_bytes())
    except Exception as error:
        error.add_note(f"It was pickled with {(STORED / release / 'versions.json').read_text()}")
        raise


def stored_study(source, name, sampler, folder):
    """Return a study from a release's pickle, or from a copy of a journal."""
    if source in RELEASES:
        return load(f"study-{name}", source)
    storage = open_storage(shutil.copy(STORED / source, folder))
    return optuna.load_study(study_name=name, storage=storage, sampler=sampler)


@pytest.mark.parametrize("release", RELEASES)
def test_a_pickled_study_goes_on_as_under_a_new_sampler(kind, release):
    study, twin = load(f"study-{kind}", release), load(f"study-{kind}", release)
    twin.sampler, before = SAMPLERS[kind](), study.trials
    for each in (study, twin):
        each.optimize(objective, n_trials=12)
    assert study.trials[:24] == before
    assert params_of(study) == params_of(twin)
    assert notes_of(study)[-1].get("role") != "start"
    assert recommend(pickle.loads(pickle.dumps(study))).params in params_of(study)


def test_a_pickled_pipeline_keeps_its_table_and_its_successor():
    study = load("study-pipeline")
    study.optimize(objective, n_trials=16)
    assert all(params in TABLE for params in params_of(study)[:20])
    assert len(set(map(repr, params_of(study)[:20]))) == 20
    assert notes_of(study)[-1]["method"] == "guided"


@pytest.mark.parametrize("release", RELEASES)
def test_fitted_estimators(release):
    X, y = load_iris(return_X_y=True)
    search = load("search", release)
    assert search.score(X, y) > 0.95
    assert search.best_params_ == clone(search).fit(X, y).best_params_ == {"C": 1}
    assert load("kmeans", release).predict(np.array([[0.5], [4], [9]])).tolist() == [0, 1, 2]


def test_results_and_the_callback():
    best, top = load("recommendation"), load("ranking")
    assert (best.params, best.n_replications) == ({"x": 0.5, "n": 3, "c": "b"}, 6)
    assert "0.376 to 0.468" in repr(best)
    assert top[0] == best
    assert top.to_dataframe()["n_replications"].tolist() == [6, 16]
    study = run(OCBASampler(TABLE[::11], seed=0), n_trials=1)
    study.optimize(objective, n_trials=300, callbacks=[load("stop")])
    assert len(study.trials) < 300


def test_results_pickled_by_the_second_release():
    best, top, front = (load(name, "05e1c8d") for name in ("recommendation", "ranking", "front"))
    assert top[0] == best
    assert "0.386 to 0.457" in repr(best)
    assert top.to_dataframe()["n_replications"].tolist() == [9, 23]
    assert "0.0554" in repr(front)
    assert len(front.to_dataframe()) == 12
    assert load("region", "05e1c8d").ranges.keys() == {"x", "n", "c"}


def test_a_new_pickle_names_no_private_module(kind):
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(SAMPLERS[kind]()))]
    assert [word for word in words if "optuna_budget" in str(word)] == ["optuna_budget"]


class Counting(TSOCBASampler):
    def __init__(self, count):
        super().__init__(seed=3)
        self.count = count


def test_a_subclass_keeps_its_own_attributes():
    sampler = pickle.loads(pickle.dumps(Counting(7)))
    assert sampler.count == 7
    assert params_of(run(sampler, n_trials=3)) == params_of(run(TSOCBASampler(seed=3), n_trials=3))


def declared(trial):
    set_stderr(trial, 0.1)
    return truth(suggest(trial)) + np.random.default_rng(replication_seed(trial)).normal(0, 0.1)


def exact(trial):
    return truth(suggest(trial))


def two_sided(trial):
    return objective(trial), -trial.params["x"]


def with_labels():
    labels = [round(3 * truth(row)) for row in TABLE]
    return BAQMSampler(candidates=TABLE, groups=labels, sampler=TSOCBASampler(seed=0), seed=0)


def pruned(trial):
    end = objective(trial)
    for step in range(4):
        trial.report(end + (3 - step) / 3, step)
        if step < 3 and trial.should_prune():
            raise optuna.TrialPruned
    return end


def limited(trial):
    value = objective(trial)
    trial.set_constraint("size", trial.params["n"] - 3.5 + 0.1 * noise(trial, 1))
    return value


# Studies with the optional fields: seeds and errors, exactness, cheap features, two objectives.
EXTRAS = {
    "declared": (SAMPLERS["guided"], declared),
    "exact": (lambda: TSOCBASampler(seed=0, deterministic_objective=True), exact),
    "features": (with_labels, objective),
    "front": (SAMPLERS["guided"], two_sided),
}
LATER_EXTRAS = EXTRAS | {
    "pruned": (SAMPLERS["guided"], pruned),
    "limited": (SAMPLERS["guided"], limited),
}


@pytest.mark.parametrize(
    ("source", "name"),
    [("format-1-extras.log", name) for name in EXTRAS]
    + [
        (source, name)
        for release in RELEASES[1:]
        for source in (f"{release}/journal.log", release)
        for name in LATER_EXTRAS
    ],
)
def test_a_study_with_optional_fields_is_read_and_resumed(source, name, tmp_path):
    make, function = LATER_EXTRAS[name]
    study = stored_study(source, name, make(), tmp_path)
    best = pareto_front(study)[0] if name == "front" else recommend(study)
    assert truth(best.params) < 0.2
    assert name != "exact" or (best.stderr, best.caveat) == (0, "")
    before, iteration = study.trials, notes_of(study)[-1]["iteration"]
    study.optimize(function, n_trials=6)
    assert study.trials[:-6] == before
    assert notes_of(study)[-1]["iteration"] > iteration


CONFIRMED = ["93df726", "93df726/journal.log"]
FOURTH = ["8f28076", "8f28076/journal.log"]
DEFAULT = {"x": 0.6, "n": 3, "c": "a"}


@pytest.mark.parametrize("source", CONFIRMED + FOURTH)
def test_a_stored_confirmation_is_read_and_continued(source, tmp_path):
    study, then = stored_study(source, "confirmed", None, tmp_path), load("confirmed", source[:7])
    best = recommend(study, baseline=DEFAULT)
    assert (best.params, best.trial_numbers) == (then.params, then.trial_numbers)
    assert (best.mean, best.gain) == pytest.approx((then.mean, then.gain))
    finalists = params_of(study)[24:]
    best = confirm(study, objective, 10, baseline=DEFAULT)
    assert all(params in finalists for params in params_of(study)[48:])
    assert 24 <= best.trial_numbers[0] < 48 <= best.trial_numbers[-1]


@pytest.mark.parametrize("source", CONFIRMED)
def test_a_stored_confirmation_of_a_front_is_read(source, tmp_path):
    front = pareto_front(stored_study(source, "confirmed-front", None, tmp_path))
    assert [design.n_replications for design in front] == [9, 2, 2, 2, 2, 2, 2]
    assert "0.4107" in repr(front)


def test_results_pickled_by_the_third_release():
    best, top, front = (load(name, "93df726") for name in ("recommendation", "ranking", "front"))
    assert top[0] == best
    assert "0.371 to 0.483" in repr(best)
    assert len(front.to_dataframe()) == len(front) > 2
    assert "0.409 (0.273 to 0.542)" in " ".join(repr(load("confirmed", "93df726")).split())


def test_a_study_pickled_during_a_confirmation_goes_on_with_its_finalists():
    study = load("study-confirming", "93df726")
    study.optimize(objective, 14)
    assert DEFAULT in params_of(study)[26:]
    assert len(set(map(repr, params_of(study)[24:]))) <= 6


@pytest.mark.parametrize("source", FOURTH)
def test_a_stored_confirmation_under_a_constraint_goes_on(source, tmp_path):
    study = stored_study(source, "confirmed-limited", None, tmp_path)
    finalists, best = params_of(study)[24:], confirm(study, limited, 10)
    assert all(params in finalists for params in params_of(study)[48:])
    assert truth(best.params) < 0.01
    assert best.constraints["size"] == pytest.approx(-0.5, abs=0.3)  # One run's noise is 0.1.


@pytest.mark.parametrize("source", FOURTH)
def test_a_stored_study_keeps_its_guide(source, tmp_path):
    guide = stored_study(FOURTH[1], "guide", None, tmp_path)
    study = stored_study(source, "with-guide", BAQMSampler(low_fidelity=guide, seed=0), tmp_path)
    before = study.trials
    assert "useful" in repr(recommend(study))
    study.optimize(objective, 6)
    assert study.trials[:-6] == before
    assert notes_of(study)[-1]["trusted"]


@pytest.mark.parametrize("source", FOURTH)
def test_a_stored_study_keeps_what_it_has_spent(source, tmp_path):
    def priced(trial):
        set_cost(trial, suggest(trial)["n"])
        return objective(trial)

    study = stored_study(source, "priced", None, tmp_path)
    assert sum(params["n"] for params in params_of(study)) == 59
    study.sampler = TSOCBASampler(seed=0, cost_budget=90)
    study.optimize(priced, 100)
    assert 84 <= sum(params["n"] for params in params_of(study)) <= 93

    timed = stored_study(source, "timed", None, tmp_path)  # Its twelve trials slept for 0.12 s.
    timed.sampler = TSOCBASampler(seed=0, cost_budget=0.1)
    timed.optimize(objective, 5)
    assert len(timed.trials) == 13


def test_results_pickled_by_the_fourth_release():
    best, top, found = (load(n, "8f28076") for n in ("recommendation", "ranking", "explanation"))
    assert top[0].params == best.params
    assert "0.386 to 0.454" in repr(top)
    assert "85% (75% to 95%)" in repr(found)
    assert len(load("front", "8f28076").to_dataframe()) > 2
    assert recommend(load("study-table", "8f28076")).params == min(TABLE[::3], key=truth)
