"""Real trainings on scikit-learn's bundled data. Each run has a random split."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import sklearn
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from sklearn import datasets
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import scale
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeRegressor

from benchmarks.cache import cached
from benchmarks.worlds.world import Distribution, Params, Unavailable, World

_SCORING_SEEDS = range(2**31, 2**31 + 100)  # Beyond any seed that a search uses.
_N_STEPS = 10


def _log(low: float, high: float) -> FloatDistribution:
    return FloatDistribution(low, high, log=True)


@cache
def _data(name: str) -> tuple[np.ndarray, np.ndarray]:
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    return scale(X[:, :12] if name == "breast_cancer" else X), scale(y) if name == "diabetes" else y


def _split(name: str, seed: int, n_train: int) -> tuple[np.ndarray, ...]:
    X, y = _data(name)
    rows = np.random.default_rng(seed).permutation(len(y))
    train, test = rows[:n_train], rows[n_train : n_train + 150]
    return X[train], y[train], X[test], y[test]


def _fitted(model: Any, data: str, params: Params, seed: int, n_train: int = 150) -> np.ndarray:
    """The squared error, which for two classes is the error rate."""
    X, y, X_test, y_test = _split(data, seed, n_train)
    fixed = {"random_state": seed} if model is DecisionTreeRegressor else {}
    return np.square(model(**params, **fixed).fit(X, y).predict(X_test) - y_test).mean(
        keepdims=True
    )


def _boosted(data: str, params: Params, seed: int, n_train: int = 200) -> np.ndarray:
    """The squared error after every second round."""
    import lightgbm

    X, y, X_test, y_test = _split(data, seed, n_train)
    fixed = {"verbosity": -1, "num_threads": 1, "max_bin": 31, "seed": seed % 2**31}
    booster = lightgbm.Booster(fixed | params, lightgbm.Dataset(X, y, params=fixed | params))
    for _ in range(2 * _N_STEPS):
        booster.update()
    rounds = range(2, 2 * _N_STEPS + 1, 2)
    return np.square([booster.predict(X_test, num_iteration=n) - y_test for n in rounds]).mean(1)


def _network(params: Params, seed: int, n_train: int = 200) -> np.ndarray:
    """The Brier score on the digits after each epoch."""
    X, y, X_test, y_test = _split("digits", seed, n_train)
    options, scores = {k: v for k, v in params.items() if k != "width"}, []
    rng = np.random.RandomState(seed)
    model = MLPClassifier((params["width"],), batch_size=n_train // 2, random_state=rng, **options)
    for _ in range(_N_STEPS):
        model.partial_fit(X, y, classes=np.arange(10))
        scores.append(np.square(model.predict_proba(X_test) - np.eye(10)[y_test]).sum(1).mean())
    return np.array(scores)


_KERNEL: dict[str, Distribution] = {"C": _log(1e-2, 1e3), "gamma": _log(1e-5, 1)}
_BOOSTING: dict[str, Distribution] = {
    "learning_rate": _log(0.01, 1),
    "num_leaves": IntDistribution(2, 16),
    "min_child_samples": IntDistribution(2, 80, log=True),
    "feature_fraction": FloatDistribution(0.2, 1),
    "lambda_l2": _log(1e-3, 100),
}
_TASKS: dict[str, tuple[Callable[..., np.ndarray], dict[str, Distribution]]] = {
    "svm": (
        partial(_fitted, SVC, "breast_cancer"),
        _KERNEL
        | {
            "kernel": CategoricalDistribution(["rbf", "sigmoid"]),
            "class_weight": CategoricalDistribution([None, "balanced"]),
        },
    ),
    "svr": (partial(_fitted, SVR, "diabetes"), _KERNEL | {"epsilon": _log(0.01, 2)}),
    "tree": (
        partial(_fitted, DecisionTreeRegressor, "diabetes"),
        {
            "max_depth": IntDistribution(1, 12),
            "min_samples_leaf": IntDistribution(1, 70, log=True),
            "max_features": FloatDistribution(0.1, 1),
            "ccp_alpha": _log(1e-5, 0.2),
            "splitter": CategoricalDistribution(["best", "random"]),
        },
    ),
    "boosted-diabetes": (partial(_boosted, "diabetes"), _BOOSTING),
    "boosted-cancer": (partial(_boosted, "breast_cancer"), _BOOSTING),
    "network": (
        _network,
        {
            "width": IntDistribution(4, 32, log=True),
            "learning_rate_init": _log(1e-3, 0.3),
            "alpha": _log(1e-3, 10),
            "beta_1": FloatDistribution(0, 0.95),
        },
    ),
}


def _curve(task: str, params: Params, seed: int, **options: int) -> np.ndarray:
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        return _TASKS[task][0](params, seed, **options)


def live_truth(task: str, items: tuple[tuple[str, Any], ...]) -> float:
    """Return the mean of many fresh runs."""
    return float(np.mean([_curve(task, dict(items), seed)[-1] for seed in _SCORING_SEEDS]))


def world(task: str) -> World:
    """Return a training. Its cheap model is one run on 50 rows."""
    if task.startswith("boosted"):
        try:
            import lightgbm  # noqa: F401
        except ImportError:
            raise Unavailable("install lightgbm") from None
    recent = lru_cache(1)(lambda items, seed: _curve(task, dict(items), seed))

    def curve(params: Params, seed: int) -> np.ndarray:
        return recent(tuple(params.items()), seed)

    return World(
        _TASKS[task][1],
        lambda params, seed: float(curve(params, seed)[-1]),
        lambda params: cached(live_truth, task, tuple(sorted(params.items()))),
        curve=curve,
        cheap=lambda params: float(_curve(task, params, 0, n_train=50)[-1]),
    )
