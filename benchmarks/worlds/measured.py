"""Public tables of measured runs, each with its cost. docs/benchmarks.md names their sources.

A file has a row per run: `p_<name>` for each parameter, `value` (empty if it failed) and `seconds`.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from scipy.optimize import minimize

from benchmarks.cache import cached
from benchmarks.worlds.world import (
    Distribution,
    Params,
    World,
    data_file,
    from_unit,
    own_stream,
    positions,
)

_HOW = "pass --data a folder with the measured tables, as docs/benchmarks.md describes"
# The task whose results stand for an earlier study: another data set, or another GPU.
EARLIER = {
    "electricity": "m4-Daily",
    "m4-Daily": "m4-Quarterly",
    "m4-Quarterly": "electricity",
    "exchange-rate": "m4-Monthly",
    "m4-Monthly": "m4-Yearly",
    "m4-Yearly": "exchange-rate",
    "convolution_A4000": "convolution_W6600",
    "convolution_W6600": "convolution_A4000",
    "convolution_A6000": "convolution_A4000",
    "convolution_MI250X": "convolution_W6600",
    "convolution_W7800": "convolution_W6600",
}
_FORECASTER: dict[str, Distribution] = {  # The tables hold logarithms.
    "num_layers": FloatDistribution(0.69, 1.39),
    "num_cells": FloatDistribution(3.4, 4.79),
    "dropout_rate_log": FloatDistribution(-4.6, -0.69),
    "learning_rate_log": FloatDistribution(-9.2, -2.3),
    "num_batches_per_epoch_log": FloatDistribution(2.3, 9.2),
    "context_length_ratio_log": FloatDistribution(-1.79, 1.34),
}


def rows_of(task: str) -> pandas.DataFrame:
    """Return a task's runs, with a value to minimise."""
    rows = pandas.read_csv(data_file(task, _HOW)).rename(columns=lambda c: c.removeprefix("p_"))
    if task == "cnn":  # Accuracies. Each kind of machine comes in six sizes of cluster.
        rows[["value", "cheap_n1000"]] = 1 - rows[["value", "cheap_n1000"]]
        rows["n_workers"] = rows.groupby("vm_flavor").n_workers.rank(method="dense")
    return rows


def smoothed(task: str, column: str) -> tuple[Any, ...]:
    """Return a Gaussian process of a column's logarithm, and its left-out residuals."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    rows = rows_of(task)
    x = np.array([positions(_FORECASTER, row) for row in rows.to_dict("records")])
    y = np.log(rows[column].to_numpy())
    smooth = kernels.ConstantKernel() * kernels.Matern(np.ones(x.shape[1]), (0.2, 30), nu=2.5)
    # A length scale may end at its bound.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fit = GaussianProcessRegressor(smooth + kernels.WhiteKernel(0.1)).fit(x, y - y.mean())
    residuals = fit.alpha_ / np.linalg.inv(fit.kernel_(x)).diagonal()
    scales = fit.kernel_.k1.k2.length_scale
    return x / scales, scales, fit.alpha_ * fit.kernel_.k1.k1.constant_value, y, residuals


def _surface(task: str, column: str) -> tuple[Callable[[Params], float], np.ndarray, np.ndarray]:
    """Return the smooth logarithm, and the recorded runs' logarithms and residuals."""
    x, scales, weights, y, residuals = cached(smoothed, task, column)

    def at(params: Params) -> float:
        r = np.sqrt(5 * np.square(x - positions(_FORECASTER, params) / scales).sum(axis=1))
        return float(y.mean() + ((1 + r + r**2 / 3) * np.exp(-r)) @ weights)

    return at, y, residuals


def _scattered(task: str) -> World:
    """A forecaster's log error. The noise is the residual of a recorded run of its level."""
    surface, values, residuals = _surface(task, "value")
    log_cost, *_ = _surface(task, "seconds")
    fitted, floor = values - residuals, values.min()

    def truth(params: Params) -> float:
        return floor + 0.05 * float(np.logaddexp(0, (surface(params) - floor) / 0.05))

    def run(params: Params, seed: int) -> float:
        near = residuals[np.abs(fitted - (mean := truth(params))).argsort()[:40]]
        return mean + float(own_stream(params, seed).choice(near) - near.mean())

    def at(units: np.ndarray) -> float:
        return truth(
            {k: from_unit(d, u) for (k, d), u in zip(_FORECASTER.items(), units, strict=True)}
        )

    starts = sorted(np.random.default_rng(0).random((500, len(_FORECASTER))), key=at)[:5]
    optimum = min(minimize(at, start, bounds=[(0, 1)] * len(start)).fun for start in starts)
    return World(_FORECASTER, run, truth, optimum, cost=lambda params, _: np.exp(log_cost(params)))


def _grid(task: str) -> World:
    """Each number becomes its place among the grid's. A design that is not in the grid fails."""
    rows = rows_of(task)
    names, space = list(rows.columns[: rows.columns.get_loc("repeat")]), dict[str, Distribution]()
    for name in names:
        levels, rows[name] = np.unique(rows[name], return_inverse=True)
        places = range(len(levels))
        is_choice = isinstance(levels[0], str) or len(levels) == 2
        space[name] = (
            CategoricalDistribution(places) if is_choice else IntDistribution(0, places[-1])
        )
    cells = rows.groupby(names).indices
    columns = {name: rows[name].to_numpy() for name in rows.columns if name not in names}
    values, seconds = columns["value"], columns["seconds"]
    means = {key: values[at].mean() for key, at in cells.items() if np.isfinite(values[at]).all()}
    worst = max(means.values())

    def read(column: np.ndarray, params: Params, seed: int, missing: float) -> float:
        at = cells.get(tuple(params[name] for name in names))
        return missing if at is None else float(column[at[seed % len(at)]])

    def run(params: Params, seed: int, column: str = "value") -> float:
        spread = read(columns["value_sd"], params, seed, 0) if "value_sd" in columns else 0
        error = spread * own_stream(params, seed).normal()
        return read(columns[column], params, seed, np.nan) + error

    return World(
        space,
        run,
        lambda params: float(means.get(tuple(params[name] for name in names), worst)),
        float(min(means.values())),
        recorded=[dict(zip(names, map(int, key), strict=True)) for key in means],
        cost=lambda params, seed: read(seconds, params, seed, seconds.min()),
        rough=(lambda params, seed: run(params, seed, "cheap_n1000")) if task == "cnn" else None,
    )


@cache
def _alone(task: str) -> World:
    return _grid(task) if task.startswith(("conv", "gemm", "lda", "cnn")) else _scattered(task)


def world(task: str) -> World:
    """Return a table, with the runs of its earlier task."""
    return replace(_alone(task), earlier=_alone(EARLIER[task]).run if task in EARLIER else None)
