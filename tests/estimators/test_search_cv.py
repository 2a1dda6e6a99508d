import pickle
from typing import ClassVar

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse, stats
from sklearn import model_selection as ms
from sklearn.base import BaseEstimator, clone
from sklearn.callback import ProgressBar
from sklearn.datasets import load_iris
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import get_scorer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from sklearn_ext import OCBASearchCV

X, Y = load_iris(return_X_y=True)
ROWS = np.arange(60.0)[:, None]
GRID = {"C": [0.001, 0.03, 1.0, 30.0]}


class Known(BaseEstimator):
    """Scores its level, plus what the split adds for all, plus noise of its own."""

    fits: ClassVar[list] = []

    def __init__(self, level=0.0, noise=0.0, shared=0.0):
        self.level, self.noise, self.shared = level, noise, shared

    def fit(self, X, y=None, sample_weight=None):
        self.fits.append((self.level, X[:, 0].astype(int).tolist(), sample_weight))
        if self.level < 0:
            raise ValueError("broken")
        return self

    def score(self, X, y=None, sample_weight=None):
        split = X[:, 0].astype(int).tolist()
        own = np.random.default_rng([round(1000 * self.level), *split]).normal()
        return self.level + self.noise * own + self.shared * np.random.default_rng(split).normal()


@pytest.fixture(autouse=True)
def _forget_fits():
    Known.fits.clear()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("estimator", "grid"), [(Ridge(), {"alpha": [0.1, 1]}), (LogisticRegression(), {"C": [0.1, 1]})]
)
def test_it_fails_no_estimator_check_that_grid_search_passes(estimator, grid):
    def failed(search):
        return {
            r["check_name"]
            for r in check_estimator(search, on_fail=None)
            if r["status"] == "failed"
        }

    ours = failed(OCBASearchCV(estimator, grid, cv=2, error_score="raise", random_state=0))
    assert not ours or ours <= failed(ms.GridSearchCV(estimator, grid, cv=2, error_score="raise"))


def test_it_chooses_better_than_five_folds_for_the_same_fits():
    grid, ours, plain = {"level": np.linspace(0, 1, 20)}, 0, 0
    for seed in range(15):
        model, cv = Known(noise=0.3, shared=1), ms.KFold(shuffle=True, random_state=seed)
        ours += (
            1 - OCBASearchCV(model, grid, cv=cv, random_state=seed).fit(ROWS).best_params_["level"]
        )
        plain += 1 - ms.GridSearchCV(model, grid, cv=cv).fit(ROWS).best_params_["level"]
    assert ours < 0.75 * plain


@pytest.mark.parametrize("max_fits", [21, 22, 23, 37, 50, 200])
def test_the_results_account_for_every_fit(max_fits):
    levels = np.linspace(0, 1, 10)
    search = OCBASearchCV(
        Known(noise=0.2), {"level": levels}, max_fits=max_fits, random_state=0
    ).fit(ROWS)
    results = pd.DataFrame(search.cv_results_)
    assert 0.9 * max_fits < len(Known.fits) == search.n_fits_ + 1 <= max_fits
    splits = results.filter(regex=r"split\d+_test_score")
    assert results.n_fits.tolist() == splits.count(axis=1).tolist()
    assert results.stderr_test_score.tolist() == pytest.approx(
        splits.sem(axis=1).tolist(), nan_ok=True
    )
    assert results.n_fits[search.best_index_] >= 5
    assert results.rank_test_score[search.best_index_] == 1
    assert search.best_score_ == results.mean_test_score.max()
    assert search.best_score_ == pytest.approx(splits.mean(axis=1)[search.best_index_])
    sequences = [[rows for at, rows, _ in Known.fits[:-1] if at == level] for level in levels]
    assert all(sequence == max(sequences, key=len)[: len(sequence)] for sequence in sequences)


def test_means_are_corrected_for_the_splits_that_a_candidate_missed():
    levels = np.linspace(0, 1, 12)
    results = OCBASearchCV(Known(shared=5), {"level": levels}, random_state=0).fit(ROWS).cv_results_
    assert len(set(results["n_fits"])) > 1
    assert np.ptp(results["mean_test_score"] - levels) < 1e-9


@pytest.mark.parametrize("n_initial", [3, 6, 7, 8])
def test_later_rounds_end_on_whole_passes_whatever_the_first(n_initial):
    grid = {"level": np.linspace(0, 1, 10)}
    search = OCBASearchCV(
        Known(noise=1), grid, max_fits=200, n_initial_splits=n_initial, random_state=0
    )
    counts = search.fit(ROWS).cv_results_["n_fits"]
    assert counts.sum() > 180
    assert not (counts[counts > n_initial] % 5).any()


def test_too_few_fits_are_refused_with_the_number_needed():
    with pytest.raises(ValueError, match="need 9"):
        OCBASearchCV(SVC(), GRID, max_fits=8).fit(X, Y)
    with pytest.raises(ValueError, match=r"whole pass of 20 .* need 24"):
        OCBASearchCV(SVC(), GRID, cv=20, max_fits=23).fit(X, Y)


