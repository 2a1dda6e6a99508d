"""The features behind BAQM's groups go on to inform a guided successor."""

import pickle
import warnings

import numpy as np
import optuna
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from optuna_budget import BAQMSampler, TSOCBASampler, plots, recommend
from sklearn_ext import LowFidelityKMeans
from tests.support import noise, notes_of, open_storage, params_of, run

NAMES = list("abcd")
FRAME = pd.DataFrame(np.random.default_rng(0).random((80, 4)), columns=NAMES)


def ripples(X):
    """Too wavy to be learned from 20 trials. The lowest value is 0."""
    gaps = [X[k] - centre for k, centre in zip(NAMES, (0.6, 0.25, 0.8, 0.4), strict=True)]
    return sum(gap**2 + 0.3 * np.sin(9 * gap) ** 2 for gap in gaps)


def objective(trial):
    return ripples({k: trial.suggest_float(k, 0, 1) for k in NAMES}) + 0.01 * noise(trial)


def by(*models):
    return LowFidelityKMeans(models=models)


def pipeline(groups, candidates=FRAME, seed=0, **options):
    search = TSOCBASampler(seed=seed)
    return BAQMSampler(candidates=candidates, groups=groups, sampler=search, seed=seed, **options)


def stored(study):
    """Return the designs that have features, and the first feature's own value."""
    rows = {int(k): v for note in notes_of(study) for k, v in note.get("features", {}).items()}
    return pd.DataFrame([params_of(study)[k] for k in rows]), np.array(list(rows.values()))[:, 0]


def same_order(first, second):
    return (np.diff(np.asarray(first)[np.argsort(second)]) >= 0).all()


@pytest.mark.slow
def test_a_model_helps_either_way_round():
    def regret(sampler):
        return ripples(recommend(run(sampler, objective, 22)).params)

    plain = np.mean([regret(TSOCBASampler(seed=seed)) for seed in range(10)])
    table = pd.DataFrame(np.random.default_rng(0).random((600, 4)), columns=NAMES)
    for model in [lambda X: np.exp(3 * ripples(X)), lambda X: -ripples(X)]:
        assert np.mean([regret(pipeline(by(model), table, s)) for s in range(6)]) < 0.5 * plain


def test_a_model_that_misplaces_the_optimum_is_overruled():
    groups = by(lambda X: (X["a"] - 0.4) ** 2 + (X["b"] - 0.6) ** 2)

    def bowl(trial):
        a, b = (trial.suggest_float(k, 0, 1) for k in "ab")
        return (a - 0.7) ** 2 + (b - 0.3) ** 2 + 0.002 * noise(trial)

    best = recommend(run(pipeline(groups, FRAME[["a", "b"]]), bowl, 30)).params
    assert best == pytest.approx({"a": 0.7, "b": 0.3}, abs=0.06)


def test_a_model_with_a_false_hill_on_the_optimum_does_not_keep_the_search_off_it():
    def bowl(X):
        return (X["a"] - 0.7) ** 2 + (X["b"] - 0.3) ** 2

    def noisy(trial):
        return bowl({k: trial.suggest_float(k, 0, 1) for k in "ab"}) + 0.002 * noise(trial)

    table = pd.DataFrame(np.random.default_rng(0).random((150, 2)), columns=["a", "b"])
    groups = by(lambda X: bowl(X) + 0.15 * np.exp(-30 * bowl(X)))
    studies = [run(pipeline(groups, table, seed), noisy, 20) for seed in range(7)]
    # The cheap model is lowest where the truth is 0.05.
    assert np.mean([min(map(bowl, params_of(study))) for study in studies]) < 0.0005
    assert np.median([bowl(recommend(study).params) for study in studies]) < 0.0005


