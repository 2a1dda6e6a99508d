"""Lin, Matta and Du (2020), section 4: designed cases and Griewank's function."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from benchmarks.cache import cached
from benchmarks.papers.findings import Finding, figure, lower
from optuna_budget.allocation.baqm import baqm_ratios
from optuna_budget.allocation.ocba import ocba_ratios
from optuna_budget.search.baqm.design import QuantileDesign, Rule

_STAIRS = [10, 15, 20, 25, 30]
CASES = {
    1: (_STAIRS, [4] * 5),
    2: (_STAIRS, [6] * 5),
    3: (_STAIRS, [3, 4, 5, 6, 7]),
    4: (_STAIRS, [7, 6, 5, 4, 3]),
    5: ([10] * 5, [7, 6, 5, 4, 3]),
    6: (_STAIRS, [1, 5, 5, 5, 5]),
}
# Cases 7 to 11, each with mean 0 and variance 1. Case 12 gives one to each group.
_SHAPES: list[Callable[[np.random.Generator, int], np.ndarray]] = [
    lambda rng, n: rng.triangular(-1, 0, 1, n) * 6**0.5,
    lambda rng, n: rng.uniform(-1, 1, n) * 3**0.5,
    lambda rng, n: (rng.beta(1, 2, n) - 1 / 3) * 18**0.5,
    lambda rng, n: (rng.beta(2, 1, n) - 2 / 3) * 18**0.5,
    lambda rng, n: (rng.triangular(-1, 0, 1, n) + rng.choice([-1, 1], n)) / (7 / 6) ** 0.5,
]
_FEW_RUNS, _MANY_RUNS = 60, 700


def _all_to_best(means: np.ndarray, sds: np.ndarray, _: np.ndarray, alpha: float) -> np.ndarray:
    return np.eye(len(means))[(means + ndtri(alpha) * sds).argmin()]


STRATEGIES: dict[str, Rule] = {
    "BAQM": baqm_ratios,
    "all to best": _all_to_best,
    "epsilon-greedy": _all_to_best,
    "OCBA": lambda means, sds, counts, alpha: ocba_ratios(means, sds**2),
    "equal": lambda means, sds, counts, alpha: np.full(len(means), 1 / len(means)),
}


def draw_design(
    draw: Callable[[int], float],
    n_groups: int,
    design: QuantileDesign,
    size: int,
    rng: np.random.Generator,
    epsilon: float = 0.0,
) -> list[float]:
    """Return the draws per group, then the sample's alpha quantile."""
    groups, values, is_open = np.zeros(size, np.intp), np.zeros(size), np.ones(n_groups, bool)
    for i in range(size):
        group = design.choose(groups[:i], values[:i], is_open)
        if i >= n_groups * design.n_initial and rng.random() < epsilon:
            group = (group + int(rng.integers(1, n_groups))) % n_groups
        groups[i], values[i] = group, draw(group)
    quantile = np.sort(values)[max(round(design.alpha * size), 1) - 1]
    return [*np.bincount(groups, minlength=n_groups).tolist(), float(quantile)]


def baqm_case(case: int, strategy: str, runs: int) -> list[list[float]]:
    """Return `draw_design`'s result for each run. Every strategy meets the same values."""
    (means, sds), design = (
        CASES.get(case, CASES[2]),
        QuantileDesign(0.05, 3, 1, STRATEGIES[strategy]),
    )

    def run(rng: np.random.Generator) -> list[float]:
        shapes = [
            rng.standard_normal(100)
            if case < 7
            else _SHAPES[g if case == 12 else case - 7](rng, 100)
            for g in range(5)
        ]
        values = [iter(means[g] + sds[g] * shapes[g]) for g in range(5)]
        epsilon = 0.1 * (strategy == "epsilon-greedy")
        return draw_design(lambda group: next(values[group]), 5, design, 100, rng, epsilon)

    return [run(np.random.default_rng([case, number])) for number in range(runs)]


def griewank(side: int, runs: int) -> list[list[float]]:
    """Return the draws for a grid of `side` by `side` regions."""
    rng = np.random.default_rng(side)

    def draw(group: int) -> float:
        x, y = -4 + 8 * (np.array(divmod(group, side)) + rng.random(2)) / side
        return 1 + (x**2 + y**2) / 4000 - np.cos(x) * np.cos(y / 2**0.5)

    return [draw_design(draw, side**2, QuantileDesign(0.05, 3), 100, rng) for _ in range(runs)]


def findings(quick: bool) -> list[Finding]:
    """Check the claims of sections 4.1 and 4.2."""

    def quantiles(strategy: str, cases: Sequence[int], runs: int = _FEW_RUNS) -> np.ndarray:
        results = [cached(baqm_case, case, strategy, 3 if quick else runs) for case in cases]
        return np.array(results)[..., -1].ravel()

    def beats(rival: str, label: str, cases: Sequence[int], runs: int = _FEW_RUNS) -> Finding:
        what = f"{label}: BAQM's quantile is below that of {rival}"
        return lower(what, quantiles("BAQM", cases, runs), quantiles(rival, cases, runs))

    found = [
        beats("equal", "normal groups (cases 1 to 6)", range(1, 7)),
        beats("equal", "other shapes (cases 7 to 12)", range(7, 13)),
        beats("OCBA", "case 3", [3]),
        beats("OCBA", "other shapes with one mode (cases 7 to 10)", range(7, 11)),
        *(beats("epsilon-greedy", f"case {case}", [case], _MANY_RUNS) for case in (2, 4, 6)),
    ]
    for case in (2, 4):
        ours, greedy = (quantiles(s, [case], _MANY_RUNS) for s in ("BAQM", "all to best"))
        cut = np.quantile([ours, greedy], 0.9)
        what = f"case {case}: fewer poor designs (worst tenth) than all to best"
        found.append(lower(what, ours > cut, greedy > cut, 3))
    four, nine = (np.array(cached(griewank, side, 12 if quick else 200)) for side in (2, 3))
    corners, edges = nine[:, [0, 2, 6, 8]].mean(axis=1), nine[:, [1, 3, 5, 7]].mean(axis=1)
    return [
        *found,
        figure("Griewank, 4 regions: draws in the first", 25, four[:, 0], digits=1),
        lower("Griewank, 9 regions: a corner gets fewer than the centre", corners, nine[:, 4], 1),
        lower("Griewank, 9 regions: an edge gets fewer than a corner", edges, corners, 1),
    ]


def plot(axes: Axes) -> None:
    """Draw each strategy's mean quantile, above BAQM's, in the twelve cases."""
    means = {
        s: np.array([np.mean(cached(baqm_case, c, s, _FEW_RUNS), axis=0)[-1] for c in range(1, 13)])
        for s in STRATEGIES
    }
    for strategy, marker in zip(list(STRATEGIES)[1:], "os^x", strict=True):
        axes.plot(range(1, 13), means[strategy] - means["BAQM"], marker, label=strategy)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(title="BAQM: mean 5% quantile, less BAQM's", xlabel="case", xticks=range(1, 13))
