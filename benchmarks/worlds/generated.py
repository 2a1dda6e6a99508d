"""A new problem for every seed: its space, its surface and its noise are all drawn.

A task is a kind of surface and a seed, such as "rough 7". Every surface is 0 at its optimum.
"""

import math
import zlib
from collections.abc import Callable

import numpy as np
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from scipy.special import expit

from benchmarks.worlds.world import (
    Distribution,
    Params,
    World,
    from_unit,
    own_stream,
    positions,
    random_wave,
)

Rng = np.random.Generator
Surface = Callable[[np.ndarray], float]  # Of the offsets from the optimum, in the unit cube.
_STEPS = np.arange(1, 11) / 10


def _space(rng: Rng) -> tuple[dict[str, Distribution], dict[str, tuple[str, object]], Params]:
    """Return the parameters, their conditions, and the best design."""
    size, is_mixed = rng.choice([2, 3, 4, 5, 6, 8, 10, 15, 20]), rng.random() < 0.5
    space: dict[str, Distribution] = {}
    for name in (f"x{i}" for i in range(size)):
        kinds: list[Distribution] = [
            FloatDistribution(0, 1),
            FloatDistribution(1e-4, 1, log=True),
            IntDistribution(1, int(rng.choice([4, 10, 50]))),
            CategoricalDistribution(list("abcdef"[: rng.integers(2, 7)])),
        ]
        space[name] = kinds[rng.integers(4) * is_mixed]
    on_bound = rng.random(size) < rng.choice([0, 0, 0.4])
    units = np.where(on_bound, rng.integers(2, size=size), rng.uniform(0.1, 0.9, size))
    best = {name: from_unit(kind, u) for (name, kind), u in zip(space.items(), units, strict=True)}
    conditions: dict[str, tuple[str, object]] = {}
    parents = [name for name, kind in space.items() if isinstance(kind, CategoricalDistribution)]
    if parents and rng.random() < 0.5:
        for name in list(space)[list(space).index(parents[0]) + 1 :][:3]:
            conditions[name] = parents[0], best[parents[0]]
    return space, conditions, best


def best_places(task: str) -> dict[str, float]:
    """Return where each parameter's best value lies in its range, from 0 to 1."""
    space, _, best = _space(np.random.default_rng(zlib.crc32(task.encode())))
    return dict(zip(space, positions(space, best).tolist(), strict=True))


def _bowl(rng: Rng, size: int) -> Surface:
    """A squared distance that is skewed, perhaps rotated, and perhaps blind to some parameters."""
    matters = rng.permutation(size) < max(2, size * rng.choice([1, 1, 0.5, 0.25]))
    weights = matters * rng.permutation(np.geomspace(1, rng.choice([1, 0.1, 0.01]), size))
    turn = np.linalg.qr(np.eye(size) + rng.choice([0, 0.3, 3]) * rng.normal(size=(size, size)))[0]
    weights, skew = weights / weights.sum(), rng.normal(0, 0.8, size)
    return lambda z: 7 * float(weights @ np.square(turn @ (matters * z * np.exp(skew * z / 2))))


def _surface(kind: str, rng: Rng, size: int) -> Surface:
    bowl, a, b = _bowl(rng, size), rng.random(), rng.random()
    wave = random_wave(size, 60, int(rng.integers(2**31)))
    at_best, direction = wave(np.zeros(size)), rng.normal(size=size) / math.sqrt(size)
    others = [(_bowl(rng, size), rng.normal(0, 0.3, size), rng.uniform(0.1, 0.5)) for _ in range(3)]
    ripples, pairs = rng.uniform(10, 40, size), rng.permutation(size)[:6]

    def wells(z: np.ndarray) -> float:
        depths = ((1 - up) * math.exp(-2 * other(z - at)) for other, at, up in others)
        return 1 - max(math.exp(-(1 + 3 * a) * bowl(z)), *depths)

    def valley(z: np.ndarray) -> float:
        walls = np.square(z[pairs[1:]] - z[pairs[:-1]] - 2 * z[pairs[:-1]] ** 2).mean()
        return bowl(z) + (5 + 100 * a) * walls

    surfaces: dict[str, Surface] = {
        "smooth": lambda z: bowl(z) ** (0.5 + 0.7 * a),
        "steep": lambda z: math.expm1((1 + 3 * a) * math.log1p(4 * bowl(z))),
        "wells": wells,
        "valley": valley,
        "ripples": lambda z: bowl(z) ** 0.7 + (0.1 + a) * float(1 - np.cos(ripples * z).mean()),
        "rough": lambda z: bowl(z) ** 0.7 + (0.05 + 0.3 * a) * abs(wave(z) - at_best),
        "plateaus": lambda z: min(math.floor((4 + 12 * a) * math.sqrt(bowl(z))), 4 + 10 * a),
        # Most of the space learns nothing.
        "sparse": lambda z: math.tanh((2 + 4 * a) * bowl(z) + b * abs(wave(z) - at_best)) ** 2,
        "cliff": lambda z: bowl(z) if direction @ z < 0.02 + 0.2 * a else 10 ** (1 + 4 * b),
    }
    return surfaces[kind]


def _noise(rng: Rng) -> Callable[[Rng], float]:
    """Return a law with mean 0 and deviation 1."""
    sigma, side, rare = rng.uniform(0.5, 1.1), rng.choice([1, 1, -1]), rng.uniform(0.1, 0.5)
    spread = math.sqrt(math.expm1(sigma**2))
    laws: list[Callable[[Rng], float]] = [
        lambda r: r.normal(),
        lambda r: r.normal(),
        lambda r: r.normal(),
        lambda r: r.standard_t(3) / math.sqrt(3),
        lambda r: side * (r.lognormal(-(sigma**2) / 2, sigma) - 1) / spread,
        lambda r: 0.95 * ((r.random() < rare) - rare) / (rare - rare**2) ** 0.5 + r.normal(0, 0.31),
    ]
    return laws[rng.integers(len(laws))]


