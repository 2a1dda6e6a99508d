"""The volume that a front dominates, as a mean over rays (Zhang and Golovin 2020).

A ray leaves a reference point, which is worse than the whole front, towards better values. A
design's reach is the length of the ray that it dominates. Take each ray's furthest reach to the
power of the number of objectives: the mean of these is proportional to the hypervolume. Unlike the
exact hypervolume, it stays cheap with many objectives.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtri

from optuna_budget._arrays import Floats, Ints, Mask

_N_RAYS = 128  # Rays per objective beyond the first.
# Each objective's quantile at the reference point, margins allowing, so the front's ends count.
_MOST_DESIGNS = 0.9
_MARGIN = 0.2  # Least distance from the front to the reference point, over the front's extent.
_WIDEST_MARGIN = 2.0  # Greatest distance to the reference point, in the same units.


def front_of(values: Floats) -> Ints:
    """Return the rows that none dominates, in the order of the first objective."""
    left, front = np.lexsort(values.T[::-1]), []
    while len(left):
        front.append(left[0])
        left = left[~(values[left] >= values[left[0]]).all(axis=1)]
    return np.array(front, dtype=np.intp)


class Rays:
    """Rays through the box that the front of some designs spans."""

    def __init__(self, values: Floats) -> None:
        front = values[front_of(values)]
        # A front of one design has no extent, so the distance to the median design sets a floor.
        extent = np.maximum(
            np.ptp(front, axis=0), _MARGIN * (np.median(values, axis=0) - front.min(axis=0))
        )
        ideal, extent = front.min(axis=0), np.where(extent > 0, extent, 1.0)
        self.extent = (np.quantile(values, _MOST_DESIGNS, axis=0) - ideal).clip(
            (1 + _MARGIN) * extent, (1 + _WIDEST_MARGIN) * extent
        )
        self._reference = ideal + self.extent
        self.directions = _directions(values.shape[1])

    def reach(self, values: Floats, rays: Ints | slice = slice(None)) -> Floats:
        """Return how far each design (a row) reaches along each ray. It may be negative."""
        room = (self._reference - values) / self.extent
        return np.min(
            [np.outer(r, 1 / d) for r, d in zip(room.T, self.directions[rays].T, strict=True)],
            axis=0,
        )

    def volumes(self, values: Floats) -> Floats:
        """Return the volume that each design dominates around each ray."""
        return self.reach(values).clip(0) ** values.shape[1]

    def spanning(
        self, values: Floats, size: int, alike: Callable[[int], Mask] | None = None
    ) -> Ints:
        """Return up to `size` rows of a front that together dominate about the most volume.

        `alike` gives the designs that may not be chosen beside a given one.
        """
        volumes, chosen, barred = self.volumes(values), list[int](), dict[int, Mask]()

        def add_best() -> bool:
            free = ~np.any(
                [np.zeros(len(values), dtype=bool), *(barred[row] for row in chosen)], axis=0
            )
            if free.any():
                gains = added_volumes(volumes, volumes[chosen].max(axis=0, initial=0))
                chosen.append(best := int(np.where(free, gains, -np.inf).argmax()))
                if best not in barred:
                    barred[best] = (np.arange(len(values)) == best) | (
                        alike(best) if alike else False
                    )
            return bool(free.any())

        for _ in range(4 * size):  # Greedily, then each in turn is swapped for a better one.
            if len(chosen) == size or not add_best():
                del chosen[0]
                add_best()
        return np.array(chosen, dtype=np.intp)


def added_volumes(volumes: Floats, held: Floats) -> Floats:
    """Return the volume that each row adds to `held`, the front's volume around each ray.

    Among rows that add nothing, the one that comes closest on some ray scores highest.
    """
    excess = volumes - held
    return excess.clip(0).mean(axis=1) + 1e-6 * excess.max(axis=1)


@cache
def _directions(n_objectives: int) -> Floats:
    from scipy.stats import qmc

    size = _N_RAYS * (n_objectives - 1)
    if n_objectives == 2:
        angles = (np.arange(size) + 0.5) / size * np.pi / 2
        return np.column_stack([np.cos(angles), np.sin(angles)])
    normals = ndtri(0.5 + 0.5 * qmc.Halton(n_objectives, scramble=False).random(size + 1)[1:])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
