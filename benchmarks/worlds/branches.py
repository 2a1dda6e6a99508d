"""A choice among model families, each with parameters of its own. A task is "nested" and a seed.

The best family is often the one that is worst until it is tuned.
"""

import zlib

import numpy as np
from optuna.distributions import CategoricalDistribution, FloatDistribution

from benchmarks.worlds.world import Distribution, Params, World, own_stream


def world(task: str) -> World:
    """Return a drawn problem. Its best family is "0", and its best mean is 0."""
    rng = np.random.default_rng(zlib.crc32(task.encode()))
    families = [str(family) for family in rng.permutation(rng.integers(3, 5))]
    space: dict[str, Distribution] = {"family": CategoricalDistribution(families)}
    conditions: dict[str, tuple[str, object]] = {}
    offsets, bowls = {}, {"shared": (rng.uniform(0.2, 0.8), 1.0)}
    space["shared"] = FloatDistribution(0, 1)
    for family in families:
        offsets["family", family] = 0.0 if family == "0" else rng.uniform(0.15, 0.5)
        size, steepness = rng.integers(1, 4), np.exp(rng.uniform(np.log(0.3), np.log(5)))
        if family == "0" and rng.random() < 0.7:
            size, steepness = rng.integers(2, 4), rng.uniform(3, 12)
        parents: list[tuple[str, object]] = [("family", family)] * size
        if rng.random() < 0.5:  # A further choice, with a parameter under one of its values.
            space[name := f"{family}-kind"] = CategoricalDistribution(["a", "b"])
            conditions[name], worse = ("family", family), str(rng.choice(["a", "b"]))
            offsets[name, worse] = rng.uniform(0.1, 0.5)
            parents.append((name, "a"))
        for index, parent in enumerate(parents):
            space[name := f"{family}-{index}"] = FloatDistribution(0, 1)
            conditions[name], bowls[name] = parent, (rng.uniform(0.1, 0.9), steepness)
    noise = np.exp(rng.uniform(np.log(0.02), np.log(0.15)))

    def truth(params: Params) -> float:
        squares = (w * (params[k] - at) ** 2 for k, (at, w) in bowls.items() if k in params)
        return float(sum(squares) + sum(offsets.get(pair, 0) for pair in params.items()))

    def run(params: Params, seed: int) -> float:
        return truth(params) + noise * own_stream(params, seed).normal()

    return World(space, run, truth, 0.0, conditions)
