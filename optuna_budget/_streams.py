"""Random numbers that no objective shares."""

import numpy as np

from optuna_budget._arrays import Ints

# Users draw their data and noise from `default_rng(0)` or `default_rng([seed, trial.number])`. With
# the same stream, our choices and shuffles would depend on those draws, which biases every result.
_SPAWN_KEY = (0x6F62,)


def stream(*keys: int) -> np.random.Generator:
    """Return a generator seeded by `keys`, which are non-negative integers."""
    return np.random.default_rng(np.random.SeedSequence(keys, spawn_key=_SPAWN_KEY))


def sample(size: int, most: int, rng: np.random.Generator) -> Ints:
    """Return the numbers below `size`, or `most` of them at random."""
    return np.arange(size) if size <= most else rng.choice(size, most, replace=False)