@pytest.mark.parametrize("wrap", [by, lambda f: make_pipeline(FunctionTransformer(), by(f))])
def test_the_table_is_scored_once_and_new_designs_in_batches(wrap):
    batches = []
    study = run(pipeline(wrap(lambda X: batches.append(X) or -ripples(X))), objective, 22)
    table, probe, *later = batches
    assert (len(table), len(probe)) == (80, 5)
    assert sum(len(batch) > 1 for batch in later) == 3  # Of four iterations, one is unaided.
    assert sum(map(len, later)) <= 3 * 40 + 17
    assert not pd.concat([table, *later]).round(9).duplicated().any()
    designs, values = stored(study)
    assert len(designs.merge(FRAME)) < len(designs)
    assert same_order(values, -ripples(designs))


def test_new_designs_reach_a_model_in_the_tables_types():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "n": rng.integers(1, 99, 40),
            "kind": pd.Categorical(rng.choice(["u", "v"], 40), ["v", "u"]),
            "penalty": [None, "l1"] * 20,
            "fixed": 3,
            "size": pd.Categorical(["s", None, "l", "s"] * 10),
        }
    )
    seen = []

    def model(X):
        seen.append(X.dtypes.astype(str).tolist())
        return X["n"] * X["fixed"] + 9 * X["kind"].cat.codes + 20 * X["penalty"].isna()

    def mixed(trial):
        trial.suggest_categorical("kind", ["u", "v"])
        trial.suggest_categorical("penalty", [None, "l1"])
        trial.suggest_categorical("size", [None, "s", "l"])
        return trial.suggest_int("n", 1, 99) + trial.suggest_int("fixed", 3, 3) + noise(trial)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run(pipeline(by(model), frame), mixed, 24)
    assert len(seen) > 2
    assert all(kinds == seen[0] for kinds in seen)


def fails_outside(X):
    return ripples(X) if X["a"].round(9).isin(FRAME["a"].round(9)).all() else 1 / 0


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda X: X["extra"], "column that is no parameter"),
        (lambda X: X.sum(axis=1), "column that is no parameter"),  # It skips what is missing.
        (lambda X: ripples(X).rank(), "depend on the other rows"),
        (lambda X: ripples(FRAME), "80 values for 5 rows"),
        (fails_outside, "ZeroDivisionError"),
        (lambda X: ripples(X).where(X["a"].round(9).isin(FRAME["a"].round(9))), "NaN"),
    ],
)
def test_a_model_that_cannot_score_new_designs_warns_once(model, message):
    with pytest.warns(UserWarning, match=message) as caught:
        study = run(pipeline(by(model), FRAME.assign(extra=ripples)), objective, 14)
    assert len(caught) == 1
    assert np.isfinite(stored(study)[1]).all()


