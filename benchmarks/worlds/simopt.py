"""Problems of the SimOpt library, at its defaults."""

import os
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from optuna.distributions import FloatDistribution, IntDistribution

from benchmarks.cache import cached
from benchmarks.worlds.world import Distribution, Params, Unavailable, World

os.environ.setdefault("MRG32K3A_BACKEND", "rust")  # SimOpt's own random streams, compiled.

# Each one's ranges, where integers make an integer parameter, and the replications that score it.
_TASKS: dict[str, tuple[list[tuple[Any, Any]], int]] = {
    "MM1": ([(0.1, 10.0)], 100),
    "DUALSOURCING": ([(30, 70), (70, 160)], 100),
    "RMITD": ([(0, 200)] * 3, 4000),
    "AMBULANCE": ([(0.0, 20.0)] * 4, 200),
    "TANDEM": ([(1.1, 5.0)] * 12, 1000),
    "SAN": ([(0.01, 10.0)] * 13, 2000),
    "FACSIZE": ([(0.0, 600.0)] * 3, 5000),
}
_PENALTY = 2000.0  # Per unit of FACSIZE's constraint: about twice what breaking it saves.


def problem_class(task: str) -> Any:
    """Return SimOpt's class for a task."""
    try:
        from simopt.models import ambulance, dualsourcing, facilitysizing, mm1queue, rmitd, san

        from benchmarks.worlds.tandem import Tandem
    except ImportError:
        raise Unavailable("install simoptlib") from None
    return {
        "MM1": mm1queue.MM1MinMeanSojournTime,
        "DUALSOURCING": dualsourcing.DualSourcingMinCost,
        "RMITD": rmitd.RMITDMaxRevenue,
        "AMBULANCE": ambulance.AmbulanceMinAvgResponse,
        "TANDEM": Tandem,
        "SAN": san.SANLongestPath,
        "FACSIZE": facilitysizing.FacilitySizingTotalCost,
    }[task]


@lru_cache(1)
def _problem(task: str) -> Any:
    return problem_class(task)()


@lru_cache(1)
def simulated(task: str, x: Sequence[float], stream: int, first: int, size: int) -> list[float]:
    """Return the mean loss and constraint of a stream's replications, from the `first` on."""
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution

    problem = _problem(task)
    solution = Solution(x, problem)
    rngs = [MRG32k3a(s_ss_sss_index=[stream, i, first]) for i in range(problem.model.n_rngs)]
    solution.attach_rngs(rngs, copy=False)
    problem.simulate(solution, size)
    limit = solution.stoch_constraints_mean[0] if problem.n_stochastic_constraints else 0
    return [float(-problem.minmax[0] * solution.objectives_mean[0]), float(limit)]


def world(task: str) -> World:
    """Return a problem. Stream 0 is the one that SimOpt keeps for scoring."""
    ranges, n_scoring = _TASKS[task]
    space: dict[str, Distribution] = {
        f"x{i}": (IntDistribution if isinstance(low, int) else FloatDistribution)(low, high)
        for i, (low, high) in enumerate(ranges)
    }

    def outputs(params: Params, seed: int | None) -> list[float]:
        x = tuple(params[name] for name in space)
        if seed is None:
            return cached(simulated, task, x, 0, 0, n_scoring)
        return simulated(task, x, 3, seed, 1)

    is_limited = _problem(task).n_stochastic_constraints
    return World(
        space,
        lambda params, seed: outputs(params, seed)[0],
        lambda params: outputs(params, None)[0],
        shares_seeds=True,
        constraint=(lambda params, seed: outputs(params, seed)[1]) if is_limited else None,
        penalty=_PENALTY,
    )
