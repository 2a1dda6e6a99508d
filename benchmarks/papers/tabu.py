"""Yu, Lahrichi and Matta (2022), section 5."""

import time
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from benchmarks.cache import cached
from benchmarks.papers import tabu_problems as problems
from benchmarks.papers.findings import Finding, figure, lower, rate
from benchmarks.simulators import flow_line, inventory, physicians
from optuna_budget.allocation.ocba import best_holding_ratios, ocba_ratios, tabu_ratios
from optuna_budget.search.tabu import Comparison, Rule, TabuSearch

# The means, best-known first; the tabu neighbours; the right (current, best-known).
INSTANCES = {
    "A1": (list(range(10)), [1, 2], (3, 0)),
    "A2": (list(range(10)), [3, 4], (1, 0)),
    "B1": ([1, 0, *range(2, 10)], [3, 4], (1, 1)),
    "B2": ([1, 0, *range(2, 10)], [1, 2], (1, 1)),
}
SINGLE_RULES: dict[str, Rule] = {
    "TS-OCBA": tabu_ratios,
    "Proposition 1": best_holding_ratios,
    "Proposition 2": lambda means, variances, tabu: ocba_ratios(means, variances),
    "equal": lambda means, variances, tabu: np.full(len(means), 1 / len(means)),
}
ALLOCATIONS = ("equal", "ocba", "ts-ocba")
_GRIDS = {
    "inventory": list(product((200, 250, 300), (10, 30, 50))),
    "flow line": list(product((50, 100, 150), (30, 50, 70))),
}
# Tables 3 and 4: the early iteration, then the mean gap and its deviation there and at 100.
_GAPS = {
    "inventory": (
        30,
        [(2.1, 3.1, 0.779, 1.2), (0.969, 1.7, 0.415, 0.57), (0.901, 1.6, 0.346, 0.48)],
    ),
    "flow line": (20, [(1.5, 2, 0.914, 1.1), (1.21, 1.7, 0.862, 1.3), (1, 1.5, 0.632, 1)]),
}
_RESAMPLED = "likely because we sample the best-known design again whenever it is a neighbour"
# Table 2: the optimum visited, ever best-known, and still best-known, by iteration 100.
_OPTIMUM_RATES = [(0.774, 0.05, 0.008), (0.982, 0.2, 0.056), (0.994, 0.572, 0.074)]


def correct_moves(instance: str, rule: str, deviation: float, runs: int) -> list[bool]:
    """Return whether each run of one iteration with 1,000 evaluations made the right move."""
    means, tabu, right = INSTANCES[instance]
    rng, hits = np.random.default_rng(0), []
    for _ in range(runs):
        comparison = Comparison(np.isin(np.arange(10), tabu), SINGLE_RULES[rule], 10, 1)
        for error in rng.normal(0, deviation, 1000).tolist():
            slot = comparison.choose()
            comparison.begin(slot)
            comparison.tally.add(slot, means[slot] + error)
        hits.append(comparison.move() == right)
    return hits


def _trace(search: TabuSearch[Any], evaluate: Callable[[Any], float], iterations: int) -> list[Any]:
    bests = []
    for _ in range(iterations):
        search.run_iteration(evaluate)
        bests.append(search.best)
    return bests


def tabu_run(problem: str, allocation: str, budget: int, length: int, seed: int) -> dict[str, Any]:
    """Return the best-known design's gap in percent at each iteration, and Table 2's events."""
    rng = np.random.default_rng([seed, budget, length])
    if problem == "flow line":
        search = TabuSearch[Any](
            problems.FLOW_LINE_START, problems.flow_line_settings(allocation, budget)
        )
        bests = _trace(search, lambda line: flow_line.simulate(line, length, rng), 100)
        top = flow_line.exact_throughput(flow_line.OPTIMUM)
        return {"gaps": [100 * (top / flow_line.exact_throughput(line) - 1) for line in bests]}
    search = TabuSearch[Any](
        problems.INVENTORY_START, problems.inventory_settings(allocation, budget)
    )
    bests = _trace(
        search, lambda policy: inventory.simulate(policy[0], policy[1], length, rng), 100
    )
    optimum = inventory.OPTIMUM
    return {
        "gaps": [
            100 * (inventory.exact_cost(*b) / inventory.exact_cost(*optimum) - 1) for b in bests
        ],
        "events": [optimum in search.path, optimum in bests, bests[-1] == optimum],
    }


def physician_run(allocation: str, iterations: int, seed: int) -> float:
    """Return the re-scored loss of the best-known schedule, for w = 0.5 and n = 2,000."""
    rng = np.random.default_rng(seed)
    search = TabuSearch(
        physicians.random_schedule(rng), problems.physician_settings(allocation, 2000)
    )
    best = _trace(search, lambda schedule: physicians.simulate(schedule, 0.5, rng), iterations)[-1]
    return float(np.mean([physicians.simulate(best, 0.5, rng) for _ in range(3000)]))


