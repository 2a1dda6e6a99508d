"""A cheaper or earlier study as the guide."""

import math
import pickle
import re

import numpy as np
import optuna
import pytest
from matplotlib.figure import Figure
from optuna.samplers import RandomSampler
from scipy.stats import spearmanr

from optuna_budget import BAQMSampler, TSOCBASampler, plots, read_results, recommend
from optuna_budget.explanation.guide_worth import _worth
from tests.support import noise, notes_of, open_storage, params_of, run

NAMES = "uvwxy"


def distance(params, centre=0.8):
    return sum((params[name] - centre) ** 2 for name in NAMES)


def real(trial, centre=0.8):
    params = {name: trial.suggest_float(name, 0, 1) for name in NAMES}
    return distance(params, centre) + 0.05 * noise(trial)


def guide_of(function=real, n_trials=60, **options):
    return run(RandomSampler(1), function, n_trials, **options)


def guided(guide, n_trials=15, seed=0, **options):
    return run(BAQMSampler(low_fidelity=guide, seed=seed), real, n_trials, **options)


def regret(study):
    return distance(recommend(study).params)


def test_a_guide_in_other_units_pays_and_its_values_are_never_reported():
    def miss(params):  # With one centre for all, the search would need no guide.
        return np.square([params[name] for name in NAMES] - np.array([8, 2, 9, 1, 7]) / 10).sum()

    def loss(trial, shift=0):
        params = {name: trial.suggest_float(name, 0, 1) + shift for name in NAMES}
        return miss(params) + 0.05 * noise(trial)

    guide = guide_of(lambda trial: 500 - 40 * loss(trial, 0.05), direction="maximize")
    before = guide.trials
    studies = [run(BAQMSampler(low_fidelity=guide, seed=seed), loss, 15) for seed in range(5)]
    plain = [run(TSOCBASampler(seed=seed), loss, 15) for seed in range(5)]
    ours, theirs = ([recommend(study) for study in each] for each in (studies, plain))
    assert sum(miss(b.params) for b in ours) < 0.5 * sum(miss(b.params) for b in theirs)
    assert guide.trials == before and studies[0].trials[0].params == recommend(guide).params
    assert all(abs(best.mean - miss(best.params)) < 0.15 for best in ours)


def test_a_misleading_guide_is_overcome_and_named():
    study = guided(guide_of(lambda trial: -real(trial)), 60)
    assert regret(study) < 0.06 and repr(recommend(study)).count("misleading") == 1


def test_the_plot_has_every_trial_and_their_rank_correlation():
    study = guided([guide_of(lambda t: real(t) * 0 + noise(t, 5)), guide_of()], 20)
    axes = plots.plot_groups(study, ax=Figure().subplots())
    cheap, values = axes.collections[0].get_offsets().T
    assert values.tolist() == [trial.value for trial in study.trials]
    designs = np.array(list(map(repr, params_of(study))))
    means = [(cheap[designs == each][0], values[designs == each].mean()) for each in set(designs)]
    expected = spearmanr(means).statistic
    text = axes.get_legend().get_texts()[1].get_text()
    assert float(re.search(r"correlation (\S+)", text)[1]) == pytest.approx(expected, abs=0.03)
    assert text.endswith("useful") and len(set(axes.collections[0].get_array())) > 1


def test_the_correlations_interval_holds():
    rng, truth = np.random.default_rng(0), 6 / math.pi * math.asin(0.7 / 2)  # Of a normal pair.
    samples = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], (300, 20))
    _, low, high = np.array([_worth(*sample.T) for sample in samples]).T
    assert np.mean((low <= truth) & (truth <= high)) > 0.93 and np.mean(high - low) < 0.65


def test_it_resumes_exactly_pickles_and_is_read_without_the_guide(tmp_path):
    guide, url = (
        guide_of(storage=f"sqlite:///{tmp_path}/g.db", n_trials=25),
        f"sqlite:///{tmp_path}/s.db",
    )
    whole = guided(guide, 16)
    for n_trials in (2, 7, 7):
        parts = guided(guide, n_trials, storage=url, study_name="s", load_if_exists=True)
    stored = pickle.dumps(guided(guide, 8))
    (tmp_path / "g.db").unlink()
    (copy := pickle.loads(stored)).optimize(real, 8)
    assert params_of(parts) == params_of(whole) == params_of(copy)
    assert repr(recommend(optuna.load_study(study_name="s", storage=url))) == repr(recommend(whole))


def test_it_goes_on_when_the_guide_grows_and_under_threads():
    study = guided(guide := guide_of(n_trials=8), 8)
    guide.optimize(real, 60)
    study.optimize(real, 20, n_jobs=3)
    assert len({note["source"] for note in notes_of(study) if "source" in note}) == 2
    assert regret(study) < 0.15


