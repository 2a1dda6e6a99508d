"""Random numbers that no objective shares."""

import numpy as np

# Objectives often draw their noise from `default_rng([seed, trial.number])`. With the same stream,
# a sampler's choices would depend on the noise to come, which biases every estimate.
_SPAWN_KEY = (0x6F62,)


def stream(*keys: int) -> np.random.Generator:
    """Return a generator seeded by `keys`, which are non-negative integers."""
    return np.random.default_rng(np.random.SeedSequence(keys, spawn_key=_SPAWN_KEY))
