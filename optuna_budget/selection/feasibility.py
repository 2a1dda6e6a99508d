"""When a design that looks feasible is too risky to prefer, or to return without a caveat.

The best design usually lies on a constraint's edge, where half of those that look feasible are not.
"""

import math
from collections.abc import Mapping

from optuna_budget._arrays import Floats, Mask
from optuna_budget.selection.estimates import Estimate

_SAFELY_FEASIBLE = 0.84  # The chance that a constraint holds, with one standard error to spare.


def is_risky(chances: Floats, ranked: Mask) -> Mask:
    """Tell which designs are much less surely feasible than the surest of the `ranked` ones.

    `chances` has the probability that a constraint holds, by design and constraint.
    """
    weakest = chances.min(axis=1, initial=1)
    return weakest < _SAFELY_FEASIBLE * weakest[ranked].max(initial=0)


def may_be_feasible(chances: Floats) -> Mask:
    """Tell which designs break no constraint by a standard error or more."""
    return chances.min(axis=1, initial=1) > 1 - _SAFELY_FEASIBLE


def looks_feasible(constraints: Mapping[str, Estimate]) -> bool:
    """Tell whether no constraint's estimated mean is above 0."""
    return all(each.mean <= 0 for each in constraints.values())


def probability_feasible(constraints: Mapping[str, Estimate]) -> float:
    """Return the chance that all constraints hold, were they independent."""
    return math.prod((each.probability_at_most_zero for each in constraints.values()), start=1.0)


def is_doubtful(constraints: Mapping[str, Estimate]) -> bool:
    """Tell whether every constraint seems to hold, but not safely."""
    return looks_feasible(constraints) and probability_feasible(constraints) < _SAFELY_FEASIBLE
