"""A BAQM design without Optuna."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget._checks import check_count
from optuna_budget._streams import stream
from optuna_budget.search.baqm.groups import Grouping, TableCells, call_draw
from optuna_budget.space.dimensions import Dimension, Space
from optuna_budget.tables.table import candidates_of


def initial_design(
    function: Callable[[Floats], float],
    bounds: Sequence[tuple[float, float]],
    size: int,
    *,
    alpha: float = 0.2,
    candidates: Any = None,
    groups: Any = None,
    seed: int | None = None,
    n_initial_draws: int = 3,
    step: int = 1,
    n_initial_groups: int | None = None,
) -> tuple[Floats, Floats]:
    """Evaluate a first population that is rich in low values of `function`.

    Example:
        >>> from scipy.optimize import differential_evolution, rosen
        >>> from optuna_budget import initial_design
        >>> bounds = [(-2, 2), (-2, 2)]
        >>> points, values = initial_design(rosen, bounds, 30, seed=0)
        >>> differential_evolution(rosen, bounds, init=points, rng=0).x.round(3)
        array([1., 1.])

    Args:
        function: Maps a vector to the value to minimise.
        bounds: The lowest and highest value of each coordinate.
        size: The number of evaluations. Fewer are made if the candidates run out.
        candidates: An array with a row per design.
        groups: As in `BAQMSampler`, but draw functions return vectors.

    The other arguments are those of `BAQMSampler`.

    Returns:
        The points, a row each in the order evaluated, and their values.
    """
    limits = np.asarray(bounds, dtype=float)
    if limits.ndim != 2 or limits.shape[1] != 2 or not (limits[:, 0] <= limits[:, 1]).all():
        raise ValueError("bounds must be one (low, high) pair per coordinate, with low <= high.")
    names = [f"x{axis:0{len(str(len(limits)))}}" for axis in range(len(limits))]
    space = Space(Dimension(name, *pair) for name, pair in zip(names, limits.tolist(), strict=True))

    def as_params(vector: Any) -> dict[str, float]:
        point = np.asarray(vector, dtype=float)
        if (
            point.shape != (len(names),)
            or not ((limits[:, 0] <= point) & (point <= limits[:, 1])).all()
        ):
            raise ValueError(f"The design {vector} is outside the bounds {limits.tolist()}.")
        return dict(zip(names, point.tolist(), strict=True))

    if candidates is not None:
        candidates = candidates_of([as_params(row) for row in np.asarray(candidates)])
    if isinstance(groups, (list, tuple)) and all(map(callable, groups)):
        groups = [lambda rng, draw=draw: as_params(call_draw(draw, rng)) for draw in groups]
    grouping = Grouping(
        check_count("size", size),
        alpha,
        candidates,
        groups,
        n_initial_draws,
        step,
        n_initial_groups,
    )
    rng = stream(int(np.random.default_rng(seed).integers(2**63)))
    cells = grouping.cells(space, int(rng.integers(2**31)))
    assert cells is not None
    points, values, drawn, cuts = (
        np.empty((size, len(names))),
        np.empty(size),
        np.empty(size, np.intp),
        None,
    )
    for index in range(size):
        if not cells.weights().any():
            return points[:index], values[:index]
        drawn[index], cuts = grouping.next_cell(cells, cuts, drawn[:index], values[:index], rng)
        draw = cells.draw(int(drawn[index]), index, rng)
        if isinstance(cells, TableCells) and draw.row is not None:
            cells.take(draw.row)
        points[index] = [draw.params[name] for name in names]
        values[index] = function(points[index].copy())
    return points, values