def world(task: str) -> World:
    """Return a drawn problem. The median design's mean is about 1 above the best."""
    kind, rng = task.split()[0], np.random.default_rng(zlib.crc32(task.encode()))
    space, conditions, best = _space(rng)
    size, centre = len(space), positions(space, best)
    surface = _surface("smooth" if kind in ("constrained", "failing") else kind, rng, size)
    # The offset of each choice of a category. An inactive parameter is a little off its best.
    offsets = {
        name: dict(zip(d.choices, rng.uniform(-0.6, 0.6, 6), strict=False)) | {best[name]: 0.0}
        for name, d in space.items()
        if isinstance(d, CategoricalDistribution)
    }

    def away(params: Params) -> np.ndarray:
        z = positions(space, params, np.nan) - centre
        z = np.array([offsets[k].get(params.get(k), d) if k in offsets else d
                      for k, d in zip(space, z, strict=True)])  # fmt: skip
        return np.nan_to_num(z, nan=0.15)

    blank = World(space, lambda *_: 0, lambda _: 0, conditions=conditions)
    sample = [surface(away(design)) for design in blank.random_designs(101, 0)]
    unit = 1.0 if kind == "cliff" else float(np.median(sample)) or 1.0
    law, size_of_noise = _noise(rng), math.exp(rng.uniform(math.log(0.01), math.log(0.5)))
    by_level, shared = rng.choice([0, 0, 0.5, 1, -0.5]), rng.choice([0, 0, 0, 0.5, 0.9])
    tilt = rng.normal(size=size) / math.sqrt(size) * rng.choice([0, 0, 2])
    edge, wave = rng.normal(size=size), random_wave(size, 4, int(rng.integers(2**31)))
    edge, shift = edge / np.linalg.norm(edge), rng.normal(0, 0.05, size)
    slow, late, other_metric = rng.choice([0, 0.5, 1.5]), rng.random() < 0.3, rng.random() < 0.3
    difficulty = rng.lognormal(0, 0.5, len(_STEPS))

    # The cost rises towards the optimum, falls towards it, or changes in some other direction.
    uphill = [centre - 0.5, 0.5 - centre, rng.normal(size=size)][int(task.split()[1]) % 3]
    uphill = uphill * (np.abs(uphill) >= np.sort(np.abs(uphill))[-min(size, 3)])
    uphill = 4 * uphill / (np.linalg.norm(uphill) or 1)

    def cheap(params: Params) -> float:
        return surface(away(params) - shift) / unit + 0.1 * wave(away(params))

    def related(params: Params, seed: int, noise: float = 1.0) -> float:
        mean = cheap(params)
        return 3 + 0.7 * (mean + noise * deviation(params, mean) * law(own_stream(params, seed)))

    def cost(params: Params, seed: int) -> float:
        luck = own_stream(params, seed + 3).normal(0, 0.1)
        return math.exp(uphill @ (positions(space, params) - 0.5) + luck)

    def truth(params: Params) -> float:
        z = away(params)
        return surface(z) / unit - 0.7 * float(edge @ z) * (kind == "constrained")

    def deviation(params: Params, mean: float) -> float:
        level = (0.2 + min(abs(mean), 1e3)) / 0.7
        return size_of_noise * level**by_level * math.exp(tilt @ away(params))

    def run(params: Params, seed: int) -> float:
        mean, own, z = truth(params), own_stream(params, seed), away(params)
        if kind == "cliff" and mean >= 10:
            return mean
        if kind == "failing" and own.random() < 0.05 + 0.9 * expit(30 * (edge @ z - 0.2)):
            return math.nan
        day = np.random.default_rng(seed)
        common = (day.normal() + day.normal(size=size) @ z / math.sqrt(size)) / 1.05
        return mean + deviation(params, mean) * (
            shared**0.5 * common + (1 - shared) ** 0.5 * law(own)
        )

    def curve(params: Params, seed: int) -> np.ndarray:
        """A run's noise shows from the start. Some designs start slowly, or collapse late."""
        mean, end, own = truth(params), run(params, seed), own_stream(params, seed + 1)
        speed, left = 4 * math.exp(slow * wave(away(params)) / 2), 1 - _STEPS
        wander = (own.normal(size=10).cumsum()[::-1] * (left > 0)) * deviation(params, mean) / 4
        reports = end + np.exp(-speed * _STEPS) - math.exp(-speed) + wander
        reports -= late * (left > 0.25) * 0.6 * mean * expit(10 * edge @ away(params))
        return np.arcsinh(3 * reports) + own.normal(0, 0.03, 10) if other_metric else reports

    def instances(params: Params, seed: int) -> np.ndarray:
        mean, own = truth(params), own_stream(params, seed)
        errors = [3 * deviation(params, mean) * law(own) for _ in difficulty]
        return (1 + mean) * difficulty / difficulty.mean() - 1 + errors

    def constraint(params: Params, seed: int | None) -> float:
        error = 0 if seed is None else own_stream(params, seed + 2).normal(0, size_of_noise / 2)
        return float(edge @ away(params) + error)

    return World(
        space,
        run,
        truth,
        0.0,
        conditions,
        shares_seeds=bool(shared),
        curve=curve,
        instances=instances,
        constraint=constraint if kind == "constrained" else None,
        penalty=3.0,
        cheap=cheap,
        rough=lambda params, seed: related(params, seed, 2.0),
        earlier=related,
        cost=cost,
    )
