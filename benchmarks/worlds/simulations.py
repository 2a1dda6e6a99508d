"""The papers' simulations. One seed gives related noise to different designs."""

from functools import cache

import numpy as np
from optuna.distributions import FloatDistribution, IntDistribution

from benchmarks.cache import cached
from benchmarks.simulators import flow_line, inventory, servers, transfer_line
from benchmarks.worlds.world import Params, World, own_stream


def _vector(params: Params) -> np.ndarray:
    return np.array([params[f"x{i}"] for i in range(len(params))])


def _inventory() -> World:
    """Twenty periods of an (s, S) policy. The cheap model is ten periods under one seed."""

    def policy(params: Params) -> tuple[int, int]:
        return min(params["reorder"], params["target"] - 1), params["target"]

    def run(params: Params, seed: int, periods: int = 20) -> float:
        return inventory.simulate(*policy(params), periods, np.random.default_rng(seed))

    return World(
        {"reorder": IntDistribution(20, 80), "target": IntDistribution(40, 100)},
        run,
        lambda params: inventory.exact_cost(*policy(params)),
        inventory.exact_cost(*inventory.OPTIMUM),
        shares_seeds=True,
        cheap=lambda params: run(params, 0, 10),
        rough=lambda params, seed: run(params, seed, 2),
    )


def _flow_line() -> World:
    """The time per job of three stations. The cheap model is that of the slowest."""

    def line(params: Params) -> flow_line.Line:
        first, room = params["rate1"], params["room"]
        second = min(params["rate2"], 19 - first)
        return first, second, 20 - first - second, room, 20 - room

    rate = IntDistribution(1, 18)
    return World(
        {"rate1": rate, "rate2": rate, "room": IntDistribution(1, 19)},
        lambda params, seed: flow_line.simulate(line(params), 50, np.random.default_rng(seed)),
        lambda params: 1 / flow_line.exact_throughput(line(params)),
        1 / flow_line.exact_throughput(flow_line.OPTIMUM),
        shares_seeds=True,
        cheap=lambda params: 1 / min(line(params)[:3]),
        rough=lambda params, seed: flow_line.simulate(line(params), 5, np.random.default_rng(seed)),
    )


def best_lead_time(n_runs: int) -> float:
    """Return the mean of so many runs of the best allocation of servers."""
    shops = (servers.Shop(1000, 2**41 + run) for run in range(n_runs))
    return float(np.mean([shop.lead_time(tuple(servers.OPTIMUM)) for shop in shops]))


def _servers() -> World:
    """Each station's share of a shop's spare servers. The cheap model is a Jackson network."""
    spare = sum(servers.OPTIMUM) - servers.LEAST.sum()

    def design(params: Params) -> np.ndarray:
        shares = _vector(params).cumsum() / _vector(params).sum()
        return servers.LEAST + np.diff(np.rint(shares * spare).astype(int), prepend=0)

    shops = [servers.Shop(1000, 2**40 + run) for run in range(100)]
    lead_time = cache(lambda counts: float(np.mean([shop.lead_time(counts) for shop in shops])))

    @cache
    def level() -> float:
        """The shared runs compare designs well. Their level is less sure than a long study's."""
        return cached(best_lead_time, 10_000) / lead_time(tuple(servers.OPTIMUM))

    return World(
        {f"x{i}": FloatDistribution(0.01, 1) for i in range(6)},
        lambda params, seed: servers.Shop(1000, seed).lead_time(tuple(design(params))),
        lambda params: level() * lead_time(tuple(design(params))),
        shares_seeds=True,
        rough=lambda params, seed: servers.Shop(100, seed).lead_time(tuple(design(params))),
        cheap=lambda params: servers.jackson_time(design(params)[None])[0],
    )


def _transfer_line() -> World:
    """Twelve buffers, measured to 5%. The cheap model takes each pair of stations alone."""

    def cost(params: Params) -> float:
        return transfer_line.cost(_vector(params).astype(float))

    def cheap(params: Params) -> float:
        buffers = _vector(params)
        return buffers.sum() + 5000 * max(0.83 - transfer_line.pairwise_throughput(buffers), 0)

    return World(
        {f"x{i}": IntDistribution(4, 120, log=True) for i in range(12)},
        lambda params, seed: cost(params) * own_stream(params, seed).normal(1, 0.05),
        cost,
        transfer_line.cost(transfer_line.BEST_BUFFERS),
        cheap=cheap,
        rough=lambda params, seed: cheap(params) * own_stream(params, seed).normal(1, 0.05),
    )


def world(task: str) -> World:
    """Return a simulation."""
    lines = {"flow-line": _flow_line, "transfer-line": _transfer_line}
    return (lines | {"inventory": _inventory, "servers": _servers})[task]()