@pytest.mark.parametrize(
    "cv",
    [
        ms.TimeSeriesSplit(4),
        ms.KFold(3),
        list(ms.KFold(4).split(ROWS)),
        ms.PredefinedSplit([-1] * 50 + [0] * 10),
    ],
)
def test_a_splitter_that_cannot_repeat_is_used_as_it_is(cv):
    OCBASearchCV(Known(noise=1), {"level": [0, 1, 2]}, cv=cv, max_fits=99, refit=False).fit(ROWS)
    expected = [train.tolist() for train, _ in ms.check_cv(cv).split(ROWS)]
    assert [rows for level, rows, _ in Known.fits if level == 2] == expected


@pytest.mark.parametrize("routing", [False, True])
def test_groups_and_weights_reach_their_places(routing):
    groups = np.arange(60) // 5
    with sklearn.config_context(enable_metadata_routing=routing):
        model = Known(noise=1)
        if routing:
            model.set_fit_request(sample_weight=True).set_score_request(sample_weight=False)
        search = OCBASearchCV(
            model,
            {"level": [0, 0.1]},
            cv=ms.GroupKFold(3, shuffle=True),
            max_fits=25,
            random_state=0,
        )
        search.fit(ROWS, groups=groups, sample_weight=ROWS[:, 0])
    assert len({tuple(rows) for _, rows, _ in Known.fits}) > 6
    for _, rows, weights in Known.fits:
        assert set(np.bincount(groups[rows])) <= {0, 5}
        assert weights.tolist() == rows


def test_folds_are_stratified_by_default():
    def balance(estimator, X, y):
        return -float(np.ptp(np.bincount(y)))

    assert OCBASearchCV(SVC(), GRID, scoring=balance, max_fits=40).fit(X, Y).best_score_ == 0


@pytest.mark.parametrize(
    ("estimator", "space", "data"),
    [
        (SVC(), GRID, sparse.csr_matrix(X)),
        (SVC(kernel="precomputed"), {"C": [1e-5, 1]}, X @ X.T),
        (
            make_pipeline(StandardScaler(), SVC()),
            {"svc__C": stats.loguniform(1e-3, 10)},
            pd.DataFrame(X, columns=list("abcd")),
        ),
        (
            make_pipeline(SVC()),
            [{"svc": [LogisticRegression(C=1e-9)]}, {"svc__C": stats.uniform(1, 1)}],
            X,
        ),
    ],
)
def test_kinds_of_data_and_spaces(estimator, space, data):
    search = pickle.loads(
        pickle.dumps(clone(OCBASearchCV(estimator, space, random_state=0)).fit(data, Y))
    )
    assert np.mean(search.predict(data) == Y) > 0.95


def test_grid_searchs_keyword():
    search = OCBASearchCV(estimator=SVC(), param_grid=GRID).fit(X, Y)
    assert search.cv_results_["params"] == list(ms.ParameterGrid(GRID))


def test_nested_cross_validation():
    assert ms.cross_val_score(OCBASearchCV(SVC(), GRID, random_state=0), X, Y, cv=3).mean() > 0.93


@pytest.mark.filterwarnings("ignore:One or more")
@pytest.mark.parametrize("scoring", [None, lambda model, X: {"a": model.score(X), "b": 0}])
def test_failed_fits(scoring):
    options = {"scoring": scoring, "refit": "a" if scoring else True, "max_fits": 30}
    with pytest.warns(FitFailedWarning):
        search = OCBASearchCV(Known(), {"level": [-1, -2, 0, 1]}, **options).fit(ROWS)
    assert search.best_params_ == {"level": 1}
    assert search.cv_results_["n_fits"][:2].tolist() == [2, 2]
    with pytest.raises(ValueError, match="All the 4 fits failed"):
        OCBASearchCV(Known(), {"level": [-1, -2]}, **options).fit(ROWS)
    with pytest.raises(ValueError, match=r"^broken"):
        OCBASearchCV(Known(), {"level": [-1, 1]}, error_score="raise", **options).fit(ROWS)


@pytest.mark.filterwarnings("ignore")
def test_the_search_goes_on_when_a_whole_later_round_fails():
    class Fragile(Known):
        def fit(self, X, y=None):
            if self.level > 1 and sum(level == self.level for level, *_ in self.fits) >= 2:
                raise ValueError("broken")
            return super().fit(X)

    with pytest.warns(UserWarning, match="only 2 of 5 splits"):
        search = OCBASearchCV(Fragile(), {"level": [0, 0.5, 2, 3]}, max_fits=15, refit=False).fit(
            ROWS
        )
    assert search.best_params_ == {"level": 0.5}


@pytest.mark.slow
def test_any_number_of_jobs_and_a_dask_cluster_give_one_result():
    from dask.distributed import Client

    def means(n_jobs):
        search = OCBASearchCV(
            SVC(), GRID, scoring=get_scorer("accuracy"), max_fits=40, n_jobs=n_jobs, random_state=0
        )
        return search.fit(X, Y).cv_results_["mean_test_score"].tolist()

    expected = means(1)
    assert means(2) == expected
    with (
        Client(n_workers=1, host="127.0.0.1", dashboard_address=None),
        joblib.parallel_config("dask"),
    ):
        assert means(-1) == expected


def test_progress(capsys):
    OCBASearchCV(SVC(), GRID, verbose=10, random_state=0).set_callbacks(ProgressBar()).fit(X, Y)
    printed = capsys.readouterr().out
    assert "Fits 1 to 8 of 20" in printed
    assert "Fitting 2 folds for each of 4 candidates, totalling 8 fits" in printed
    assert "[CV 2/5; 3/4] START C=1.0" in printed
    assert "100%" in printed
