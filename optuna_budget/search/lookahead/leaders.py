"""Boxes around the best results, with which the lookahead sampler checks and refines its choice."""

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.space.boxes import Box
from optuna_budget.space.dimensions import Space

_MOST_LEADERS = 18  # Best results around which the last draws are made.
# The half-width of the box around the leaders, in their standard deviations. A uniform
# distribution's is 1.73, so a box that is refitted to its own draws slowly shrinks.
_REACH = 1.5


class Leaders:
    """The best results. They gather at a clear optimum, and stay apart where noise hides it."""

    def __init__(self, space: Space, points: Floats, losses: Floats) -> None:
        if not len(losses):  # The ranges have moved away from every result.
            points, losses = np.outer([0.0, 1.0], np.ones(len(space))), np.zeros(2)
        size = min(max(len(losses) // 6, 3), _MOST_LEADERS)
        self._space, self._points = space, points[losses.argsort(kind="stable")[:size]].clip(0, 1)
        self._centre = self._points[: max(size // 3, 1)].mean(axis=0)
        self._reach = _REACH * np.sqrt(np.square(self._points - self._centre).mean(axis=0))

    def intervals(self, n_parts: int) -> list[int]:
        """Return the interval of each axis that holds the best result."""
        whole, best = Box.whole(self._space), self._points[:1]
        return [int(whole.parts_of(best, axis, n_parts)[0]) for axis in range(len(self._space))]

    def near(self, within: Box) -> Box:
        """Return the box to sample next. On a discrete axis it reaches into the adjacent values."""
        own = self._whole_values(self._centre, self._centre)
        reach = np.maximum(self._reach, 0.75 * (own.high - own.low))
        low, high = np.clip([self._centre - reach, self._centre + reach], within.low, within.high)
        return Box(self._space, low, high)

    def held_by(self, box: Box) -> Box:
        """Return the box moved just enough to hold the leaders, and widened only if it must be."""
        needed = self._whole_values(
            np.minimum(self._centre - self._reach, self._points.min(axis=0)),
            np.maximum(self._centre + self._reach, self._points.max(axis=0)),
        )
        down, up = np.maximum(box.low - needed.low, 0), np.maximum(needed.high - box.high, 0)
        low = np.minimum(box.low + up, needed.low)
        high = np.maximum(box.high - down, needed.high)
        return self._whole_values(low, high, inset=1e-9)

    def _whole_values(self, low: Floats, high: Floats, inset: float = 0.0) -> Box:
        """Return the box between two corners, with all of each discrete value that it touches."""
        space = self._space
        inward = np.outer([1, -1], np.where(space.steps > 0, inset, 0))
        ends = space.snap(np.array([low, high]) + inward)
        edges = space.to_unit(space.to_numbers(ends) + np.outer([-0.5, 0.5], space.steps))
        return Box(space, *np.where(space.steps > 0, edges, np.clip([low, high], 0, 1)))
