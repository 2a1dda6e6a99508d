"""A first batch: points that lie apart from each other and from the runs so far."""

import numpy as np

from optuna_budget._arrays import Floats, Ints
from optuna_budget.space.dimensions import Space, point_keys

_WIDTH = 0.25  # As a share of a range: nearer values crowd each other.
_MOST_KNOWN = 500  # The latest runs, which crowd the new ones. Earlier ones are only avoided.
_N_USUAL = 128  # Points that stand for an even spread.


def spread(
    space: Space, points: Floats, known: Floats, size: int, may_alter: bool
) -> tuple[Ints, Floats]:
    """Return the rows of `size` of the points, and those points. Untried ones come first.

    Each has as many unused choices as it can. With `may_alter`, a point's choices may be changed
    for that. Then it is the least crowded, along each axis and in all together.
    """
    keys, crowding, n_equal = point_keys(points), np.zeros(len(points)), np.zeros(len(points))
    is_unused = space.categorical & ~np.isnan(points)

    def nearness(point: Floats) -> Floats:
        gaps = np.nan_to_num(np.abs(points - point), nan=1)
        each = np.where(space.categorical, gaps < 1e-9, np.exp(-np.square(gaps / _WIDTH)))
        return each.mean(axis=1) + each.mean(axis=1) ** 4

    usual = np.mean(
        list(map(nearness, points[:_N_USUAL])), axis=0
    )  # Edges are always less crowded.

    def count(point: Floats) -> None:
        crowding[:] += nearness(point) - usual
        n_equal[:] += keys == point_keys(point[None])
        is_unused[np.abs(points - point) < 1e-9] = False

    n_equal += np.isin(keys, point_keys(known[:-_MOST_KNOWN]))
    for point in known[-_MOST_KNOWN:]:
        count(point)
    rows, chosen = [], []
    for _ in range(size):
        rows.append(row := np.lexsort((crowding, -is_unused.sum(axis=1), n_equal))[0])
        chosen.append(point := points[row].copy())
        for axis in np.flatnonzero(may_alter & is_unused.any(axis=0) & ~is_unused[row]):
            point[axis] = points[is_unused[:, axis].argmax(), axis]
        count(point)
    return np.array(rows), np.array(chosen)
