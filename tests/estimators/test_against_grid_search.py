"""In the place of scikit-learn's searches: the same where it can be, and never harmful."""

import warnings
import weakref

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import model_selection as ms
from sklearn.datasets import make_classification
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils import shuffle

from benchmarks.search_cv.compare import replayed_choice
from sklearn_ext import OCBASearchCV
from sklearn_ext._order import rows_are_ordered
from sklearn_ext._splits import SplitSequence
from tests.estimators.test_search_cv import ROWS, Known

X, Y = make_classification(60, 5, flip_y=0.2, random_state=0)
LEVELS = {"level": np.linspace(0, 1, 12)}


def within_one_error(results):
    name = "accuracy" if "mean_test_accuracy" in results else "score"
    means, stds = results[f"mean_test_{name}"], results[f"std_test_{name}"]
    return int(np.argmax(means >= means.max() - stds[means.argmax()] / 2))


@pytest.mark.filterwarnings("ignore:The groups parameter")
@pytest.mark.parametrize(
    "cv",
    [
        ms.StratifiedKFold(3),
        ms.GroupKFold(3),
        ms.TimeSeriesSplit(4),
        ms.PredefinedSplit([-1] * 40 + [0] * 20),
        list(ms.ShuffleSplit(9, test_size=0.3, random_state=0).split(X)),
    ],
    ids=lambda cv: type(cv).__name__,
)
@pytest.mark.parametrize(
    ("scoring", "refit"),
    [
        (None, True),
        ("neg_brier_score", False),
        ("accuracy", within_one_error),
        (["accuracy", "f1"], "f1"),
        (["f1", "accuracy"], within_one_error),
        (lambda model, X, y: {"a": model.score(X, y), "b": -model.get_n_leaves()}, "b"),
    ],
)
def test_fixed_splits_give_grid_searchs_results(cv, scoring, refit):
    model, grid = DecisionTreeClassifier(random_state=0), {"max_depth": [1, 2, 30, 40]}
    options = {"cv": cv, "scoring": scoring, "refit": refit, "return_train_score": refit is True}
    ours, theirs = (
        kind(model, grid, **options).fit(X, Y, groups=np.arange(60) // 4)
        for kind in (OCBASearchCV, ms.GridSearchCV)
    )
    for key, column in theirs.cv_results_.items():
        if "time" not in key:
            assert list(ours.cv_results_[key]) == list(column), key
    for name in ("best_index_", "best_params_", "best_score_", "n_splits_", "multimetric_"):
        assert getattr(ours, name, None) == getattr(theirs, name, None)
    assert not refit or (ours.predict(X) == theirs.predict(X)).all()


@pytest.mark.parametrize("length", [2, 8, 24])
def test_rows_in_runs_get_grid_searchs_answer(length):
    rng = np.random.default_rng(length)
    subjects = rng.normal(size=(120 // length, 4)).repeat(length, axis=0)
    data = subjects[:, 1:] + rng.normal(0, 0.05, (120, 3)), subjects[:, 0]
    model, grid = KNeighborsRegressor(), {"n_neighbors": [1, 10, 90]}
    with pytest.warns(UserWarning, match="unshuffled"):
        ours = OCBASearchCV(model, grid, max_fits=60).fit(*data)
    theirs = ms.GridSearchCV(model, grid).fit(*data)
    assert (ours.best_params_, ours.best_score_) == (theirs.best_params_, theirs.best_score_)


def in_runs():
    rng = np.random.default_rng(0)
    subject, noise = rng.permutation(50).repeat(6), rng.normal(size=(300, 40))
    yield "one column of many", np.column_stack([noise, subject])
    yield "faint in all", noise + 0.3 * rng.normal(size=(50, 40))[subject]
    yield "sparse", sparse.csr_matrix(subject[:, None] * 77 == np.arange(5000))
    yield "text", [f"note {rng.integers(999)} by writer{s}" for s in subject]
    yield (
        "frame",
        pd.DataFrame(
            {"x": np.where(noise[:, 0] > 1, np.nan, 1), "who": [f"s{s}" for s in subject]}
        ),
    )
    yield "kernel", np.equal.outer(subject, subject) + noise @ noise.T / 400
    yield "long", rng.normal(size=(10_000, 2)).repeat(3, axis=0)


@pytest.mark.parametrize(("form", "data"), list(in_runs()))
def test_runs_are_seen_in_any_form_and_not_once_shuffled(form, data):
    labels = np.random.default_rng(1).integers(2, size=np.shape(data)[0])
    assert rows_are_ordered(data, labels, None, stratified=True)
    shuffles = (shuffle(data, random_state=seed) for seed in range(8))  # Each errs 1% of the time.
    assert sum(rows_are_ordered(each, labels, None, stratified=True) for each in shuffles) <= 1


def test_order_in_the_target_counts_but_not_ids_or_sorting_by_class():
    ids = np.column_stack([X, 3 * np.arange(60)])
    assert rows_are_ordered(ids, np.sin(np.arange(60) / 3), None, stratified=False)
    assert rows_are_ordered(ids, np.arange(60) // 6 % 2, None, stratified=True)
    assert not rows_are_ordered(ids, Y, None, stratified=True)
    assert not rows_are_ordered(X[Y.argsort()], np.sort(Y), None, stratified=True)
    assert rows_are_ordered([object() for _ in Y], Y, None, stratified=True)


def test_unordered_rows_rarely_pass_for_ordered():
    samples = np.random.default_rng(0).lognormal(size=(300, 40, 4))
    assert sum(rows_are_ordered(rows, None, None, stratified=False) for rows in samples) <= 8


@pytest.mark.parametrize(
    "make",
    [
        lambda: 5,
        lambda: ms.KFold(shuffle=True, random_state=1),
        lambda: ms.ShuffleSplit(5, random_state=np.random.RandomState(1)),
    ],
)
def test_a_repeatable_splitter_comes_first_and_repeats(make):
    model = Known(noise=1)
    first, second = (OCBASearchCV(model, LEVELS, cv=make(), max_fits=99).fit(ROWS) for _ in "12")
    assert first.n_splits_ > 5
    assert first.best_score_ == second.best_score_
    raw = [first.cv_results_[f"split{k}_test_score"][first.best_index_] for k in range(5)]
    assert raw == ms.cross_val_score(first.best_estimator_, ROWS, cv=make()).tolist()


@pytest.mark.parametrize("lost", [{0}, {0, 1}, {3}, {7}])
@pytest.mark.parametrize("stage", ["fit", "score"])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
def test_a_split_that_nobody_can_use_is_left_out(lost, stage):
    splits = SplitSequence(5, ROWS, None, False, {}, None)
    unusable = [splits[k][0].tolist() for k in lost]

    class Unlucky(Known):
        def fit(self, X, y=None):
            self.lost_ = X[:, 0].tolist() in unusable
            if self.lost_ and stage == "fit" and len(lost) == 1:
                raise ValueError("one class")
            return self

        def score(self, X, y=None):
            return np.nan if self.lost_ else self.level

    with pytest.warns(UserWarning, match=f"finite split{min(lost)}_test_score"):
        search = OCBASearchCV(Unlucky(), LEVELS, max_fits=90).fit(ROWS)
    assert search.cv_results_["mean_test_score"] == pytest.approx(LEVELS["level"])
    assert search.best_params_ == {"level": 1}


def test_one_fitted_model_is_held_at_a_time():
    held, counts = weakref.WeakSet(), []

    def scoring(model, X):
        held.add(model)
        counts.append(len(held))
        return model.level

    OCBASearchCV(Known(), LEVELS, scoring=scoring).fit(ROWS)
    assert max(counts) == 1


def test_corrected_means_stay_possible():
    def scoring(model, X):
        return {"a": model.score(X), "b": float(model.level < 0.3 or X[0, 0] == 24)}

    search = OCBASearchCV(Known(), LEVELS, scoring=scoring, refit="a", cv=ms.KFold(), max_fits=45)
    means = search.fit(ROWS).cv_results_
    assert 0 <= means["mean_test_b"].min() <= means["mean_test_b"].max() <= 1


@pytest.mark.parametrize("max_fits", [25, 28, 31, 40, 60, 61, 120, None])
@pytest.mark.parametrize(
    "refit", [True, within_one_error, lambda r: int(r["n_fits"].argmin()), lambda r: 0]
)
def test_whatever_is_chosen_has_had_a_whole_pass(max_fits, refit):
    search = OCBASearchCV(Known(noise=1), LEVELS, max_fits=max_fits, refit=refit).fit(ROWS)
    assert search.cv_results_["n_fits"][search.best_index_] >= 5
    assert search.n_fits_ < (max_fits or 61)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_trend_over_ordered_splits_does_not_mislead(direction):
    def scoring(model, X):
        return -((model.level - 0.5 - direction * (X.mean() - 34.5) / 50) ** 2)

    options = {"cv": ms.TimeSeriesSplit(10), "scoring": scoring}
    grid = {"level": np.linspace(0, 1, 21)}
    ours = OCBASearchCV(Known(), grid, max_fits=70, **options).fit(ROWS)
    theirs = ms.GridSearchCV(Known(), grid, **options).fit(ROWS)
    assert ours.best_params_ == theirs.best_params_ == {"level": 0.5}
    for key in (f"split{k}_test_score" for k in range(10)):
        given = ~np.isnan(ours.cv_results_[key])
        assert (ours.cv_results_[key] == theirs.cv_results_[key])[given].all()


@pytest.mark.parametrize("limit", [None, "param_grid", "n_iter", "max_fits"])
def test_a_large_grid_is_announced_unless_it_was_asked_for(limit):
    space = {"level": [-1] * 30, "noise": range(40)}
    options = {"param_grid": space} if limit == "param_grid" else {"param_distributions": space}
    options |= {limit: 3000} if limit in ("n_iter", "max_fits") else {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(Exception, match="broken" if limit else r"1,200 .*n_candidates"):
            OCBASearchCV(Known(), error_score="raise", **options).fit(ROWS)


def test_one_split_costs_one_fit_each_unless_more_are_allowed():
    search = OCBASearchCV(Known(noise=0.1), LEVELS, cv=ms.ShuffleSplit(1, random_state=0))
    assert search.fit(ROWS).n_fits_ == 12
    assert 12 < search.set_params(max_fits=30).fit(ROWS).n_fits_ < 30


@pytest.mark.parametrize("seed", range(4))
def test_the_benchmark_replays_the_real_search(seed):
    search = OCBASearchCV(Known(noise=1 + seed), LEVELS, cv=5, max_fits=80, refit=False).fit(ROWS)
    splits = SplitSequence(5, ROWS, None, False, {}, None)
    scores = [
        [Known(level, 1 + seed).score(ROWS[splits[k][1]]) for k in range(40)]
        for level in LEVELS["level"]
    ]
    assert replayed_choice(np.array(scores), 80, splits) == search.best_index_
