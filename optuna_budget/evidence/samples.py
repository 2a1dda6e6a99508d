"""The replications of a fixed set of designs."""

import math
from collections.abc import Mapping

import numpy as np

from optuna_budget._arrays import Floats, Ints
from optuna_budget.evidence.declared_errors import DeclaredErrors
from optuna_budget.evidence.pairing import Means, SeededValues
from optuna_budget.evidence.running_means import Tally

_PRIOR_VALUES = 3  # The weight, in values, of the median variance in each design's shrunk variance.


class Samples:
    """Running means of each design's loss and constraints."""

    def __init__(self, size: int) -> None:
        self.losses = Tally(size)
        self.constraints: dict[str, Tally] = {}
        self.retired = np.zeros(size, dtype=bool)  # Never chosen, never ranked.
        self._declared, self._seeded = DeclaredErrors(), SeededValues(size)

    def begin(self, design: int, n_replications: int = 1) -> None:
        """Count replications that have started."""
        self.losses.attempts[design] += n_replications

    def tell(
        self,
        design: int,
        loss: float,
        constraints: Mapping[str, float],
        seed: int | None = None,
        stderr: float = math.nan,
    ) -> None:
        """Take in a result.

        A loss that is not finite is a failure. A constraint of +infinity retires the design.
        """
        if math.inf in constraints.values():
            self.retired[design] = True
        self.losses.add(design, loss)
        if math.isfinite(loss):
            self._declared.add(design, loss, stderr)
            if seed is not None:
                self._seeded.add(design, loss, seed)
        for name, value in constraints.items():
            self.constraint(name).add(design, value)

    def constraint(self, name: str) -> Tally:
        """Return the tally of one constraint."""
        if name not in self.constraints:
            self.constraints[name] = Tally(len(self.retired))
        return self.constraints[name]

    def estimates(self) -> tuple[Ints, Floats, Floats]:
        """Return the unretired designs that have values, their means, and one run's variances.

        The columns are the loss, then each constraint. Variances are shrunk towards their median.
        """
        known = np.flatnonzero((self.losses.counts > 0) & ~self.retired)
        tallies = [self.losses, *self.constraints.values()]
        means = np.array([tally.means for tally in tallies]).T[known]
        variances = np.array([tally.shrunk_variances(_PRIOR_VALUES) for tally in tallies]).T[known]
        for column, tally in enumerate(tallies[1:], start=1):
            # A constraint that was never set, or is always exactly zero, holds.
            variances[(means[:, column] == 0) & (tally.variances[known] == 0), column] = 0
        return known, means, variances

    def loss_means(self, known: Ints, variances: Floats, freedom: Floats) -> Means:
        """Return these designs' mean losses, weighed by declared errors and paired by seed.

        `variances` and `freedom` are those of their plain means.
        """
        totals = self.losses.means[known]
        plain = Means(totals.copy(), variances.copy(), freedom.copy(), np.zeros(len(known)))
        self._declared.weigh(known, plain.means, plain.own, plain.freedom)
        return self._seeded.pair(known, plain, totals, self.losses.counts[known])
