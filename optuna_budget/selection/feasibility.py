"""When a design is sure enough of its constraints to be preferred.

The best design usually lies on a constraint's edge, where half of those that look feasible are not.
"""

import math
from collections.abc import Mapping

from optuna_budget._arrays import Floats, Mask
from optuna_budget.selection.estimates import Estimate


def is_unsure(chances: Floats, eligible: Mask, confidence: float) -> Mask:
    """Tell which designs keep the constraints with a chance below `confidence`.

    If all the `eligible` ones do, the bar is that share of the best chance among them.
    """
    surest = chances[eligible].max(initial=0)
    return chances < confidence * (1 if surest >= confidence else surest)


def looks_feasible(constraints: Mapping[str, Estimate]) -> bool:
    """Tell whether no constraint's estimated mean is above 0."""
    return all(each.mean <= 0 for each in constraints.values())


def probability_feasible(constraints: Mapping[str, Estimate]) -> float:
    """Return the chance that all constraints hold, were they independent."""
    return math.prod((each.probability_at_most_zero for each in constraints.values()), start=1.0)
