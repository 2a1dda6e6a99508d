"""Boxes of the unit cube, cut only between the values of discrete parameters."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from optuna_budget._arrays import Floats, Ints
from optuna_budget.space.dimensions import Space


@dataclass(frozen=True)
class Box:
    """An axis-aligned box in the unit cube, with corners `low` and `high`."""

    space: Space
    low: Floats
    high: Floats

    @classmethod
    def whole(cls, space: Space) -> "Box":
        """Return the whole cube."""
        return cls(space, np.zeros(len(space)), np.ones(len(space)))

    @property
    def volume(self) -> float:
        """The box's share of the space."""
        return float((self.high - self.low).prod())

    def cuts(self, axis: int, n_parts: int) -> Floats:
        """Return the inner edges of about equal parts: fewer if the axis has too few values."""
        low, high, step = self.low[axis], self.high[axis], self.space.steps[axis]
        cuts = low + (high - low) * np.arange(1, n_parts) / n_parts
        if step:
            line = Space([self.space.dimensions[axis]])
            origin = line.dimensions[0].low - step / 2
            edges = origin + step * np.rint((line.to_numbers(cuts[:, None]) - origin) / step)
            cuts = np.unique(line.to_unit(edges))
        return cuts[(cuts > low + 1e-12) & (cuts < high - 1e-12)]

    def split(self, axis: int, n_parts: int) -> list["Box"]:
        """Return the parts along one axis, lowest first."""
        on_axis = np.arange(len(self.space)) == axis
        edges = pairwise([self.low[axis], *self.cuts(axis, n_parts), self.high[axis]])
        return [
            Box(self.space, np.where(on_axis, low, self.low), np.where(on_axis, high, self.high))
            for low, high in edges
        ]

    def part(self, axis: int, n_parts: int, index: int) -> "Box":
        """Return part `index` of `split`, or the last if a changed range has left too few."""
        return self.split(axis, n_parts)[: index + 1][-1]

    def parts_of(self, points: Floats, axis: int, n_parts: int) -> Ints:
        """Return the part that each point falls in."""
        return self.cuts(axis, n_parts).searchsorted(points[:, axis], side="right")

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Return uniform points."""
        return self.low + (self.high - self.low) * rng.random((size, len(self.low)))

    def ranges(self) -> dict[str, Any]:
        """Return each parameter's `(low, high)`, both included, or its list of choices."""
        inset = np.where(self.space.steps > 0, 1e-9, 0)
        lows, highs = self.space.to_numbers(
            np.array([self.low + inset, self.high - inset])
        ).tolist()
        return {
            d.name: list(d.choices[round(low) : round(high) + 1])
            if d.choices
            else (d.value(low), d.value(high))
            for d, low, high in zip(self.space.dimensions, lows, highs, strict=True)
        }


def worst_for_missing(losses: Floats, worst: float) -> Floats:
    """Count each failure as the worst loss seen, so that a search leaves a box that fails."""
    return np.where(np.isfinite(losses), losses, worst)
