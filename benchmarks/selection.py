"""`OCBASampler`'s procedure: its budgets, its rivals in sim-tools, and its stated probability."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from benchmarks.cache import run_all
from benchmarks.papers.ranking import (
    BUDGETS_FOR_95,
    DEVIATIONS,
    MEANS,
    TRUE_RANKING,
    ranking_curves,
)
from benchmarks.statistics import table, with_interval
from optuna_budget.evidence.ledger import Ledger, Run
from optuna_budget.search.ranking.top import TopRanking
from optuna_budget.selection.by_replication import Replications

# Means, deviations and a budget. The means are positive, as sim-tools' variances need.
_PROBLEMS = {
    "10 equal steps": (100 + np.arange(10.0), np.full(10, 6.0), 600),
    "10, unequal noise": (100 + np.arange(10.0), np.linspace(9, 3, 10), 600),
    "30 equal steps": (100 + np.arange(30.0), np.full(30, 6.0), 900),
}

# Six designs' deviations; the sigma of a lognormal, or 0 for normal noise; the correlation.
_NOISES = {
    "normal": (np.ones(6), 0.0, 0.0),
    "tenfold unequal, best is noisiest": (np.geomspace(3, 0.3, 6), 0.0, 0.0),
    "tenfold unequal, best is calmest": (np.geomspace(0.3, 3, 6), 0.0, 0.0),
    "skewness 1.8": (np.ones(6), 0.5, 0.0),
    "skewness 6": (np.ones(6), 1.0, 0.0),
    "skewness 6, best is noisiest": (np.geomspace(3, 0.3, 6), 1.0, 0.0),
    "shared, correlation 0.9": (np.full(6, 2.0), 0.0, 0.9),
}
_BATCH, _PAIRING_BUDGET, _LOOKS = 5, 600, (30, 60, 120)


class _Model:
    """A problem as sim-tools wants it."""

    def __init__(self, means: np.ndarray, deviations: np.ndarray, rng: np.random.Generator) -> None:
        self._means, self._deviations, self._rng = means, deviations, rng

    def register_observer(self, observer: Any) -> None:
        self._observer = observer

    def draw(self, design: int) -> float:
        return self._rng.normal(self._means[design], self._deviations[design])

    def simulate(self, design: int) -> None:
        self._observer.feedback(self, design, self.draw(design))


def selections(method: str, name: str, m: int, runs: int) -> list[bool]:
    """Return whether each run found the best m, in any order."""
    from sim_tools.ovs.fixed_budget import OCBA, OCBAM

    means, deviations, budget = _PROBLEMS[name]
    rng, hits = np.random.default_rng(0), []
    for _ in range(runs):
        order = rng.permutation(len(means))
        model = _Model(means[order], deviations[order], rng)
        if method == "sim-tools":
            search = (
                OCBA(model, len(means), budget, 10)
                if m == 1
                else OCBAM(model, len(means), budget, 10, m=m)
            )
            top = np.atleast_1d(search.solve())
        else:
            ranking = TopRanking(len(means), m, 5)
            for _ in range(budget // 5):
                design = ranking.choose()
                ranking.begin(design, 5)
                ranking.losses.add_many(design, np.array([model.draw(design) for _ in range(5)]))
            top = ranking.top()
        hits.append(sorted(order[top].tolist()) == list(range(m)))
    return hits


def stated_probabilities(scenario: int, runs: int) -> list[list[float]]:
    """Return pairs of the probability that `rank` states and whether its ranking was right."""
    rng, pairs = np.random.default_rng(scenario), []
    for _ in range(runs):
        ranking, ledger = TopRanking(20, 5, 5), Ledger()
        for spent in range(10, 4001, 10):
            design = ranking.choose()
            ranking.begin(design, 10)
            for loss, *limits in (
                MEANS[design] + DEVIATIONS[scenario] * rng.standard_normal((10, 3))
            ).tolist():
                ranking.tell(design, loss, constraints := dict(zip("12", limits, strict=True)))
                ledger.add(len(ledger), {"design": design}, loss, constraints)
            if spent in (500, 1000, 2000, 4000):
                stated = Replications(ledger, range(20)).probability_correct(5, 0)
                pairs.append([stated, ranking.top().tolist() == TRUE_RANKING])
    return pairs


def _correlated(rng: np.random.Generator, size: int, n_seeds: int, correlation: float) -> Any:
    """Return standard normal noise, a row per design and a column per seed."""
    shared, own = rng.standard_normal(n_seeds), rng.standard_normal((size, n_seeds))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own


def _batches(
    ranking: TopRanking, values: Any, paired: bool
) -> Iterator[list[tuple[int, int | None, float]]]:
    """Spend as many replications as there are seeds. Yield each batch's design, seed and value."""
    for _ in range(values.shape[1] // _BATCH):
        design = ranking.choose()
        first = int(ranking.losses.attempts[design])
        ranking.begin(design, _BATCH)
        seeds = range(first, first + _BATCH)
        batch = [(design, seed if paired else None, values.item(design, seed)) for seed in seeds]
        for _, seed, value in batch:
            ranking.tell(design, value, {}, seed)
        yield batch


def pairing_curve(correlation: float, m: int, paired: bool, runs: int) -> list[float]:
    """Return the share of right rankings after every second batch."""
    rng, hits = np.random.default_rng([1, m]), []
    for _ in range(runs):
        values = np.arange(10)[:, None] + 4 * _correlated(rng, 10, _PAIRING_BUDGET, correlation)
        order, ranking = rng.permutation(10), TopRanking(10, m, 5)
        batches = enumerate(_batches(ranking, values[order], paired))
        hits.append([order[ranking.top()].tolist() == [*range(m)] for i, _ in batches if i % 2])
    return np.mean(hits, axis=0).tolist()


def pairing_stops(correlation: float, paired: bool, runs: int) -> list[list[int]]:
    """Return when each run first stated 95% for its winner, and whether that was the best."""
    rng, rows = np.random.default_rng(3), []
    for _ in range(runs):
        values = np.arange(10)[:, None] + 4 * _correlated(rng, 10, 5 * _PAIRING_BUDGET, correlation)
        ranking, ledger, look = TopRanking(10, 1, 5), Ledger(), 50.0
        for batch in _batches(ranking, values, paired):
            for design, seed, value in batch:
                ledger.add(len(ledger), {"design": design}, value, {}, Run(seed))
            if len(ledger) >= look:
                look = 1.1 * len(ledger)
                if Replications(ledger, range(10)).probability_correct(1, 0) >= 0.95:
                    break
        rows.append([len(ledger), int(ranking.top()[0] == 0)])
    return rows


def replication_intervals(name: str, runs: int) -> list[list[float]]:
    """Return, per look, whether the winner's interval held; then the stated and the true rate."""
    (deviations, sigma, correlation), means = _NOISES[name], 0.4 * np.arange(6)
    rng, rows = np.random.default_rng(2), []
    for _ in range(runs):
        noise = _correlated(rng, 6, _LOOKS[-1], correlation)
        if sigma:
            noise = np.expm1(sigma * noise - sigma**2 / 2) / np.sqrt(np.expm1(sigma**2))
        ledger, row = Ledger(), []
        for batch in _batches(TopRanking(6, 1, 5), (means + deviations * noise.T).T, True):
            for design, seed, value in batch:
                ledger.add(len(ledger), {"design": design}, value, {}, Run(seed))
            if len(ledger) in _LOOKS:
                judge = Replications(ledger, range(6))
                best = judge.verdicts(1, 0.95)[0]
                row.append(float(best.loss.low < means[best.design] < best.loss.high))
        rows.append([*row, judge.probability_correct(1, 0), float(best.design == 0)])
    return rows


def _budget_for(rate: float, curve: list[float]) -> float:
    """Return the replications at which a curve, made monotone, reaches the rate."""
    reached = np.flatnonzero(isotonic_regression(curve).x >= rate)
    return 2 * _BATCH * (reached[0] + 1) if len(reached) else np.inf


def noise_tables(runs: int, n_jobs: int) -> dict[str, str]:
    """Return what pairing saves, and how often the intervals hold."""
    savings = []
    for m, correlation in ((m, c) for m in (1, 3) for c in (0.0, 0.5, 0.9)):
        jobs = [(0.0, m, False, runs), (correlation, m, False, runs), (correlation, m, True, runs)]
        curves = run_all(pairing_curve, jobs, n_jobs)
        budgets = [_budget_for(0.9, curves[job]) for job in jobs]
        shown = [f"{b:.0f}" if b < np.inf else f"over {_PAIRING_BUDGET}" for b in budgets]
        savings.append([m, correlation, *shown])
    stops = []
    for correlation in (0.0, 0.5, 0.9):
        ends = run_all(pairing_stops, [(correlation, p, runs // 2) for p in (False, True)], n_jobs)
        columns = (np.array(rows).T for rows in ends.values())
        stops.append([correlation, *(f"{np.median(n):.0f} ({r.mean():.2f})" for n, r in columns)])
    found = run_all(replication_intervals, [(name, 2 * runs) for name in _NOISES], n_jobs)
    held = [[job[0], *(f"{x:.2f}" for x in np.mean(rows, axis=0))] for job, rows in found.items()]
    return {
        "pairing": table(
            ["m", "correlation", "fresh seeds", "shared, unpaired", "paired"], savings
        ),
        "pairing-stops": table(["correlation", "unpaired", "paired"], stops),
        "replication-intervals": table(
            ["noise", *(f"held at {look}" for look in _LOOKS), "stated", "right"], held
        ),
    }


def tables(quick: bool, n_jobs: int) -> dict[str, str]:
    """Return the tables by name."""
    runs = 20 if quick else 1000
    jobs = [(s, "default", 5, int(0.8 * budget), runs) for s, budget in BUDGETS_FOR_95.items()]
    budgets = [
        [
            job[0],
            f"{BUDGETS_FOR_95[job[0]]:,}",
            f"{job[3]:,}",
            with_interval(np.array(curves)[:, -1]),
        ]
        for job, curves in run_all(ranking_curves, jobs, n_jobs).items()
    ]
    rivals = []
    for name, m in ((name, m) for name in _PROBLEMS for m in (1, 3)):
        found = run_all(
            selections, [(method, name, m, runs // 2) for method in ("ours", "sim-tools")], n_jobs
        )
        rivals.append([name, m, *map(with_interval, found.values())])
    stated, right = np.concatenate(
        list(run_all(stated_probabilities, [(s, runs // 10) for s in DEVIATIONS], n_jobs).values())
    ).T
    bands = [(0, 0.3), (0.3, 0.6), (0.6, 0.8), (0.8, 0.95), (0.95, 1)]
    calibration = [
        [
            f"{low} to {high}",
            inside.sum(),
            f"{stated[inside].mean():.2f}",
            f"{right[inside].mean():.2f}",
        ]
        for low, high in bands
        if (inside := (stated > low) & (stated <= high)).any()
    ]
    return {
        "ranking": table(["scenario", "paper's budget for 95%", "our budget", "correct"], budgets),
        "sim-tools": table(["designs", "m", "ours", "sim-tools"], rivals),
        "calibration": table(["stated", "cases", "mean stated", "share right"], calibration),
        **noise_tables(runs // 4, n_jobs),
    }
