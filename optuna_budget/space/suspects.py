"""Finds the candidates that seem not to fit the objective, so that they are tried first.

Only the objective knows whether it asks for a parameter in a given row, and in which range. So a
bad row raises its error early, and a good one has merely had an ordinary trial.
"""

from collections.abc import Collection, Sequence

import numpy as np

from optuna_budget._arrays import Ints, Mask
from optuna_budget.space.designs import Designs
from optuna_budget.space.dimensions import Dimension


class Suspects:
    """Checks all designs against each parameter's range, once."""

    def __init__(self, designs: Designs) -> None:
        self._designs = designs
        # A range may depend on any parameter, but only categorical ones repeat enough to show it.
        self._branches = {
            d.name: np.nan_to_num(designs.numbers(d.name), nan=-1)
            for d in designs.dimensions
            if d.choices
        }
        self._unfit: dict[tuple[str, bool], tuple[Dimension, Mask, Ints]] = {}

    def first(
        self, dimensions: Sequence[Dimension], varying: Collection[str], tried: Ints
    ) -> int | None:
        """Return the next suspect's index among the designs, given the indices of those tried."""
        for dimension in dimensions:
            unfit, suspects = self._check(dimension, dimension.name in varying)
            if (excused := tried[unfit[tried]]).size:
                # An unfit design has been tried, so the parameter is conditional. Keep only the
                # suspects in categories where a tried design had a value that fits.
                given = tried[~unfit[tried]]
                parents = [
                    branch
                    for name, branch in self._branches.items()
                    if name != dimension.name and not np.isin(branch[given], branch[excused]).any()
                ]
                for branch in parents:
                    suspects = suspects[np.isin(branch[suspects], branch[given])]
                suspects = suspects if parents else suspects[:0]
            if len(suspects):
                return int(suspects[0])
        return None

    def _check(self, dimension: Dimension, varies: bool) -> tuple[Mask, Ints]:
        """Return which designs are unfit, and the first unfit one of each set of categories.

        An unfit design has no value, or one out of range unless the range `varies`.
        """
        key = dimension.name, varies
        if key not in self._unfit or (not varies and self._unfit[key][0] != dimension):
            numbers = self._designs.numbers(dimension.name)
            unfit = ~(np.isfinite(numbers) if varies else dimension.holds(numbers))
            places = np.flatnonzero(unfit)
            codes = np.zeros(len(places), dtype=np.intp)
            for branch in self._branches.values():
                pairs = codes * (branch.max() + 2) + branch[places]
                codes = np.unique(pairs, return_inverse=True)[1]
            first = np.unique(codes, return_index=True)[1]
            self._unfit[key] = dimension, unfit, places[np.sort(first)]
        return self._unfit[key][1:]
