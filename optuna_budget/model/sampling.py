"""Hyperparameters drawn from their posterior, by Hamiltonian Monte Carlo.

With about as many values as hyperparameters, the mode tends to explain the noise away, while most
of the posterior's mass lies elsewhere.
"""

import math

import numpy as np

from optuna_budget.allocation import Floats
from optuna_budget.model.fitting import Target

_N_PATHS, _N_LEAPS = 30, 10
_ACCEPTED = 0.7  # The step is steered towards this rate, as the chain is too short to tune apart.


def draws(target: Target, start: Floats) -> list[Floats]:
    """Return every second state of a short chain."""
    rng, (low, high) = np.random.default_rng(0), target.bounds.T
    step, states = 0.25, []
    point = start / target.units
    cost, gradient = target.cost(point)
    for _ in range(_N_PATHS):
        momentum = rng.standard_normal(len(point))
        energy, end, pull = cost + momentum @ momentum / 2, point, gradient
        for _ in range(_N_LEAPS):
            momentum -= step / 2 * pull
            free = end + step * momentum
            end = (2 * free.clip(low, high) - free).clip(low, high)  # It bounces off a bound.
            end_cost, pull = target.cost(end)
            momentum = np.where(end == free, momentum, -momentum) - step / 2 * pull
        chance = math.exp(min(0.0, float(energy - end_cost - momentum @ momentum / 2)))
        if rng.random() < chance:
            point, cost, gradient = end, end_cost, pull
        step *= math.exp(0.6 * (chance - _ACCEPTED))
        states.append(point * target.units)
    return states[2::2]
