"""Lin, Matta and Du (2020), section 5: the transfer line and the server allocation."""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from scipy.special import comb

from benchmarks.cache import cached
from benchmarks.papers.findings import Finding, figure, lower
from benchmarks.simulators import servers, transfer_line
from optuna_budget import initial_design
from optuna_budget.search.baqm import QuantileDesign
from sklearn_ext import LowFidelityKMeans

_TOTALS = {
    2: [36, 401],
    10: [36, 109, 182, 255, 328, 401],
    16: [36, 82, 127, 173, 219, 264, 310, 355, 401],
}
_MODELS = {
    "Jackson": servers.jackson_time,
    "lone-order": servers.lone_order_time,
    "inverted": lambda designs: 50 - servers.jackson_time(designs),
}


def _buffers(low: int, high: int, shaped: bool, rng: np.random.Generator) -> np.ndarray:
    """Draw from one of Appendix C's groups. Each buffer has 3 places, and shares the rest."""
    ways = comb(np.arange(low, high) - 25, 11)
    spare = int(rng.choice(np.arange(low, high), p=ways / ways.sum())) - 36
    if not shaped:
        bars = np.sort(rng.choice(spare + 11, 11, replace=False))
        return 2 + np.diff(bars, prepend=-1, append=spare + 11)
    need = 2 / (transfer_line.AVAILABILITY[:-1] + transfer_line.AVAILABILITY[1:])
    contrast = rng.uniform(1, 16)
    weights = (need - (contrast * need.min() - need.max()) / (contrast - 1)) * rng.uniform(
        0.9, 1.1, 12
    )
    sizes = np.floor(spare * weights / weights.sum()).astype(int)
    return 3 + sizes + rng.multinomial(spare - sizes.sum(), np.full(12, 1 / 12))


def genetic_search(n_groups: int, runs: int) -> list[list[float]]:
    """Return the best cost in each of 20 generations, per run. One group is uniform sampling."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.operators.repair.rounding import RoundingRepair
    from pymoo.problems.functional import FunctionalProblem

    groups = [partial(_buffers, 36, 401, False)]
    if n_groups > 1:
        groups = [
            partial(_buffers, *span, shaped)
            for shaped in (True, False)
            for span in pairwise(_TOTALS[n_groups])
        ]
    curves = []
    for seed in range(runs):
        first, _ = initial_design(
            transfer_line.cost, [(3, 367)] * 12, 50, alpha=0.2, groups=groups, seed=seed
        )
        search = GA(50, sampling=first, repair=RoundingRepair())
        search.setup(FunctionalProblem(12, transfer_line.cost, xl=3, xu=367), seed=seed)
        curve = []
        for _ in range(20):
            search.next()
            curve.append(float(search.pop.get("F").min()))
        curves.append(curve)
    return curves


@cache
def _lead_time(hours: int) -> Callable[[tuple[int, ...]], float]:
    return cache(servers.Shop(hours, seed=0).lead_time)


@cache
def _groups(model: str) -> list[np.ndarray]:
    designs = servers.all_designs()
    labels = LowFidelityKMeans(4, models=[_MODELS[model]], random_state=0).fit_predict(designs)
    return [designs[labels == label] for label in range(4)]


def _first_designs(
    model: str, size: int, hours: int, rng: np.random.Generator
) -> tuple[np.ndarray, list[tuple[int, ...]]]:
    groups, values, designs = np.zeros(size, np.intp), np.zeros(size), []
    for i in range(size):
        groups[i] = QuantileDesign(0.05, 2).choose(groups[:i], values[:i], np.ones(4, bool))
        designs.append(tuple(rng.choice(_groups(model)[groups[i]]).tolist()))
        values[i] = _lead_time(hours)(designs[-1])
    return groups, designs


def server_draws(model: str, hours: int, runs: int) -> list[list[int]]:
    """Return the draws per group, per run."""
    rng = np.random.default_rng(0)
    return [np.bincount(_first_designs(model, 100, hours, rng)[0]).tolist() for _ in range(runs)]


def _local_search(
    starts: list[tuple[int, ...]], loss: Callable[[tuple[int, ...]], float]
) -> list[float]:
    """Return the losses in the order evaluated, descending from the best start, then the next."""
    seen = {design: loss(design) for design in starts}
    steps = [
        sign * (np.eye(6, dtype=int)[i] - np.eye(6, dtype=int)[i + 1])
        for i in range(5)
        for sign in (1, -1)
    ]
    for design in sorted(starts, key=loss):
        while len(seen) < 150:
            around = [
                tuple(moved.tolist())
                for step in steps
                if ((moved := design + step) >= servers.LEAST).all()
            ]
            seen |= {neighbour: loss(neighbour) for neighbour in around}
            if min(map(loss, around)) >= loss(design):
                break
            design = min(around, key=loss)
    return list(seen.values())


def server_search(hours: int, runs: int) -> list[list[int]]:
    """Return the evaluations that reach the best design known, from BAQM and uniform starts."""
    rng, loss, designs = np.random.default_rng(0), _lead_time(hours), servers.all_designs()
    starts = [_first_designs("Jackson", 20, hours, rng)[1] for _ in range(runs)]
    starts += [list(map(tuple, rng.choice(designs, 20).tolist())) for _ in range(runs)]
    traces = [_local_search(first, loss) for first in starts]
    best = min(map(min, traces))
    needed = [trace.index(best) + 1 if best in trace else 150 for trace in traces]
    return [needed[:runs], needed[runs:]]


def findings(quick: bool) -> list[Finding]:
    """Check the claims of sections 5.1 and 5.2."""
    runs, hours = (3, 3000) if quick else (20, 10_000)
    last = {n: np.array(cached(genetic_search, n, runs))[:, -1] for n in (1, 2, 10, 16)}
    draws = {
        model: np.array(cached(server_draws, model, hours, max(runs // 2, 2))) for model in _MODELS
    }
    guided, uniform = np.array(cached(server_search, hours, 2 * runs))
    rng = np.random.default_rng(0)
    medians = [
        np.median(rng.choice(sample, (1000, len(sample))), axis=1) for sample in (guided, uniform)
    ]
    saved, error = 1 - np.median(guided) / np.median(uniform), np.std(medians[0] / medians[1])
    cause = "likely the groups: ours are quarters by rank, and a short simulation blurs them"
    return [
        lower("transfer line, generation 20: 2 groups beat a uniform start", last[2], last[1], 1),
        lower("10 groups beat 2", last[10], last[2], 1),
        lower("10 groups beat 16", last[10], last[16], 1),
        *(
            figure(
                f"servers, {model} model: draws in the best group",
                88.8,
                draws[model][:, group],
                digits=1,
            ).explained(cause, -30, 0)
            for model, group in (("Jackson", 0), ("inverted", 3))
        ),
        figure(
            "servers, lone-order model: draws in the first group",
            31,
            draws["lone-order"][:, 0],
            digits=1,
        ).explained(
            "the paper gives this model in words only, and ours is likely more telling", 0, 35
        ),
        # Two points with this mean and standard error stand for the bootstrap.
        figure(
            "servers: local search budget saved", 0.29, [saved - error, saved + error], digits=2
        ),
    ]


def plot(axes: Axes) -> None:
    """Draw the genetic algorithm's progress from each start."""
    for n_groups in (1, 2, 10, 16):
        label = f"{n_groups} groups" if n_groups > 1 else "uniform"
        axes.plot(range(1, 21), np.mean(cached(genetic_search, n_groups, 20), axis=0), label=label)
    axes.set(title="BAQM: transfer line, best cost", xlabel="generation", xticks=[1, 5, 10, 15, 20])
