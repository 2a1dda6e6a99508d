"""A case, which is one run's world and seed."""

import importlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from benchmarks.worlds.world import World


class Case(NamedTuple):
    """All that a run depends on, beside its method."""

    family: str
    task: str
    seed: int
    budgets: tuple[int, ...]  # The numbers of whole runs after which the answer is scored.
    pruner: str = ""
    source: str = ""  # For a reading: the sampler that made the study.
    # What a job varies: the kind of guide; or "costs", to count the budget in.
    variant: str = ""


@lru_cache(maxsize=16)
def load(family: str, task: str) -> World:
    """Return a world, or raise `Unavailable`."""
    return importlib.import_module(f"benchmarks.worlds.{family}").world(task)


def typical_loss(family: str, task: str) -> float:
    """Return the true loss of the median random design, which with the optimum scales a regret."""
    world = load(family, task)
    designs = world.random_designs(21 if world.optimum is None else 257, 0)
    return float(np.median([world.score(design) for design in designs]))


def typical_cost(family: str, task: str) -> float:
    """Return the mean cost of a random design, which is the unit of a budget of costs."""
    world = load(family, task)
    assert world.cost is not None
    return float(np.mean([world.cost(each, 0) for each in world.random_designs(200, 0)]))
