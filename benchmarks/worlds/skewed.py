"""Generated smooth surfaces whose noise has a long tail of bad runs. A task is a law and a seed."""

import math
import zlib

import numpy as np

from benchmarks.worlds import generated
from benchmarks.worlds.world import Params, World, own_stream


def world(task: str) -> World:
    """Return a drawn problem with "lognormal" noise, or with "rare" bad runs."""
    law, seed = task.split()
    surface, rng = (
        generated.world(f"smooth {seed}"),
        np.random.default_rng(zlib.crc32(task.encode())),
    )
    sigma, rate = rng.uniform(0.5, 1.2), rng.uniform(0.03, 0.15)
    size, growth = math.exp(rng.uniform(math.log(0.05), math.log(0.5))), rng.choice([0, 1])

    def run(params: Params, seed: int) -> float:
        mean, own = surface.truth(params), own_stream(params, seed)
        if law == "lognormal":
            error = own.lognormal(-(sigma**2) / 2, sigma) - 1
        else:  # A bad run lags by about ten deviations of the others.
            error = 3 * ((own.random() < rate) * own.gamma(4, 1 / 4) - rate) + own.normal(0, 0.3)
        return mean + size * (1 + growth * mean) * error

    return World(surface.space, run, surface.truth, 0.0, surface.conditions)
