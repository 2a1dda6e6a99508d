"""Neighbours of a design: the default ones, and walks in the user's neighbourhood."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget._streams import stream
from optuna_budget.space.changing_ranges import folded
from optuna_budget.space.dimensions import Params, Space

Neighbourhood = Callable[[Params], Iterable[Params]]

_RADII = 0.02, 0.5  # The range of a random step's size, as a share of the parameter's range.
_APPROACH = 0.8  # A step of the descent goes at most this share of the way to a bound.
_AT_BOUND = 0.003  # Within this share of the range from a bound, the descent may step onto it.
_AXIS_STEP = 0.1  # The step of `axis_neighbours` (the published search), as a share of the range.
_RETURN_RADIUS = 0.02  # A move is tabu if it ends within this share of each range of a design left.


def sobol_point(dimension: int, index: int, entropy: int) -> Floats:
    """Return one point of a scrambled Sobol sequence."""
    return sobol_points(dimension, max(6, index.bit_length()), entropy)[index]


@lru_cache(maxsize=16)  # A priced start-up draws from twelve sequences.
def sobol_points(dimension: int, log_size: int, entropy: int) -> Floats:
    """Return the first `2 ** log_size` points of a scrambled Sobol sequence."""
    from scipy.stats import qmc

    return qmc.Sobol(dimension, rng=stream(entropy)).random_base2(log_size)


def random_neighbours(space: Space, centres: Floats, rng: np.random.Generator) -> Floats:
    """Return one neighbour of each centre: some coordinates moved, at one of many scales."""
    size, dimension = centres.shape
    centres = np.where(np.isnan(centres), rng.random(centres.shape), centres)
    moved = rng.random(centres.shape) < rng.uniform(0.1, 1, (size, 1))
    moved[np.arange(size), rng.integers(dimension, size=size)] = True
    low, high = np.log(_RADII)
    radii = np.exp(rng.uniform(low, high, (size, 1)))
    reach = np.maximum(radii, _cell_widths(space, centres) / 2)
    points = folded(centres + moved * reach * rng.standard_normal(centres.shape), 0, 1)
    redrawn = moved & (rng.random(centres.shape) < 0.35)
    choices = np.where(redrawn, rng.random(centres.shape), centres)
    return space.snap(np.where(space.categorical, choices, points))


def pool_points(
    space: Space,
    starts: Floats,
    current: Floats,
    leaders: Floats,
    good: Floats,
    score: Callable[[Floats], Floats],
    rng: np.random.Generator,
) -> Floats:
    """Return an iteration's candidates: the end of a descent from each start, and 120 more.

    Of those, 102 are neighbours of the best end, `current` and `leaders`, and 18 lie anywhere.
    Some steps are the difference of two `good` points. Those follow a slanted valley, off which
    nearly every random step falls.
    """
    summits = np.array([descend(space, start, score, rng) for start in starts])
    summit = summits[score(summits).argmin() if len(summits) > 1 else 0]
    centres = np.vstack(
        [np.tile(summit, (35, 1)), np.tile(current, (30, 1)), rng.choice(leaders, 12)]
    )
    anywhere = space.snap(rng.random((18, len(space))))
    differences = np.nan_to_num(rng.choice(good, 25) - rng.choice(good, 25)) * ~space.categorical
    along = space.snap(folded(summit + differences * rng.uniform(0.3, 1.5, (25, 1)), 0, 1))
    return np.vstack([summits, along, random_neighbours(space, centres, rng), anywhere])


def descend(
    space: Space, start: Floats, score: Callable[[Floats], Floats], rng: np.random.Generator
) -> Floats:
    """Return a point that scores no worse than `start`, by probing along each axis.

    All the improving probes are then combined, at several step lengths. Unlike a gradient, this
    serves integers and categories too.
    """
    point = space.snap(np.where(np.isnan(start), rng.random(len(start)), start))
    axes = np.arange(len(point))
    for radius in (0.15, 0.04):
        offsets = radius * rng.uniform(0.7, 1.4) * np.array([[-1], [-0.3], [0.3], [1]])
        reach = np.sign(offsets) * np.maximum(np.abs(offsets), _cell_widths(space, point))
        choices = (np.arange(4)[:, None] / 4 + rng.random(len(point))) % 1
        targets = _stepped(space, point, reach, choices)
        probes = np.tile(point, (4, len(point), 1))
        probes[:, axes, axes] = targets
        tried = np.vstack([point, probes.reshape(-1, len(point))])
        scores = score(tried)
        gains = scores[1:].reshape(4, -1) - scores[0]
        goal = np.where(gains.min(axis=0) < 0, targets[gains.argmin(axis=0), axes], point)
        lengths = np.array([[0.3], [0.6], [1], [1.6]])
        ends = _stepped(space, point, lengths * (goal - point), goal)
        finalists = np.vstack([tried[scores.argmin()], ends])
        point = finalists[score(finalists).argmin()]
    return point


def random_walk(
    neighbourhood: Neighbourhood, design: Params, n_steps: int, rng: np.random.Generator
) -> Params:
    """Return the end of a walk. It keeps every constraint that the neighbourhood keeps."""
    for _ in range(n_steps):
        options = list(neighbourhood(design))
        design = options[rng.integers(len(options))] if options else design
    return design


def walk_neighbours(
    space: Space,
    neighbourhood: Neighbourhood,
    origins: Sequence[Params],
    score: Callable[[Floats], Floats],
    rng: np.random.Generator,
) -> list[Params]:
    """Return designs that the user's neighbourhood reaches from the origins.

    These are direct neighbours, the ends of short random walks, and the path that descends the
    score from the first origin: the model may so take several steps for one evaluation.
    """

    def around(design: Params) -> list[Params]:
        options = list(neighbourhood(design))
        return [options[i] for i in rng.permutation(len(options))[:40]]

    found = [design for origin in origins for design in around(origin)]
    summit, height = origins[0], np.inf
    for _ in range(8):
        options = [summit, *around(summit)]
        scores = score(space.encode(options))
        if scores.min() >= height:
            break
        summit, height = options[scores.argmin()], scores.min()
        found.append(summit)
    for _ in range(3):
        design = summit
        for _ in range(5):
            found.append(design := random_walk(neighbourhood, design, 2, rng))
    return found


def axis_neighbours(space: Space, params: Params) -> list[Params]:
    """Return the designs one step away along one axis, and those with one other category."""
    point = space.encode([params])[0]
    reach = np.maximum(_AXIS_STEP, _cell_widths(space, point))
    sides = [space.decode(space.snap(point + sign * reach)) for sign in (-1, 1)]
    return [
        params | {d.name: value}
        for d in space.dimensions
        if d.name in sides[0]
        for value in d.choices or [side[d.name] for side in sides]
        if d.number(value) != d.number(params[d.name])
    ]


def returns(space: Space, neighbour: Params, moves: Sequence[tuple[Params, Params]]) -> bool:
    """Tell whether a neighbour is tabu by default: at or near a design that a recent move left."""
    points = np.nan_to_num(space.encode([neighbour, *(origin for origin, _ in moves)]), nan=-1)
    radius = np.where(space.steps > 0, 1e-9, _RETURN_RADIUS)
    return bool((np.abs(points[1:] - points[0]) < radius).all(axis=1).any())


def _stepped(space: Space, point: Floats, steps: Floats, choices: Floats) -> Floats:
    """Take steps and choices. Approach a continuous bound gradually: little is known there."""
    room = np.where(steps < 0, point, 1 - point)
    most = np.where(room > _AT_BOUND, _APPROACH * room, room)
    steps = np.where(space.steps > 0, steps, np.sign(steps) * np.minimum(np.abs(steps), most))
    return space.snap(np.where(space.categorical, choices, point + steps))


def _cell_widths(space: Space, points: Floats) -> Floats:
    return space.to_unit(space.to_numbers(points) + space.steps) - points
