"""What each evaluation cost: as the objective declared it, or else in seconds."""

from collections.abc import Sequence

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.evidence.runs import Run

FEW_COSTS = 4  # Fewer costs say little of what other designs would cost.


def are_declared(runs: Sequence[Run]) -> bool:
    """Tell whether costs are in the user's units."""
    return any(run.cost == run.cost for run in runs)


def costs_of(runs: Sequence[Run]) -> Floats:
    """Return each run's cost, or NaN if only other runs declared theirs."""
    declared = np.array([run.cost for run in runs])
    return np.array([run.seconds for run in runs]) if np.isnan(declared).all() else declared


def usual_cost(costs: Floats) -> float:
    """Return the median of the known costs, which stands in for an unknown one."""
    known = costs[~np.isnan(costs)]
    return float(np.median(known)) if len(known) else 0.0
