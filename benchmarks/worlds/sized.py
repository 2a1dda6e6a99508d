"""Live ensembles whose size, and so whose cost, is among the parameters.

A run's cost is its processor time. Its cheap form trains on a tenth of the rows.
"""

import time
from functools import cache, lru_cache
from typing import Any

import numpy as np
import sklearn
from optuna.distributions import FloatDistribution, IntDistribution
from sklearn import datasets
from sklearn.ensemble import RandomForestRegressor

from benchmarks.cache import cached
from benchmarks.worlds.world import Distribution, Params, Unavailable, World

_N_TRAIN, _N_TEST = 1200, 500
_SCORING_SEEDS = range(2**31, 2**31 + 12)  # Beyond any seed that a search uses.
_SPACES: dict[str, dict[str, Distribution]] = {
    "boosted": {
        "num_iterations": IntDistribution(2, 300, log=True),
        "num_leaves": IntDistribution(2, 64, log=True),
        "learning_rate": FloatDistribution(0.005, 1, log=True),
        "min_sum_hessian_in_leaf": FloatDistribution(1, 50, log=True),
        "feature_fraction": FloatDistribution(0.1, 1),
        "lambda_l2": FloatDistribution(0.01, 100, log=True),
    },
    "forest": {
        "n_estimators": IntDistribution(1, 60, log=True),
        "max_leaf_nodes": IntDistribution(4, 512, log=True),
        "max_features": FloatDistribution(0.05, 1, log=True),
        "max_samples": FloatDistribution(0.1, 1),
        "min_samples_leaf": IntDistribution(1, 20, log=True),
    },
}


@cache
def _data(name: str) -> tuple[np.ndarray, np.ndarray]:
    if name == "friedman":
        return datasets.make_friedman1(4000, noise=1.0, random_state=0)
    X, y = datasets.load_digits(return_X_y=True)
    return X[:, ::2], 1.0 * (y % 2)


def _error(task: str, params: Params, seed: int, n_train: int = _N_TRAIN) -> float:
    """The squared error on a random split."""
    kind, data = task.split("-")
    X, y = _data(data)
    rows = np.random.default_rng(seed).permutation(len(y))
    train, test = rows[:n_train], rows[-_N_TEST:]
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        if kind == "forest":
            model = RandomForestRegressor(**params, random_state=seed).fit(X[train], y[train])
        else:
            import lightgbm

            options = {"verbosity": -1, "num_threads": 1, "max_bin": 31, "min_data_in_leaf": 1}
            options |= {"seed": seed % 2**31, **params}
            model = lightgbm.train(options, lightgbm.Dataset(X[train], y[train]))
        return float(np.square(model.predict(X[test]) - y[test]).mean())


def sized_truth(task: str, items: tuple[tuple[str, Any], ...]) -> float:
    """Return the mean of fresh runs. All designs meet the same splits."""
    return float(np.mean([_error(task, dict(items), seed) for seed in _SCORING_SEEDS]))


def world(task: str) -> World:
    """Return a kind of ensemble on a data set."""
    try:
        import lightgbm  # noqa: F401
    except ImportError:
        raise Unavailable("install lightgbm") from None

    @lru_cache(1)
    def timed(items: tuple[tuple[str, Any], ...], seed: int) -> tuple[float, float]:
        start = time.process_time()
        return _error(task, dict(items), seed), time.process_time() - start

    _data(task.split("-")[1])  # So that no run pays for loading it.
    return World(
        _SPACES[task.split("-")[0]],
        lambda params, seed: timed(tuple(params.items()), seed)[0],
        lambda params: cached(sized_truth, task, tuple(sorted(params.items()))),
        cost=lambda params, seed: timed(tuple(params.items()), seed)[1],
        rough=lambda params, seed: _error(task, params, seed, _N_TRAIN // 10),
    )
