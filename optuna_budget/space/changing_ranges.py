"""Learn the ranges that depend on other parameters, from the trials so far."""

from collections.abc import Mapping

import numpy as np

from optuna_budget.allocation import Floats
from optuna_budget.space.dimensions import EDGE, Space

_N_REMEMBERED = 300  # How many of the latest results predict the range at a new point.


class OfferedRanges:
    """Clips a point to the ranges that the objective offered in the most similar trial.

    A search would otherwise keep proposing a promising point that the objective never allows.
    """

    def __init__(
        self,
        space: Space,
        ranges: Mapping[str, Mapping[int, tuple[float, float]]],
        points: Floats,
        designs: Mapping[int, int],
    ) -> None:
        """Take `ranges[name][result]`, a point per design, and a map from result to design."""
        self._steps = space.steps
        self._rules: list[tuple[int, Floats, Floats, Floats]] = []
        for name, offered in ranges.items():
            results = [result for result in designs if result in offered][-_N_REMEMBERED:]
            if name not in space.names or not results:
                continue
            axis = space.names.index(name)
            known = np.nan_to_num(points[[designs[result] for result in results]])
            numbers = np.array([offered[result] for result in results], dtype=float)
            bounds = Space([space.dimensions[axis]]).to_unit(numbers[:, :, None])[:, :, 0]
            # Weigh each parameter in the distance by its squared correlation with the bounds.
            weights = np.square(_standardised(known).T @ _standardised(bounds)).sum(axis=1)
            weights[axis] = 0
            self._rules.append((axis, weights, known, bounds))

    def clip(self, points: Floats) -> Floats:
        """Return the points as the objective would probably take them."""
        points = points.copy()
        for axis, weights, known, bounds in self._rules:
            distances = known**2 @ weights - 2 * (np.nan_to_num(points) * weights) @ known.T
            low, high = bounds[::-1][distances[:, ::-1].argmin(axis=1)].T  # The latest wins ties.
            inset = EDGE * (high - low) * (not self._steps[axis])
            points[:, axis] = points[:, axis].clip(low + inset, high - inset)
        return points


def _standardised(columns: Floats) -> Floats:
    return (columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-12)
