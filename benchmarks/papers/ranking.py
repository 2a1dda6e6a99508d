"""Xiao, Chen and Lee (2017), Table 3."""

import numpy as np
from matplotlib.axes import Axes

from benchmarks.cache import cached
from benchmarks.papers.findings import Finding, rate
from optuna_budget.search.ranking import TopRanking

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
_ABOVE_THE_PAPER = {
    "CmR-OCBA": "likely our rule for the tie within a pair, which the paper leaves open",
    "variance": "all designs have one variance, so the rule as described is equal allocation",
}
_BATCH = 20


def ranking_curves(
    scenario: int, rule: str, n_initial: int, budget: int, runs: int
) -> list[list[bool]]:
    """Return, per run, whether the ranking was right at each multiple of 200 and at the end."""
    rng, curves = np.random.default_rng([scenario, n_initial]), []
    for _ in range(runs):
        ranking, curve = TopRanking(20, 5, n_initial), []
        tallies = [ranking.losses, ranking.constraint("1"), ranking.constraint("2")]
        spent = 0
        while spent < budget:
            size = n_initial if spent < 20 * n_initial else min(_BATCH, budget - spent)
            if rule in ("CmR-OCBA", "default"):
                design = ranking.choose(published=rule == "CmR-OCBA")
            else:
                weights = (
                    ranking.losses.variances
                    if rule == "variance" and spent >= 20 * n_initial
                    else 1
                )
                design = int((ranking.losses.attempts / weights).argmin())
            ranking.begin(design, size)
            values = MEANS[design] + DEVIATIONS[scenario] * rng.standard_normal((size, 3))
            for tally, column in zip(tallies, values.T, strict=True):
                tally.add_many(design, column)
            spent += size
            if spent % 200 == 0 or spent == budget:
                curve.append(ranking.top().tolist() == TRUE_RANKING)
        curves.append(curve)
    return curves


def findings(quick: bool) -> list[Finding]:
    """Check Table 3."""
    found = []
    for scenario in DEVIATIONS:
        for rule, printed in _AT_8400.items():
            hits = np.array(cached(ranking_curves, scenario, rule, 20, 8400, 12 if quick else 150))
            points = [(8400, printed[scenario - 1])]
            if rule == "CmR-OCBA":
                points += [(BUDGETS_FOR_95[scenario], 0.95), (_BUDGETS_FOR_90[scenario], 0.9)]
            for budget, theirs in points:
                what = f"scenario {scenario}, {rule}: correct at {budget:,}"
                row = rate(what, theirs, hits[:, budget // 200 - 1], 1000)
                found.append(row.explained(_ABOVE_THE_PAPER.get(rule, ""), 0, 1))
    return found


def plot(axes: Axes) -> None:
    """Draw the rate of correct ranking in scenario 1."""
    for rule in _AT_8400:
        axes.plot(
            range(200, 8401, 200),
            np.mean(cached(ranking_curves, 1, rule, 20, 8400, 150), axis=0),
            label=rule,
        )
    axes.set(title="Ranking, scenario 1: correct rankings", xlabel="replications")
