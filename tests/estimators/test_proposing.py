"""`OCBASearchCV` on a space that it does not search whole."""

import time

import joblib
import numpy as np
import optuna
import pandas as pd
import pytest
from scipy import stats
from sklearn import model_selection as ms
from sklearn.base import BaseEstimator
from sklearn.exceptions import FitFailedWarning

from optuna_budget import explain
from sklearn_ext import OCBASearchCV

ROWS = np.random.default_rng(0).permutation(60)[:, None] * 1.0
SPACE = {"a": stats.uniform(0, 1), "b": stats.loguniform(1e-3, 1), "c": stats.randint(0, 9)}


def truth(a=0.3, b=0.1, c=6):
    return -4 * (a - 0.3) ** 2 - np.log10(b / 0.1) ** 2 / 2 - (c - 6) ** 2 / 20


class Bowl(BaseEstimator):
    """Scores `truth`, plus what the split adds for all, plus noise of its own."""

    def __init__(self, a=0.3, b=0.1, c=6):
        self.a, self.b, self.c = a, b, c

    def fit(self, X, y=None):
        if self.a > 1:
            raise ValueError("broken")
        return self

    def score(self, X, y=None):
        split = X[:, 0].astype(int).tolist()
        own = np.random.default_rng([round(1e6 * abs(self.a)), *split]).normal(0, 0.03)
        return truth(self.a, self.b, self.c) + own + np.random.default_rng(split).normal()


def fitted(space=SPACE, seed=0, **options):
    return OCBASearchCV(Bowl(), space, random_state=seed, **options).fit(ROWS)


@pytest.mark.parametrize("cv", [5, ms.TimeSeriesSplit(5)])
@pytest.mark.parametrize("budget", [{"n_iter": 20}, {"max_fits": 100}])
def test_it_learns_where_to_look(cv, budget):
    searches = (fitted(seed=seed, cv=cv, **budget) for seed in range(3))
    drawn = (ms.ParameterSampler(SPACE, 20, random_state=seed) for seed in range(100))
    by_chance = np.mean([-max(truth(**params) for params in each) for each in drawn])
    assert np.mean([-truth(**search.best_params_) for search in searches]) < 0.4 * by_chance


@pytest.mark.parametrize("budget", [{"n_iter": 9}, {"max_fits": 25}, {"max_fits": 61}])
def test_the_results_account_for_every_fit(budget):
    search = fitted(**budget)
    results = pd.DataFrame(search.cv_results_)
    splits, best = results.filter(regex=r"split\d+_test_score"), search.best_index_
    assert len(results) == budget.get("n_iter", len(results))
    assert splits.count(axis=1).sum() == search.n_fits_ < budget.get("max_fits", 46)
    assert splits.iloc[best, :5].notna().all()
    assert best == results.mean_test_score.argmax() == results.rank_test_score.argmin()
    assert search.best_score_ == pytest.approx(splits.mean(axis=1)[best])
    errors = results.mean_test_score - [truth(**params) for params in results.params]
    unclipped = results.mean_test_score.between(splits.min().min(), splits.max().max(), "neither")
    assert errors[unclipped].std() < 0.1  # The splits differ by 1.


def test_the_study_has_the_fits_and_the_ranges():
    search = fitted(max_fits=50)
    assert len(search.study_.trials) == search.n_fits_
    assert search.study_.trials[0].distributions["b"].log
    assert explain(search.study_).importances.keys() == SPACE.keys()


def test_kinds_of_distributions():
    space = {
        "a": stats.norm(0.5, 0.1),
        "b": optuna.distributions.FloatDistribution(0.01, 1, log=True),
        "c": stats.poisson(5),
    }
    found = pd.DataFrame(fitted(space, n_iter=12).cv_results_["params"])
    assert found.a.between(0.18, 0.82).all() and found.b.between(0.01, 1).all()
    assert found.c.dtype.kind == "i" and len(found.drop_duplicates()) == 12
    parts = fitted([{"a": [0.9, 0.8]}, {"c": stats.randint(5, 8)}], n_iter=9).cv_results_["params"]
    assert sorted(map(str, parts)) == [
        str(p) for p in ({"a": 0.8}, {"a": 0.9}, {"c": 5}, {"c": 6}, {"c": 7})
    ]


def test_a_distribution_that_can_only_be_drawn_from_gets_random_searchs_candidates():
    class Drawn:
        def rvs(self, random_state):
            return random_state.random()

    expected = ms.ParameterSampler({"a": Drawn()}, 4, random_state=3)
    assert fitted({"a": Drawn()}, 3, n_iter=4).cv_results_["params"] == list(expected)


@pytest.mark.filterwarnings("ignore:One or more")
@pytest.mark.parametrize("budget", [{"n_iter": 10}, {"max_fits": 50}])
def test_failing_fits_and_a_callable_refit(budget):
    def smallest_good(results):
        means = np.nan_to_num(results["mean_test_score"], nan=-np.inf)
        return int(np.where(means > means.max() - 0.2, results["param_a"].data, 9).argmin())

    with pytest.warns(FitFailedWarning):
        search = fitted({"a": stats.uniform(0, 2)}, refit=smallest_good, **budget)
    assert search.best_params_["a"] < 0.6 and search.cv_results_["n_fits"][search.best_index_] >= 5
    with pytest.raises(ValueError, match="fits failed"):
        fitted({"a": stats.uniform(2, 1)}, **budget)


@pytest.mark.parametrize("options", [{}, {"n_iter": 500}, {"space": {"a": np.linspace(0, 1, 500)}}])
def test_a_time_limit_leaves_room_for_the_winners_whole_pass(options, monkeypatch):
    def fit(self, X, y=None):  # Each takes a second.
        clock[0] += 1
        return self

    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(Bowl, "fit", fit)
    search = fitted(timeout=50, **options)
    assert 35 <= clock[0] <= 50
    assert search.cv_results_["n_fits"][search.best_index_] >= 5


def test_threads_give_the_same_result():
    with joblib.parallel_config("threading"):
        one, three = (fitted(max_fits=45, n_jobs=n).cv_results_ for n in (1, 3))
    assert one["params"] == three["params"]
    assert one["mean_test_score"].tolist() == three["mean_test_score"].tolist()


def test_it_says_once_where_it_gains_nothing():
    with pytest.warns(UserWarning, match="gains nothing over scikit-learn") as said:
        fitted({"c": [1, 2, 3]}, cv=ms.KFold(3))
    assert len(said) == 1
