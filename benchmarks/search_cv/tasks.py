"""Real tuning tasks, each with a table of its candidates' scores on many splits."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import sklearn
from scipy.stats import loguniform, randint, uniform
from sklearn import datasets
from sklearn.base import clone, is_classifier
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.model_selection import ParameterSampler, RepeatedKFold, RepeatedStratifiedKFold
from sklearn.preprocessing import PolynomialFeatures, scale
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

N_CANDIDATES, N_REPEATS = 50, 16
SEARCH_SEED, TRUTH_SEED = 0, 1


@dataclass(frozen=True)
class Task:
    """An estimator, its search space and its data."""

    estimator: Any
    space: dict[str, Any]
    X: np.ndarray
    y: np.ndarray

    def candidates(self) -> list[dict[str, Any]]:
        """Return the pool that every seed draws its candidates from."""
        return list(ParameterSampler(self.space, N_CANDIDATES, random_state=0))

    def scores(self, params: dict[str, Any], seed: int) -> list[float]:
        """Return a candidate's scores on repeated 5-fold splits."""
        model = clone(self.estimator).set_params(**params)
        folds = RepeatedStratifiedKFold if is_classifier(model) else RepeatedKFold
        X, y, scores = self.X, self.y, []
        with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            for train, test in folds(n_repeats=N_REPEATS, random_state=seed).split(X, y):
                predicted = model.fit(X[train], y[train]).predict(X[test])
                r2 = 1 - np.mean((predicted - y[test]) ** 2) / y[test].var()
                scores.append(float(np.mean(predicted == y[test]) if is_classifier(model) else r2))
        return scores


def load(name: str) -> Task:
    """Return the named task, on at most 300 rows."""
    tree = {
        "max_depth": randint(2, 12),
        "min_samples_leaf": randint(1, 30),
        "max_features": uniform(0.1, 0.9),
    }
    svm = {"C": loguniform(0.1, 100), "gamma": loguniform(1e-4, 0.3)}
    estimator, space, data = {
        "tree, cancer": (DecisionTreeClassifier(random_state=0), tree, "breast_cancer"),
        "tree, diabetes": (DecisionTreeRegressor(random_state=0), tree, "diabetes"),
        "SVM, wine": (SVC(), svm, "wine"),
        "SVM, diabetes": (SVR(), svm, "diabetes"),
        "logistic, cancer": (
            LogisticRegression(solver="liblinear", random_state=0),
            {"C": loguniform(1e-2, 1e3), "l1_ratio": [0.0, 1.0]},
            "breast_cancer",
        ),
        "elastic net, diabetes": (
            ElasticNet(max_iter=100),
            {"alpha": loguniform(1e-3, 1), "l1_ratio": uniform(0.05, 0.95)},
            "diabetes",
        ),
        "boosting, diabetes": (
            GradientBoostingRegressor(n_estimators=12, max_features=4, random_state=0),
            {
                "learning_rate": loguniform(0.05, 0.7),
                "max_depth": randint(1, 5),
                "min_samples_leaf": randint(1, 40),
            },
            "diabetes",
        ),
    }[name]
    X, y = getattr(datasets, f"load_{data}")(return_X_y=True)
    rows = np.random.default_rng(0).permutation(len(y))[:300]
    if isinstance(estimator, ElasticNet):
        X = PolynomialFeatures(include_bias=False).fit_transform(X)
    return Task(
        estimator, space, scale(X[rows]), y[rows] if is_classifier(estimator) else scale(y[rows])
    )


NAMES = [
    "tree, cancer",
    "tree, diabetes",
    "SVM, wine",
    "SVM, diabetes",
    "logistic, cancer",
    "elastic net, diabetes",
    "boosting, diabetes",
]


def score_table(name: str, seed: int) -> list[list[float]]:
    """Return the scores of the pool: a row per candidate, a column per split."""
    warnings.simplefilter("ignore")
    task = load(name)
    return [task.scores(params, seed) for params in task.candidates()]
