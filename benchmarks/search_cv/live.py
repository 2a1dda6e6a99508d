"""Real estimators with 3 to 8 parameters, searched live."""

import time
import warnings
from typing import Any

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from scipy.stats import loguniform, randint, uniform
from sklearn import datasets
from sklearn.base import clone, is_classifier
from sklearn.decomposition import PCA
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import (
    HalvingRandomSearchCV,
    RandomizedSearchCV,
    RepeatedKFold,
    RepeatedStratifiedKFold,
    cross_val_score,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import scale
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier

from benchmarks.cache import run_all
from benchmarks.statistics import ratio, table
from sklearn_ext import OCBASearchCV

TASKS = {
    "tune": ["support vectors, Friedman", "tree, digits", "neighbours, clusters"],
    "report": ["kernel ridge, Friedman", "LightGBM, Friedman", "SVM, digits", "SGD, clusters"],
}
_N_ROWS, _N_FITS = 250, 150
_SLOW_FIT = 0.05  # Seconds. At equal time, every fit is taken to last so long.
OURS, BY_COUNT, TIMED = "`max_fits=150`", "`n_iter=30`", "at equal seconds"
_PEERS = ("OptunaSearchCV", "RandomizedSearchCV", "HalvingRandomSearchCV")


def _estimator(name: str) -> tuple[Any, dict[str, Any]]:
    from lightgbm import LGBMRegressor

    kernel = {"gamma": loguniform(1e-4, 10)}
    polynomial = kernel | {
        "kernel": ["rbf", "poly"],
        "degree": randint(2, 5),
        "coef0": uniform(0, 2),
    }
    tree = {"max_depth": randint(2, 20), "min_samples_leaf": randint(1, 20)}
    tree |= {"max_features": uniform(0.05, 0.95), "ccp_alpha": loguniform(1e-5, 0.1)}
    neighbours = {"pca__n_components": randint(2, 20), "pca__whiten": [False, True]}
    neighbours |= {"knn__n_neighbors": randint(1, 60), "knn__weights": ["uniform", "distance"]}
    boosting = {"learning_rate": loguniform(0.01, 1), "n_estimators": randint(10, 80)}
    boosting |= {"num_leaves": randint(2, 16), "min_child_samples": randint(2, 50)}
    boosting |= {"subsample": uniform(0.3, 0.7), "colsample_bytree": uniform(0.2, 0.8)}
    boosting |= {"reg_lambda": loguniform(1e-3, 100), "reg_alpha": loguniform(1e-3, 30)}
    descent = {"alpha": loguniform(1e-6, 1), "l1_ratio": uniform(0, 1), "eta0": loguniform(1e-5, 1)}
    descent |= {"loss": ["hinge", "log_loss", "modified_huber"], "average": [False, True]}
    vectors = kernel | {"C": loguniform(1e-2, 300)}
    return {
        "support vectors": (SVR(), vectors | {"epsilon": loguniform(1e-3, 3)}),
        "tree": (DecisionTreeClassifier(random_state=0), tree),
        "neighbours": (Pipeline([("pca", PCA()), ("knn", KNeighborsClassifier())]), neighbours),
        "kernel ridge": (KernelRidge(), polynomial | {"alpha": loguniform(1e-4, 100)}),
        "LightGBM": (LGBMRegressor(subsample_freq=1, n_jobs=1, verbose=-1), boosting),
        "SVM": (SVC(max_iter=10_000), polynomial | vectors),
        "SGD": (
            SGDClassifier(
                penalty="elasticnet", learning_rate="constant", max_iter=30, random_state=0
            ),
            descent,
        ),
    }[name]


def _data(name: str) -> tuple[np.ndarray, np.ndarray]:
    if name == "Friedman":
        X, y = datasets.make_friedman1(2000, noise=1, random_state=0)
        return scale(X), scale(y)
    if name == "clusters":
        return datasets.make_classification(2000, 40, n_informative=8, random_state=0)
    X, y = datasets.load_digits(return_X_y=True)
    rows = np.random.default_rng(0).permutation(len(y))
    return X[rows] / 16, y[rows]


def _for_optuna(distribution: Any) -> Any:
    if isinstance(distribution, list):
        return CategoricalDistribution(distribution)
    low, high = distribution.support()
    if distribution.dist.name == "randint":
        return IntDistribution(int(low), int(high))
    return FloatDistribution(low, high, log=distribution.dist.name != "uniform")


def searched(method: str, task: str, seed: int, n_fits: int = _N_FITS) -> list[float]:
    """Return the choice's score on other splits and on unseen rows, the fits, and other seconds."""
    from optuna_integration import OptunaSearchCV

    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    (estimator, space), (X, y) = _estimator(task.split(", ")[0]), _data(task.split(", ")[1])
    rows = np.random.default_rng(seed).permutation(_N_ROWS)
    shared: dict[str, Any] = {"cv": 5, "random_state": seed, "refit": False}
    if method == "OptunaSearchCV":
        distributions = {name: _for_optuna(each) for name, each in space.items()}
        search = OptunaSearchCV(estimator, distributions, n_trials=n_fits // 5, **shared)
    elif method == "HalvingRandomSearchCV":
        search = HalvingRandomSearchCV(
            estimator, space, n_candidates=n_fits * 2 // 15, min_resources="exhaust", **shared
        )
    elif method == OURS:
        search = OCBASearchCV(estimator, space, max_fits=n_fits, **shared)
    else:
        kind = OCBASearchCV if method == BY_COUNT else RandomizedSearchCV
        search = kind(estimator, space, n_iter=n_fits // 5, **shared)
    start = time.process_time()
    search.fit(X[rows], y[rows])
    seconds, results = time.process_time() - start, search.cv_results_
    counts = results.get("n_fits", np.full(len(results["mean_fit_time"]), 5))
    seconds -= counts @ np.add(results["mean_fit_time"], results["mean_score_time"])
    best = clone(estimator).set_params(**search.best_params_)
    folds = RepeatedStratifiedKFold if is_classifier(best) else RepeatedKFold
    seen = X[:_N_ROWS], y[:_N_ROWS]
    other = cross_val_score(best, *seen, cv=folds(n_repeats=6, random_state=10**6)).mean()
    return [other, best.fit(*seen).score(X[_N_ROWS:], y[_N_ROWS:]), int(counts.sum()), seconds]


def live_table(split: str, n_seeds: int, n_jobs: int = 2) -> str:
    """Return our regrets over the peers'. A regret counts from the best choice of any run."""
    pairs = [(task, seed) for task in TASKS[split] for seed in range(n_seeds)]

    def of(method: str, n_fits: int = _N_FITS) -> np.ndarray:
        return np.array(
            [*run_all(searched, [(method, *p, n_fits) for p in pairs], n_jobs).values()]
        )

    found = {method: of(method) for method in (OURS, BY_COUNT, *_PEERS)}
    # Our own time for each fit is then paid for with fewer fits.
    own = max(0, found[OURS][:, 3].sum() / found[OURS][:, 2].sum())
    found[TIMED] = of(OURS, 10 * int(_N_FITS * _SLOW_FIT / (_SLOW_FIT + own) / 10))
    tasks, rows = np.array([task for task, _ in pairs]), []
    best = np.max(list(found.values()), axis=0)
    best = np.array([best[tasks == task].max(axis=0) for task in tasks])
    for ours in (OURS, BY_COUNT, TIMED):
        for column, place in enumerate(("other splits", "unseen rows")):
            regrets = {name: (best - each)[:, column] for name, each in found.items()}
            ratios = (
                ratio(regrets[ours], regrets[peer], tasks, 0 * best[:, 0], 1e-4) for peer in _PEERS
            )
            rows.append([ours, f"{found[ours][:, 2].mean():.0f}", place, *ratios])
    return table(["ours", "fits", "scored on", *(f"over `{peer}`" for peer in _PEERS)], rows)
