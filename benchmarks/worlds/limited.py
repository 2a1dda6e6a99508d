"""The cheapest design that meets a noisy limit. A task is a kind of problem and a seed."""

import heapq
import itertools
import math
import zlib

import numpy as np
from optuna.distributions import IntDistribution
from scipy.stats import poisson

from benchmarks.worlds.world import Distribution, Params, World

_N_CUSTOMERS, _N_DAYS = 150, 20  # In one run.
_PENALTY = 1.0  # A limit that is missed by a tenth costs this times a tenth of the best design.


def _in_system(load: float, servers: int) -> np.ndarray:
    """Return the steady-state chances of 0, 1, 2... customers at an M/M/c station."""
    weights = np.append(1, np.cumprod(load / np.arange(1, 400).clip(max=servers)))
    return weights / weights.sum()


def _mean_wait(load: float, servers: int) -> float:
    """Customers arrive at a rate of 1, so the mean queue is also the mean wait (Little)."""
    chances = _in_system(load, servers)
    return float(chances @ (np.arange(len(chances)) - servers).clip(0))


def _simulated_wait(load: float, servers: int, rng: np.random.Generator) -> float:
    """The first customer meets the steady state, so the mean of a run is exactly `_mean_wait`."""
    arrivals = np.append(0, rng.exponential(size=_N_CUSTOMERS - 1).cumsum())
    works, ahead = rng.exponential(load, _N_CUSTOMERS), rng.random()
    n_ahead = int(_in_system(load, servers).cumsum().searchsorted(ahead))
    free, total = [0.0] * servers, 0.0
    for work in rng.exponential(load, n_ahead).tolist():
        heapq.heapreplace(free, free[0] + work)
    for arrival, work in zip(arrivals.tolist(), works.tolist(), strict=True):
        total += (wait := max(free[0] - arrival, 0))
        heapq.heapreplace(free, arrival + wait + work)
    return total / _N_CUSTOMERS


def _staffing(rng: np.random.Generator) -> World:
    """The exact wages of two to four desks, under a limit on the mean wait."""
    size = rng.integers(2, 5)
    loads, wages = rng.uniform(1.5, 7, size), rng.integers(2, 9, size) * 10
    ranges = [range(least := math.ceil(load / 0.9), least + 8) for load in loads]
    waits = [{n: _mean_wait(load, n) for n in own} for load, own in zip(loads, ranges, strict=True)]
    limit = size * math.exp(rng.uniform(math.log(0.1), math.log(0.8)))
    space: dict[str, Distribution] = {
        f"desk{i}": IntDistribution(own[0], own[-1]) for i, own in enumerate(ranges)
    }

    def cost(params: Params, seed: int = 0) -> float:
        return float(wages @ [params[name] for name in space])

    def excess(params: Params, seed: int | None) -> float:
        desks = enumerate(params[name] for name in space)
        if seed is None:
            return sum(waits[i][n] for i, n in desks) / limit - 1
        runs = (_simulated_wait(loads[i], n, np.random.default_rng([seed, i])) for i, n in desks)
        return sum(runs) / limit - 1

    designs = (dict(zip(space, staff, strict=True)) for staff in itertools.product(*ranges))
    best = min(cost(design) for design in designs if excess(design, None) <= 0)
    shares = bool(rng.integers(2))
    return World(
        space, cost, cost, best, shares_seeds=shares, constraint=excess, penalty=_PENALTY * best
    )


def _stocking(rng: np.random.Generator) -> World:
    """What is left over of two or three goods, under a limit on the share of demand unmet."""
    size = rng.integers(2, 4)
    demands, prices = rng.uniform(5, 30, size), rng.uniform(1, 5, size)
    counts, allowed = np.arange(150), rng.choice([0.02, 0.05, 0.1])
    chances = poisson.pmf(counts, demands[:, None])
    unmet = chances @ (counts[:, None] - counts).clip(0)  # By good and stock.
    ranges = [range(int(demand / 2), int(2 * demand) + 3) for demand in demands]
    space: dict[str, Distribution] = {
        f"stock{i}": IntDistribution(own[0], own[-1]) for i, own in enumerate(ranges)
    }

    def figures(stocks: np.ndarray, seed: int | None) -> tuple[np.ndarray, np.ndarray]:
        sold, short = demands, unmet[np.arange(size), stocks]
        if seed is not None:
            days = np.random.default_rng(seed).poisson(demands, (_N_DAYS, size))
            sold, short = days.mean(axis=0), (days - stocks).clip(0).mean(axis=0)
        return (stocks - sold + short) @ prices, short.sum(axis=-1) / demands.sum() / allowed - 1

    def of(params: Params, seed: int | None, place: int) -> float:
        return float(figures(np.array([params[name] for name in space]), seed)[place])

    costs, excesses = figures(np.array(list(itertools.product(*ranges))), None)
    return World(
        space,
        lambda params, seed: of(params, seed, 0),
        lambda params: of(params, None, 0),
        best := float(costs[excesses <= 0].min()),
        shares_seeds=bool(rng.integers(2)),
        constraint=lambda params, seed: of(params, seed, 1),
        penalty=_PENALTY * best,
    )


def world(task: str) -> World:
    """Return a drawn "staffing" or "stocking" problem. Its constraint is a share of the limit."""
    rng = np.random.default_rng(zlib.crc32(task.encode()))
    return {"staffing": _staffing, "stocking": _stocking}[task.split()[0]](rng)