def test_a_guide_with_other_ranges_parameters_and_lost_trials():
    def earlier(trial):
        size = trial.suggest_int("size", 1, 100, log=True)
        kind = trial.suggest_categorical("kind", ["gone", "b", "a"])
        if trial.suggest_float("dropped", 0, 1) > 0.8:
            raise optuna.TrialPruned if trial.number % 2 else ArithmeticError
        return math.log(size / 40) ** 2 + {"gone": 0, "a": 0.2, "b": 3}[kind]

    def now(trial):
        loss = math.log(trial.suggest_int("size", 20, 2000) / 45) ** 2
        loss += 3 * (trial.suggest_categorical("kind", ["a", "b", "new"]) != "a")
        return loss + 0.1 * trial.suggest_float("added", 0, 1)

    assert run(BAQMSampler(low_fidelity=guide_of(earlier), seed=0), now, 8).best_value < 0.5


def test_a_table_can_guide():
    frame = guide_of().trials_dataframe()
    assert regret(guided(read_results(frame, direction="minimize"), 12)) < 0.1


def test_what_cannot_guide_is_refused():
    with pytest.raises(TypeError, match=r"cheap\.optimize"):
        BAQMSampler(low_fidelity=real)
    for guide, words in [
        (optuna.create_study(), "no finished trial"),
        (guide_of(lambda t: (real(t), 1), 3, directions=["minimize"] * 2), "several objectives"),
        (guide_of(lambda t: t.suggest_float("other", 0, 1), 5), r"'other'.*in common"),
    ]:
        with pytest.raises(ValueError, match=words):
            guided(guide, 3)


def test_a_study_cannot_guide_itself(tmp_path):
    options = {"storage": f"sqlite:///{tmp_path}/s.db", "study_name": "s", "load_if_exists": True}
    guide = guide_of(n_trials=5, **options)
    with pytest.raises(ValueError, match="study_name"):
        guided(guide, 3, **options)
    assert len(guide.get_trials(states=[optuna.trial.TrialState.COMPLETE])) == 5


def test_enqueued_trials_do_not_take_the_turns_of_the_guides_best():
    study = optuna.create_study(sampler=BAQMSampler(low_fidelity=(guide := guide_of()), seed=0))
    for value in (0.1, 0.2, 0.3):
        study.enqueue_trial(dict.fromkeys(NAMES, value))
    study.optimize(real, 4)
    assert study.trials[3].params == recommend(guide).params


@pytest.mark.parametrize("error", [ArithmeticError, optuna.TrialPruned])
def test_a_trial_that_ends_before_its_parameters_does_not_stand_for_the_guides_best(error):
    def unlucky(trial):
        if trial.number == 1:
            raise error
        return real(trial)

    guide = guide_of()
    study = run(BAQMSampler(low_fidelity=guide, seed=0), unlucky, 4)
    assert list(filter(None, params_of(study))) == params_of(guided(guide, 3))


@pytest.mark.parametrize("seed", range(4))
def test_a_guide_may_cover_one_branch(seed):
    def svm(trial):
        return (trial.suggest_float("C", 0, 1) - 0.3) ** 2

    def both(trial):
        if trial.suggest_categorical("model", ["svm", "forest"]) == "svm":
            return svm(trial)
        return trial.suggest_int("depth", 1, 9) / 9

    guide = run(optuna.samplers.RandomSampler(0), svm, 15)
    study = run(BAQMSampler(low_fidelity=guide, seed=seed), both, 20)
    assert study.best_params["C"] == pytest.approx(0.3, abs=0.1)


def test_the_guides_best_designs_stay_apart_on_a_grid_and_take_the_nearest_choice():
    def fine(trial):
        return (trial.suggest_float("x", 0, 1) - 0.3) ** 2 + abs(
            trial.suggest_int("b", 58, 62) - 60
        )

    def coarse(trial):
        return trial.suggest_float("x", 0, 1, step=0.05) + trial.suggest_categorical(
            "b", [8, 64, 128]
        )

    guide = run(optuna.samplers.RandomSampler(0), fine, 30)
    for seed in range(3):
        trials = run(BAQMSampler(low_fidelity=guide, seed=seed), coarse, 3).trials
        assert {trial.params["b"] for trial in trials} == {64}
        assert len({trial.params["x"] for trial in trials}) == 3


@pytest.mark.parametrize("fate", ["replaced", "replaced under its name", "removed"])
def test_a_guide_that_is_gone_guides_as_it_was_last_read(fate, tmp_path):
    address = tmp_path / "log" if fate == "removed" else f"sqlite:///{tmp_path}/guide.db"
    guide = guide_of(n_trials=12, storage=open_storage(address), study_name="guide")
    expected, sampler = params_of(guided(guide, 3)), BAQMSampler(low_fidelity=guide, seed=0)
    if fate == "removed":
        address.unlink()
    else:
        optuna.delete_study(study_name="guide", storage=address)
        name = "other" if fate == "replaced" else "guide"
        guide_of(lambda trial: real(trial, 0.1) - 9, 25, storage=address, study_name=name)
    assert params_of(run(sampler, real, 3)) == expected
    assert params_of(run(pickle.loads(pickle.dumps(sampler)), real, 3)) == expected
