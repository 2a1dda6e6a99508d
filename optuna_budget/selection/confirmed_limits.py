"""What a confirmation's runs show of the constraints, and what more of them could show."""

import numpy as np
from scipy.special import ndtr, stdtrit

from optuna_budget._arrays import Floats
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.evidence.repeats import constraint_is_exact
from optuna_budget.evidence.running_means import Tally
from optuna_budget.selection.own_runs import OwnRuns

# Fewer runs may all have missed a constraint's long tail, so together they count as one.
_FEWEST_RUNS = 8
_BORROWED = 10  # The weight, in runs, of the finalists' typical variance in each one's own.


class ConfirmedLimits:
    """Arrays have a row per finalist, and a column per constraint."""

    def __init__(
        self, ledger: Ledger, runs: OwnRuns, fresh: dict[str, Tally], is_front: bool
    ) -> None:
        """Take the tallies of the confirming runs. Earlier runs count only against a design."""
        self._fewest = (
            1 if is_front else _FEWEST_RUNS
        )  # A front's many finalists never get so many.
        self.means, self._noise, self.freedom, self._counts = np.empty(
            (4, len(runs.designs), len(fresh))
        )
        for column, (name, tally) in enumerate(fresh.items()):
            every = runs.every_value(ledger.constraints[name])
            self.means[:, column] = np.maximum(tally.means, every.means)
            # Runs that keep the limit by luck also vary little, so the others' variance stands in.
            noise = np.maximum(every.variances, every.shrunk_variances(_BORROWED))
            self._noise[:, column] = noise.clip(_variance_at_limit(ledger, name))
            own = (every.counts - 1).clip(0)
            self.freedom[:, column] = np.minimum(own + _BORROWED, own.sum())
            self._counts[:, column] = tally.counts.clip(1)

    def variances(self, n_more: int = 0) -> Floats:
        """Return the variances of the means, after so many more runs of each design."""
        counts = self._counts + n_more
        return self._noise / np.where(counts < self._fewest, 1, counts)

    def chances_to_show(self, n_more: int, confidence: float) -> Floats:
        """Return the chance that so many more runs of a design show it to keep the constraints."""
        bounds = (
            self.means + stdtrit(self.freedom.clip(1), confidence) * self.variances(n_more) ** 0.5
        )
        moves = np.sqrt(self._noise * (1 / self._counts - 1 / (self._counts + n_more)))
        return ndtr(-bounds / moves.clip(1e-150)).prod(axis=1)


def _variance_at_limit(ledger: Ledger, name: str) -> float:
    """Return the variance of an event's 0 or 1 at the rate allowed (Wilson), or 0 for other values.

    Runs without the event do not vary, but that shows little of how rare it is.
    """
    at = ledger.constraints[name]
    designs, values = np.array(ledger.design_ids)[list(at)], np.array(list(at.values()))
    levels = np.unique(values[np.isfinite(values)])
    if len(levels) != 2 or constraint_is_exact(designs, values, ledger.exact):
        return 0.0
    return max(0.0, float(-levels.prod()))
