"""Budget shares that select the best design (OCBA) or make the right tabu move (TS-OCBA).

Equation numbers are those of Yu, Lahrichi and Matta (2022). In the tabu rules, position 0 is the
best-known design and the other positions are the neighbours.
"""

import math

import numpy as np

from optuna_budget._arrays import Floats, Mask


def ocba_ratios(means: Floats, variances: Floats) -> Floats:
    """Return the shares of Proposition 2, which is the OCBA of Chen et al. (2000)."""
    best = means.argmin()
    squared_gaps = np.square(means - means[best]) + _tie_breaker(variances)
    weights = variances / squared_gaps  # (15a)
    weights[best] = 0
    weights[best] = math.sqrt(variances[best] * weights.dot(1 / squared_gaps))  # (15b)
    return _normalised(weights)


def with_costs(ratios: Floats, means: Floats, variances: Floats, costs: Floats) -> Floats:
    """Return OCBA's shares of the runs where their costs differ.

    The rivals keep their proportions. In (15b), each rival's term is weighed by its cost over the
    best design's, as the Lagrangian gives when the budget is a total cost.
    """
    best, loads = means.argmin(), np.square(ratios) / variances.clip(1e-300)
    loads[best] = 0
    if not loads.any():
        return ratios
    scale = math.sqrt(loads.dot(costs / costs[best]) / loads.sum())
    return _normalised(np.where(np.arange(len(ratios)) == best, scale * ratios, ratios))


def best_holding_ratios(means: Floats, variances: Floats, tabu: Mask) -> Floats:
    """Return the shares of Proposition 1, for when no neighbour beats the best-known design.

    At least one neighbour must be free (not tabu). Appendix F fixes the scale by a second free
    neighbour, which need not exist. The weights `variance / gap**2` give the same shares.
    """
    best = best_free_neighbour(means, tabu)
    squared_gaps = np.square(means - np.where(tabu, means[0], means[best]))
    squared_gaps += _tie_breaker(variances)
    weights = variances / squared_gaps  # (13a) to (13c)
    loads = weights / squared_gaps  # Each is a squared weight over its variance.
    against_best = loads[0]
    loads[0] = loads[best] = 0
    tabu_load = loads.dot(tabu)
    known_load = max(tabu_load, against_best)
    weights[0] = math.sqrt(variances[0] * known_load)  # (13d)
    weights[best] = math.sqrt(
        variances[best] * (known_load - tabu_load + loads.dot(~tabu))
    )  # (13e)
    return _normalised(weights)


def tabu_ratios(means: Floats, variances: Floats, tabu: Mask) -> Floats:
    """Return the shares for the scenario that the means point to (Algorithm 2, lines 6 to 10)."""
    if means.argmin() == 0:
        return best_holding_ratios(means, variances, tabu)
    return ocba_ratios(means, variances)


def best_free_neighbour(means: Floats, tabu: Mask) -> int:
    """Return the position of the best neighbour that is not tabu."""
    return int(np.where(tabu[1:], np.inf, means[1:]).argmin()) + 1


def _tie_breaker(variances: Floats) -> float:
    # A zero gap would divide by zero. This is far below any gap that noise lets us see.
    return 1e-14 * math.sqrt(variances.dot(variances)) or 1.0


def _normalised(weights: Floats) -> Floats:
    total = weights.sum()
    return weights / total if total > 0 else np.full(len(weights), 1 / len(weights))
