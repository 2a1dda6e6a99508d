"""A budget of costs: how much is left, and how much a price counts against a run's worth."""

from typing import NamedTuple

import numpy as np

from optuna_budget._arrays import Floats, Mask
from optuna_budget.evidence.costs import FEW_COSTS, usual_cost

# A run's worth is divided by its cost to a power, which falls from the first of these to the second
# as the budget goes. Cheap runs then map the space, and costly ones can still win at the end.
_POWERS = 1.0, 0.1
_START_SHARE = 0.03  # The start-up ends when it has spent this share of the budget.
N_DRAWS = 12  # A start-up trial is the cheapest of so many draws.
_REST = 0.03  # A study ends with this share left, if that no longer buys a usual trial.


class Budget(NamedTuple):
    """The total that a study may cost, and what its finished and running trials account for."""

    total: float
    spent: float

    @classmethod
    def of(cls, total: float, costs: Floats) -> "Budget":
        """Add up the trials' costs. An unknown one, which is NaN, counts as the usual one."""
        if (is_unknown := np.isnan(costs)).any():
            costs = np.where(is_unknown, usual_cost(costs), costs)
        return cls(total, float(costs.sum()))

    @property
    def left(self) -> float:
        """What may still be spent."""
        return self.total - self.spent

    @property
    def power(self) -> float:
        """The exponent of a run's cost, when it is set against the run's worth."""
        return float(np.interp(self.spent / self.total, (0, 1), _POWERS))

    @property
    def ends_start_up(self) -> bool:
        """Whether the start-up has had its share."""
        return self.spent >= _START_SHARE * self.total

    def is_spent(self, costs: Floats, enqueued: Mask) -> bool:
        """Tell whether what is left is too little for a further trial, given those so far.

        The cheapest of them is the least to expect, once the search has looked for cheap ones.
        """
        paid, n_chosen = costs[costs > 0], np.count_nonzero((costs > 0) & ~enqueued)
        if self.left <= 0 or not len(paid):
            return self.left <= 0
        may_be_cheaper = n_chosen <= 1 or (n_chosen < FEW_COSTS and np.ptp(paid))
        cheapest = 0 if may_be_cheaper else paid.min()
        least = max(cheapest, min(_REST * self.total, usual_cost(paid[-20:])))
        return bool(self.left < least * (1 - 1e-9))
