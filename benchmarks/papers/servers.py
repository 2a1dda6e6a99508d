"""Lin, Matta and Du (2020), section 5.2: the server allocation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from benchmarks.cache import cached
from benchmarks.papers.baqm import draw_design
from benchmarks.papers.findings import Finding, estimate, figure, lower
from benchmarks.simulators import servers
from benchmarks.simulators.server_surface import lead_time_surface
from optuna_budget.search.baqm.design import QuantileDesign
from sklearn_ext import LowFidelityKMeans

_MODELS = {
    "Jackson": servers.jackson_time,
    "lone-order": servers.lone_order_time,
    "inverted": lambda designs: 50 - servers.jackson_time(designs),
}
_BUDGET = 800
_PAPERS_ERROR = 0.009  # Of each lead time: a 95% interval of 2% from ten replications.
_ROUGH = "with the paper's simulation error in each lead time"


@cache
def _surface(quick: bool) -> np.ndarray:
    hours, size = (10_000, 45) if quick else (400_000, 240)
    return np.array(cached(lead_time_surface, hours, size)["times"])


@cache
def _groups(model: str) -> list[np.ndarray]:
    clusterer = LowFidelityKMeans(4, models=[_MODELS[model]], random_state=0)
    labels = clusterer.fit_predict(servers.all_designs())
    return [np.flatnonzero(labels == label) for label in range(4)]


@cache
def _neighbours() -> list[list[int]]:
    designs, steps = servers.all_designs(), np.diff(np.eye(6, dtype=int), axis=0)
    row_of = {tuple(design): row for row, design in enumerate(designs.tolist())}
    moved = (designs[:, None] + np.vstack([steps, -steps])).tolist()
    return [[row_of[d] for d in map(tuple, around) if d in row_of] for around in moved]


def _first_design(
    model: str, size: int, times: np.ndarray, rng: np.random.Generator
) -> tuple[list[float], list[int]]:
    """Return BAQM's draws per group, and the rows that it drew."""
    groups, rows = _groups(model), []

    def draw(group: int) -> float:
        rows.append(int(groups[group][rng.integers(len(groups[group]))]))
        return times[rows[-1]]

    return draw_design(draw, 4, QuantileDesign(0.05, 2), size, rng)[:4], rows


def _rough(error: float, rng: np.random.Generator, quick: bool = False) -> np.ndarray:
    return _surface(quick) * (1 + error * rng.standard_normal(len(_surface(quick))))


def server_counts(model: str, error: float, runs: int) -> list[list[float]]:
    """Return the draws per group, per run."""
    rng = np.random.default_rng(0)
    times = _rough(error, rng)
    return [_first_design(model, 100, times, rng)[0] for _ in range(runs)]


def _evaluations(starts: list[int], times: Sequence[float], optimum: int) -> int:
    """Return the designs evaluated up to the optimum, descending from each start, best first."""
    seen, neighbours = set(starts), _neighbours()
    if optimum in seen:
        return starts.index(optimum) + 1
    for row in sorted(starts, key=times.__getitem__):
        while len(seen) < _BUDGET:
            for neighbour in neighbours[row]:
                seen.add(neighbour)
                if neighbour == optimum:
                    return len(seen)
            best = min(neighbours[row], key=times.__getitem__)
            if times[best] >= times[row]:
                break
            row = best
    return _BUDGET


def server_searches(error: float, seed: int, runs: int, quick: bool) -> list[list[int]]:
    """Return each run's evaluations from BAQM's and from uniform starts, on one surface."""
    rng = np.random.default_rng(seed)
    times = _rough(error, rng, quick)
    guided = [_first_design("Jackson", 20, times, rng)[1] for _ in range(runs)]
    uniform = rng.integers(len(times), size=(runs, 20)).tolist()
    search = partial(_evaluations, times=times.tolist(), optimum=int(times.argmin()))
    return [list(map(search, starts)) for starts in (guided, uniform)]


def _saved(needed: np.ndarray) -> np.ndarray:
    return 1 - np.median(needed[0], axis=-1) / np.median(needed[1], axis=-1)


def _saved_on_rough_surfaces() -> Finding:
    """The paper had one such surface, so its figure is held against the spread among ours."""
    saved = [
        _saved(np.array(cached(server_searches, _PAPERS_ERROR, s, 500, False))) for s in range(20)
    ]
    row = figure("", 0.29, saved, float(np.std(saved, ddof=1)))
    return replace(row, ours=f"{min(saved):.2f} to {max(saved):.2f} on 20 such surfaces")


def _draws(model: str, group: int, theirs: float, error: float = 0.0) -> Finding:
    draws = np.array(cached(server_counts, model, error, 400))[:, group]
    what = f"servers, {model} model: draws in group {group + 1}"
    return figure(what, theirs, draws, draws.std() / 100, 1)  # The paper made 10,000 runs.


def findings(quick: bool) -> list[Finding]:
    """Check the figures of section 5.2."""
    needed = np.array(cached(server_searches, 0, 0, 20 if quick else 5000, quick))
    found = [lower("servers: a local search needs fewer evaluations", needed[0], needed[1], 1)]
    if quick:  # The figures need the long simulations.
        return found
    copies = np.random.default_rng(0).integers(needed.shape[1], size=(200, needed.shape[1]))
    what, error = "servers: share of the median budget saved", _saved(needed[:, copies]).std()
    saved = estimate(what, 0.29, float(_saved(needed)), error, error, 2)
    found.append(saved.suspect(_ROUGH, _saved_on_rough_surfaces))
    for case in (("Jackson", 0, 88.8), ("inverted", 3, 88.8), ("lone-order", 0, 31)):
        check = partial(_draws, *case)
        found.append(check().suspect(_ROUGH, partial(check, error=_PAPERS_ERROR)))
    return found
