"""The mode of the hyperparameters' posterior, and draws from it by Hamiltonian Monte Carlo."""

import math
from collections.abc import Callable

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.model.prior import N_SCALARS

Cost = Callable[[Floats], tuple[float, Floats]]  # A negative log density, with its gradient.
_BOUND = 7.0  # On each entry of `theta`, in prior deviations.
_N_STEPS = 36  # Evaluations of the density after which the search for its mode stops.
_N_PROBED = 30  # Most entries of `theta` whose curvature is measured. The others get the prior's.
_N_LEAPS = 6  # Leapfrog steps in one trajectory.
_N_WARM_UP = 10  # Trajectories that tune the step size, and are dropped.


def mode(cost: Cost, start: Floats) -> Floats:
    """Return an approximate local mode, from a short L-BFGS-B search, rounded for storing."""
    from scipy.optimize import minimize

    options, bounds = {"maxfun": _N_STEPS, "gtol": 0.3}, [(-_BOUND, _BOUND)] * len(start)
    found = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return found.x.round(2)


def chain(cost: Cost, start: Floats, size: int, rng: np.random.Generator) -> list[Floats]:
    """Return `size` draws: every second state of a chain, after a warm-up that tunes its step."""
    point, (height, slope) = start, cost(start)
    axes, step, states = _principal_axes(cost, start, slope), 0.4, []
    for turn in range(_N_WARM_UP + 2 * size):
        momentum, stride = rng.standard_normal(len(point)), step * rng.uniform(0.5, 1.5)
        energy, end, end_slope = height + momentum @ momentum / 2, point, slope
        for _ in range(_N_LEAPS):
            momentum -= stride / 2 * (end_slope @ axes)
            end = end + stride * (axes @ momentum)
            if np.abs(end).max() > _BOUND:
                end_height = math.inf
                break
            end_height, end_slope = cost(end)
            momentum -= stride / 2 * (end_slope @ axes)
        gain = float(energy - end_height - momentum @ momentum / 2)
        chance = 0.0 if math.isnan(gain) else math.exp(min(0.0, gain))
        if rng.random() < chance:
            point, height, slope = end, end_height, end_slope
        if turn < _N_WARM_UP:
            step *= math.exp(chance - 0.85)  # Towards this rate of acceptance.
        states.append(point)
    return states[_N_WARM_UP + 1 :: 2]


def _principal_axes(cost: Cost, point: Floats, slope: Floats, step: float = 0.05) -> Floats:
    """Return columns along which the posterior has about unit width, from its curvature."""
    moved = np.where(np.arange(len(point)) < N_SCALARS, np.inf, np.abs(point))
    probed, curvature = np.argsort(-moved, kind="stable")[:_N_PROBED], np.eye(len(point))
    for axis in probed:
        change = cost(point + step * (np.arange(len(point)) == axis))[1] - slope
        curvature[axis, probed] = change[probed] / step
    sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    return axes / np.sqrt(np.abs(sizes).clip(1))
