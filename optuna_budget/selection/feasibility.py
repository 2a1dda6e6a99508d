"""When a design that looks feasible is too risky to prefer, or to return without a caveat.

The best design usually lies on a constraint's edge, where half of those that look feasible are not.
"""

import math
from collections.abc import Mapping

from optuna_budget.allocation import Floats, Mask
from optuna_budget.selection.records import Estimate

_SAFELY_FEASIBLE = 0.84  # The chance that a constraint holds, with one standard error to spare.
_MAY_BE_INFEASIBLE = (
    "This design may well break a constraint: see probability_feasible. More trials of it can "
    "settle that: run confirm(study, objective, n_trials)."
)


def is_narrow(chances: Floats) -> Mask:
    """Tell which designs are much less surely feasible than the surest one.

    `chances` has the probability that a constraint holds, by design and constraint.
    """
    weakest = chances.min(axis=1, initial=1)
    return weakest < _SAFELY_FEASIBLE * weakest.max(initial=0)


def may_be_feasible(chances: Floats) -> Mask:
    """Tell which designs break no constraint by a standard error or more."""
    return chances.min(axis=1, initial=1) > 1 - _SAFELY_FEASIBLE


def looks_feasible(constraints: Mapping[str, Estimate]) -> bool:
    """Tell whether no constraint's estimated mean is above 0."""
    return all(each.mean <= 0 for each in constraints.values())


def probability_feasible(constraints: Mapping[str, Estimate]) -> float:
    """Return the chance that all constraints hold, were they independent."""
    return math.prod((each.probability_at_most_zero for each in constraints.values()), start=1.0)


def feasibility_caveats(constraints: Mapping[str, Estimate]) -> tuple[str, ...]:
    """Return a caveat if every constraint seems to hold, but not safely."""
    is_risky = probability_feasible(constraints) < _SAFELY_FEASIBLE
    return (_MAY_BE_INFEASIBLE,) * (is_risky and looks_feasible(constraints))
