"""Ways to read a finished study. Each returns a design, and an interval if it has one."""

import math
from typing import NamedTuple

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution
from optuna.trial import TrialState

from benchmarks.worlds.world import Params, World, positions


class Answer(NamedTuple):
    """What a user is handed."""

    params: Params
    interval: tuple[float, float] = (math.nan, math.nan)
    caveat: str = ""
    probability_feasible: float = math.nan


def read(reader: str, study: optuna.Study, world: World) -> Answer:
    """Return the answer of "luckiest", "trees", "textbook" or "ours"."""
    if not study.get_trials(deepcopy=False, states=[TrialState.COMPLETE]):
        return Answer(study.trials[0].params)  # Every run failed, so the user has only those.
    if reader == "ours":
        from optuna_budget import recommend

        best = recommend(study)
        return Answer(best.params, best.interval, best.caveat, best.probability_feasible)
    trials = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
    trials = [t for t in trials if max(t.constraints.values(), default=0) <= 0] or trials
    designs, values = [t.params for t in trials], np.array([t.value for t in trials])
    if reader == "luckiest" or len(values) < 3 or not np.ptp(values):
        return Answer(designs[values.argmin()])
    draws = (_trees if reader == "trees" else _textbook)(inputs(world, designs), values)
    row = int(draws.mean(axis=0).argmin())
    return Answer(designs[row], tuple(np.quantile(draws[:, row], [0.025, 0.975]).tolist()))


def inputs(world: World, designs: list[Params]) -> np.ndarray:
    """Return the numbers in the unit cube, and an indicator for each choice."""
    numbers = {k: d for k, d in world.space.items() if not isinstance(d, CategoricalDistribution)}
    choices = [(k, c) for k, d in world.space.items() for c in getattr(d, "choices", ())]
    return np.array(
        [[*positions(numbers, p), *(k in p and p[k] == c for k, c in choices)] for p in designs],
        dtype=float,
    )


def _trees(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Draw from extra trees, out of bag, with a uniform share of each residual taken as real."""
    from sklearn.ensemble import ExtraTreesRegressor

    forest = ExtraTreesRegressor(100, bootstrap=True, oob_score=True, random_state=0)
    predicted, rng = forest.fit(x, values).oob_prediction_, np.random.default_rng(0)
    residuals, share = values - predicted, rng.random((2000, 1))
    unsure = residuals.std() * np.sqrt(share * (1 - share)) * rng.normal(size=(2000, len(values)))
    return predicted + share * residuals + unsure


def _textbook(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Draw from a Gaussian process: Matern 5/2, a length scale per input, even noise."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    smooth = kernels.ConstantKernel() * kernels.Matern(np.ones(x.shape[1]), (0.03, 30), nu=2.5)
    kernel = smooth + kernels.WhiteKernel(0.1)
    model = GaussianProcessRegressor(kernel, normalize_y=True).fit(x, values)
    model.kernel_ = model.kernel_.k1  # Predict the mean, without the noise of a run.
    means, errors = model.predict(x, return_std=True)
    return means + errors * np.append(z := np.random.default_rng(0).normal(size=1000), -z)[:, None]
