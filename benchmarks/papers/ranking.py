"""Xiao, Chen and Lee (2017), Table 3."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from benchmarks.cache import cached
from benchmarks.papers.findings import Finding, lower, rate
from optuna_budget.allocation.ranking import next_design, ranking_risks
from optuna_budget.evidence.running_means import Tally
from optuna_budget.search.ranking.top_ranking import TopRanking

# Table 1: the objective, then each constraint less its limit.
MEANS = np.column_stack(
    [
        np.arange(2, 42, 2),
        np.array([2, 4, 8, 12, 4, 10, 12, 18, 18, 20, 22, 24, 26, 4, 4, 2, 4, 4, 2, 4]) - 11,
        np.tile([2, 4, 6, 8, 10], 4) - 9,
    ]
)
DEVIATIONS = {1: (15, 10, 5), 2: (5, 10, 10), 3: (10, 10, 10)}
TRUE_RANKING = [0, 1, 2, 5, 13]
BUDGETS_FOR_95 = {1: 6520, 2: 4140, 3: 5410}
_BUDGETS_FOR_90 = {1: 5080, 2: 3240, 3: 4450}
_AT_8400 = {
    "CmR-OCBA": (0.974, 0.998, 0.987),
    "equal": (0.871, 0.918, 0.914),
    "variance": (0.477, 0.649, 0.535),
}
_BATCH, _RUNS = 20, 300
# Changes that might explain a difference, and the rule that makes each.
_SUSPECTS = {
    "CmR-OCBA": {
        "if a tied pair's batch goes to either at random": "either",
        "if it always goes to the first": "first",
    },
    "variance": {"if each batch goes to the largest variance": "noisiest"},
}


def _choose(rule: str, ranking: TopRanking, tallies: list[Tally], rng: np.random.Generator) -> int:
    """Return the next design. Only "default" has the sampler's own departures from the paper."""
    counts = ranking.losses.counts
    if rule == "default":
        return ranking.choose()
    if rule == "equal" or not counts.all():
        return int(counts.argmin())
    if rule in ("variance", "noisiest"):
        return int((ranking.losses.variances / (counts if rule == "variance" else 1)).argmax())
    means = np.array([tally.means for tally in tallies]).T
    risks = ranking_risks(means, np.array([tally.variances / counts for tally in tallies]).T, 5)
    if rule == "CmR-OCBA":
        return next_design(risks, counts, published=True)
    pair = risks.first[risks.eta.argmin()], risks.second[risks.eta.argmin()]
    return int(min(pair) if rule == "first" else pair[rng.integers(2)])


def _looks(scenario: int, budget: int) -> list[int]:
    printed = BUDGETS_FOR_95[scenario], _BUDGETS_FOR_90[scenario]
    return sorted({*range(400, budget, 400), *(b for b in printed if b < budget), budget})


def ranking_curves(
    scenario: int, rule: str, n_initial: int, budget: int, runs: int
) -> list[list[bool]]:
    """Return, per run, whether the ranking was right at each look. The last is at the budget."""
    rng, curves = np.random.default_rng([scenario, n_initial]), []
    for _ in range(runs):
        ranking, curve = TopRanking(20, 5, n_initial), []
        tallies = [ranking.losses, ranking.constraint("1"), ranking.constraint("2")]
        spent = owed = 0
        for look in _looks(scenario, budget):
            while spent < look:
                if not owed:
                    design = _choose(rule, ranking, tallies, rng)
                    owed = n_initial if spent < 20 * n_initial else _BATCH
                size = min(owed, look - spent)
                ranking.begin(design, size)
                values = MEANS[design] + DEVIATIONS[scenario] * rng.standard_normal((size, 3))
                for tally, column in zip(tallies, values.T, strict=True):
                    tally.add_many(design, column)
                spent, owed = spent + size, owed - size
            curve.append(ranking.top().tolist() == TRUE_RANKING)
        curves.append(curve)
    return curves


def _hits(scenario: int, rule: str, runs: int) -> np.ndarray:
    return np.array(cached(ranking_curves, scenario, rule, 20, 8400, runs))


def _row(scenario: int, budget: int, theirs: float, runs: int, rule: str) -> Finding:
    hits = _hits(scenario, rule, runs)[:, _looks(scenario, 8400).index(budget)]
    return rate(f"scenario {scenario}, {rule}: correct at {budget:,}", theirs, hits, 1000)


def findings(quick: bool) -> list[Finding]:
    """Check Table 3."""
    found, runs = [], 5 if quick else _RUNS
    for scenario in DEVIATIONS:
        ours, equal = (1 - _hits(scenario, rule, runs)[:, -1] for rule in ("CmR-OCBA", "equal"))
        what = f"scenario {scenario}: CmR-OCBA is wrong less often than equal at 8,400"
        found.append(lower(what, ours, equal, 3))
        points = [(rule, 8400, printed[scenario - 1]) for rule, printed in _AT_8400.items()]
        points[1:1] = [
            ("CmR-OCBA", BUDGETS_FOR_95[scenario], 0.95),
            ("CmR-OCBA", _BUDGETS_FOR_90[scenario], 0.9),
        ]
        for rule, budget, theirs in points:
            check = partial(_row, scenario, budget, theirs, runs)
            row = check(rule)
            for change, variant in _SUSPECTS.get(rule, {}).items():
                row = row.suspect(change, partial(check, variant))
            found.append(row)
    return found


def plot(axes: Axes) -> None:
    """Draw the rate of correct ranking in scenario 1."""
    for rule in _AT_8400:
        axes.plot(_looks(1, 8400), _hits(1, rule, _RUNS).mean(axis=0), label=rule)
    axes.set(title="Ranking, scenario 1: correct rankings", xlabel="replications")
