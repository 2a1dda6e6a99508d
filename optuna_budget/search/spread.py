"""A first batch: points that lie apart from each other and from the runs so far."""

import numpy as np

from optuna_budget._arrays import Floats, Ints
from optuna_budget.space.dimensions import Space, point_keys

_WIDTH = 0.25  # As a share of a range: nearer values crowd each other.


def spread(
    space: Space, points: Floats, known: Floats, size: int, may_alter: bool
) -> tuple[Ints, Floats]:
    """Return the rows of `size` of the points, and those points. Untried ones come first.

    Each has as many unused choices as it can. With `may_alter`, a point's choices may be changed
    for that. Then it is the least crowded, along each axis and in all together.
    """
    keys, crowding, n_equal = point_keys(points), np.zeros(len(points)), np.zeros(len(points))
    is_unused = space.categorical & ~np.isnan(points)

    def count(point: Floats) -> None:
        gaps = np.nan_to_num(np.abs(points - point), nan=1)
        nearness = np.where(space.categorical, gaps < 1e-9, np.exp(-np.square(gaps / _WIDTH)))
        crowding[:] += nearness.mean(axis=1) + nearness.mean(axis=1) ** 4
        n_equal[:] += keys == point_keys(point[None])
        is_unused[gaps < 1e-9] = False

    for point in known:
        count(point)
    rows, chosen = [], []
    for _ in range(size):
        rows.append(row := np.lexsort((crowding, -is_unused.sum(axis=1), n_equal))[0])
        chosen.append(point := points[row].copy())
        for axis in np.flatnonzero(may_alter & is_unused.any(axis=0) & ~is_unused[row]):
            point[axis] = points[is_unused[:, axis].argmax(), axis]
        count(point)
    return np.array(rows), np.array(chosen)
