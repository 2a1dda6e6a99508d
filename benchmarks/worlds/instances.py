"""Real tables of candidates' scores on instances. A task is a table, and a seed that draws 30."""

import numpy as np
import pandas
from optuna.distributions import CategoricalDistribution

from benchmarks.worlds.world import World, data_file

_HOW = "pass --data a folder with the tables of scores, as docs/benchmarks.md describes"
_MOST_CANDIDATES = 30


def world(task: str) -> World:
    """Return a table, with its scores negated."""
    name, seed = task.split()
    scores = pandas.read_csv(data_file(name, _HOW), index_col=0).to_numpy(float).T
    losses = -np.random.default_rng(int(seed)).permutation(scores)[:_MOST_CANDIDATES]
    means = losses.mean(axis=1)
    return World(
        {"candidate": CategoricalDistribution(range(len(losses)))},
        lambda params, seed: float(losses[params["candidate"], seed % losses.shape[1]]),
        lambda params: float(means[params["candidate"]]),
        float(means.min()),
        instances=lambda params, seed: losses[params["candidate"]],
    )