@pytest.mark.parametrize(
    ("groups", "names"),
    [
        (LowFidelityKMeans(), ["score"]),
        (make_pipeline(StandardScaler(), KMeans(3)), ["column 4"]),
        (
            make_pipeline(make_column_transformer(("passthrough", ["score"])), KMeans(3)),
            ["column 0"],
        ),
        (ripples(FRAME).rank() // 4, ["group"]),
        (pd.qcut(ripples(FRAME), 3, list("zyx")), ["group x", "group y", "group z"]),
        (by(lambda X: X["a"] * 0, lambda X: np.where(X["a"] > 0.8, np.inf, X["b"])), ["models[1]"]),
        (by(lambda X: 1e-200 * X["a"], lambda X: np.exp(600 * X["b"])), ["models[0]", "models[1]"]),
        (by(lambda X: X["a"] * 0), None),
        (4, None),
    ],
)
def test_what_counts_as_a_feature(groups, names):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        study = run(
            pipeline(groups, FRAME.assign(score=ripples), n_startup_trials=10), objective, 11
        )
    assert notes_of(study)[10].get("feature_names") == names


def test_good_candidates_are_offered_after_the_start():
    frame = pd.DataFrame(np.random.default_rng(1).random((400, 4)), columns=NAMES)
    luck = np.random.default_rng(2).normal(size=400)  # No model of the parameters can know it.
    known = dict(zip(frame["a"].round(9), luck, strict=True))

    def listed(trial):
        a, *_ = (trial.suggest_float(k, 0, 1) for k in NAMES)
        return known.get(round(a, 9), 0.0) + 0.05 * noise(trial)

    study = run(pipeline(LowFidelityKMeans(), frame.assign(score=-luck)), listed, 22)
    assert min(trial.value for trial in study.trials[:5]) > luck.min() + 0.2
    assert known[round(recommend(study).params["a"], 9)] < luck.min() + 0.2


@pytest.mark.parametrize(
    ("sampler", "n_draws"),
    [
        (pipeline(by(ripples)), 5),
        (pipeline(by(ripples), n_startup_trials=13), 13),
        (pipeline(None), 20),
        (BAQMSampler(candidates=FRAME, groups=by(ripples)), 20),
    ],
)
def test_the_start_is_short_only_where_the_features_go_on(sampler, n_draws):
    notes = notes_of(run(sampler, objective, n_draws + 1))
    assert [note.get("method") == "baqm" for note in notes] == [True] * n_draws + [False]


def partly_failing(X):
    return ripples(X) if len(X) in (5, 80) or (X["a"] < 0.9).all() else 1 / 0


@pytest.mark.filterwarnings("ignore:The cheap model")
@pytest.mark.parametrize("model", [ripples, partly_failing])
def test_resuming_and_taking_turns_change_nothing(model, tmp_path):
    whole = run(pipeline(by(model)), objective, 19)
    study = optuna.create_study(storage=open_storage(tmp_path / "log"))
    first, second = pipeline(by(model)), pipeline(by(model))
    for sampler, size in [
        (first, 9),
        (second, 3),
        (first, 5),
        (pickle.loads(pickle.dumps(first)), 2),
    ]:
        study.sampler = sampler
        study.optimize(objective, n_trials=size)
    assert params_of(study) == params_of(whole)
    study.sampler = optuna.samplers.RandomSampler()
    assert recommend(study) == recommend(whole)


def test_the_features_may_change_or_vanish_within_an_iteration():
    study = run(first := pipeline(by(ripples)), objective, 12)
    other = pipeline(by(lambda X: X["a"] * X["b"], ripples))
    for sampler, width in [(other, 4), (first, 2), (TSOCBASampler(seed=0), 0), (first, 2)]:
        study.sampler = sampler
        study.optimize(objective, n_trials=1)
        note = notes_of(study)[-1]
        assert "position" in note
        assert {len(row) for row in note.get("features", {"": []}).values()} == {width}
        assert np.isfinite(recommend(study).mean)


def test_conditions_and_edited_ranges_keep_the_features_true():
    frame = FRAME[["a", "b"]].assign(on=[True, False] * 40)
    frame.loc[~frame["on"], "b"] = np.nan

    def model(X):
        return (X["a"] - 0.5) ** 2 + X["b"].fillna(0.2)

    def conditional(trial, high=1):
        a, on = trial.suggest_float("a", 0, high), trial.suggest_categorical("on", [True, False])
        return (
            (a - 0.5) ** 2 + (trial.suggest_float("b", 0, 1) if on else 0.2) + 0.01 * noise(trial)
        )

    study = run(pipeline(by(model), frame), conditional, 16)
    designs, values = stored(study)
    assert same_order(values, model(designs))
    study.optimize(lambda trial: conditional(trial, 2), n_trials=3)
    assert len({note["source"] for note in notes_of(study)[10:]}) == 2


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_the_plot_tells_a_useful_model_from_a_useless_one(direction, sign):
    hashes = (lambda X, k=k: np.sin(k * 1e9 * X["a"]) for k in range(1, 5))
    sampler = pipeline(by(lambda X: -ripples(X), *hashes))
    study = run(sampler, lambda trial: sign * objective(trial), 20, direction=direction)
    ax = plots.plot_groups(study, ax=Figure().subplots())
    useful, *useless = (text.get_text() for text in ax.get_legend().get_texts())
    assert useful.endswith("useful, inverted" if sign > 0 else "useful")
    assert sum(text.endswith("no use shown") for text in useless) >= 2  # Each test errs 5%.