def decision_microseconds() -> float:
    """Return the processor time of one decision among 30 neighbours, its bookkeeping included."""
    comparison = Comparison(np.arange(31) % 7 == 1, tabu_ratios, 5, 1)
    errors, start = np.random.default_rng(0).normal(0, 6, 20_000).tolist(), time.process_time()
    for error in errors:
        slot = comparison.choose()
        comparison.begin(slot)
        comparison.tally.add(slot, slot + error)
    return (time.process_time() - start) / len(errors) * 1e6


def _single_iteration(quick: bool) -> list[Finding]:
    def misses(instance: str, rule: str, deviation: int) -> np.ndarray:
        return 1 - np.array(cached(correct_moves, instance, rule, deviation, 15 if quick else 100))

    found = [
        rate(
            "A1, Proposition 1 alone: correct moves",
            0.912,
            1 - misses("A1", "Proposition 1", 6),
            10_000,
        )
    ]
    for instance, deviation in product(INSTANCES, (6,) if quick else (6, 12)):
        ours, label = misses(instance, "TS-OCBA", deviation), f"{instance}, noise {deviation}"
        found.append(
            lower(
                f"{label}: fewer wrong moves than equal allocation",
                ours,
                misses(instance, "equal", deviation),
            )
        )
        if instance == "A1":
            found.append(
                lower(
                    f"{label}: fewer than Proposition 2 alone",
                    ours,
                    misses(instance, "Proposition 2", deviation),
                )
            )
        if instance == "B2":
            found.append(
                lower(
                    f"{label}: Proposition 2 alone makes fewer still",
                    misses(instance, "Proposition 2", deviation),
                    ours,
                )
            )
    return found


def _gap_curves(
    problem: str, allocation: str, cells: list[tuple[int, int]], runs: int
) -> np.ndarray:
    return np.array(
        [
            cached(tabu_run, problem, allocation, *cell, seed)["gaps"]
            for seed in range(runs)
            for cell in cells
        ]
    )


def findings(quick: bool) -> list[Finding]:
    """Check the figures of sections 5.1 to 5.4."""
    found = _single_iteration(quick)
    for problem, (early, printed) in _GAPS.items():
        for allocation, figures in list(zip(ALLOCATIONS, printed, strict=True))[2 * quick :]:
            gaps = _gap_curves(
                problem, allocation, _GRIDS[problem][:: 2 if quick else 1], 1 if quick else 5
            )
            for iteration, (mean, deviation) in zip(
                (early, 100), (figures[:2], figures[2:]), strict=True
            ):
                what = f"{problem}, {allocation}: gap in % at iteration {iteration}"
                # Few runs of so skewed a gap understate its spread, so the printed one is used too.
                found.append(
                    figure(
                        what,
                        mean,
                        gaps[:, iteration - 1],
                        deviation / len(gaps) ** 0.5 if quick else deviation / 4500**0.5,
                    )
                )
    for allocation, rates in zip(ALLOCATIONS, [] if quick else _OPTIMUM_RATES, strict=False):
        events = np.array(
            [cached(tabu_run, "inventory", allocation, 300, 10, s)["events"] for s in range(20)]
        )
        for label, theirs, hits in zip(
            ("visited", "ever best-known", "kept"), rates, events.T, strict=True
        ):
            row = rate(f"inventory, {allocation}: optimum {label}", theirs, hits, 500)
            found.append(row.explained(_RESAMPLED, 0, 0.5) if label == "ever best-known" else row)
    iterations, runs = (3, 2) if quick else (100, 3)
    losses = [
        [cached(physician_run, a, iterations, seed) for seed in range(runs)] for a in ALLOCATIONS
    ]
    return [
        *found,
        lower(
            "physicians (generated instance): TS-OCBA ends below equal",
            losses[2],
            losses[0],
            digits=1,
        ),
        lower(
            "physicians (generated instance): TS-OCBA ends below OCBA",
            losses[2],
            losses[1],
            digits=1,
        ),
    ]


def plot(axes: Axes) -> None:
    """Draw the best-known design's mean gap in both simulations."""
    for (problem, cells), style in zip(_GRIDS.items(), ("-", "--"), strict=True):
        for colour, allocation in enumerate(ALLOCATIONS):
            gaps = _gap_curves(problem, allocation, cells, 5).mean(axis=0)
            axes.semilogy(
                range(1, 101), gaps, style, color=f"C{colour}", label=f"{problem}, {allocation}"
            )
    axes.set(title="TS-OCBA: gap to the optimum, %", xlabel="iteration")
