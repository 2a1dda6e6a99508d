"""Lin, Matta and Du (2020), section 4: designed cases and Griewank's function."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from benchmarks.cache import cached
from benchmarks.papers.findings import Finding, figure, lower
from optuna_budget.allocation.baqm import baqm_ratios
from optuna_budget.allocation.ocba import ocba_ratios
from optuna_budget.search.baqm import QuantileDesign, Rule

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
_SHAPES: list[Callable[[np.random.Generator], float]] = [
    lambda rng: rng.triangular(-1, 0, 1) * 6**0.5,
    lambda rng: rng.uniform(-1, 1) * 3**0.5,
    lambda rng: (rng.beta(1, 2) - 1 / 3) * 18**0.5,
    lambda rng: (rng.beta(2, 1) - 2 / 3) * 18**0.5,
    lambda rng: (rng.triangular(-1, 0, 1) + 2 * rng.integers(2) - 1) / (7 / 6) ** 0.5,
]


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


def baqm_case(
    case: int,
    strategy: str,
    runs: int,
    size: int = 100,
    alpha: float = 0.05,
    first: int = 3,
    step: int = 1,
) -> list[list[float]]:
    """Return `draw_design`'s result for each run of a case."""
    rng, (means, sds) = np.random.default_rng(case), CASES.get(case, CASES[2])

    def draw(group: int) -> float:
        shape = (
            rng.standard_normal() if case < 7 else _SHAPES[group if case == 12 else case - 7](rng)
        )
        return means[group] + sds[group] * shape

    design = QuantileDesign(alpha, first, step, STRATEGIES[strategy])
    return [
        draw_design(draw, 5, design, size, rng, 0.1 * (strategy == "epsilon-greedy"))
        for _ in range(runs)
    ]


def griewank(side: int, runs: int) -> list[list[float]]:
    """Return the draws for a grid of `side` by `side` regions."""
    rng = np.random.default_rng(side)

    def draw(group: int) -> float:
        x, y = -4 + 8 * (np.array(divmod(group, side)) + rng.random(2)) / side
        return 1 + (x**2 + y**2) / 4000 - np.cos(x) * np.cos(y / 2**0.5)

    return [draw_design(draw, side**2, QuantileDesign(0.05, 3), 100, rng) for _ in range(runs)]


def findings(quick: bool) -> list[Finding]:
    """Check the claims of sections 4.1 and 4.2."""
    runs = 12 if quick else 150

    def result(case: int, strategy: str = "BAQM", *options: float) -> np.ndarray:
        return np.array(cached(baqm_case, case, strategy, runs, *options))

    found = []
    for case in (2, 12) if quick else range(1, 13):
        ours = result(case)[:, -1]
        found.append(
            lower(
                f"case {case}: BAQM's quantile is below equal allocation's",
                ours,
                result(case, "equal")[:, -1],
            )
        )
        if case in (2, 4):
            greedy = result(case, "all to best")[:, -1]
            cut = np.quantile(np.append(ours, greedy), 0.9)
            found.append(
                lower(
                    f"case {case}: fewer poor designs (worst tenth) than all-to-best",
                    ours > cut,
                    greedy > cut,
                )
            )
        if case in (2, 4, 6):
            found.append(
                lower(
                    f"case {case}: below epsilon-greedy's",
                    ours,
                    result(case, "epsilon-greedy")[:, -1],
                )
            )
        if case in (3, 7, 8, 9, 10):
            found.append(lower(f"case {case}: below OCBA's", ours, result(case, "OCBA")[:, -1]))
    usual = result(2)[:, 0]
    four, nine = (np.array(cached(griewank, side, runs)) for side in (2, 3))
    return [
        *found,
        lower(
            "the best group's share grows from N = 100 to 400",
            usual / 100,
            result(2, "BAQM", 400)[:, 0] / 400,
        ),
        lower(
            "case 6: the steady group gets more as alpha goes from 0.01 to 0.4",
            result(6, "BAQM", 100, 0.01)[:, 0],
            result(6, "BAQM", 100, 0.4)[:, 0],
        ),
        lower(
            "a first stage of 18 costs the best group draws",
            result(2, "BAQM", 100, 0.05, 18)[:, 0],
            usual,
        ),
        lower("so does a step of 85", result(2, "BAQM", 100, 0.05, 3, 85)[:, 0], usual),
        figure("Griewank, 4 regions: draws in the first", 25, four[:, 0], digits=1),
        lower("Griewank, 9 regions: the centre gets more than a corner", nine[:, 0], nine[:, 4]),
        lower(
            "Griewank, 9 regions: a corner gets more than an edge",
            nine[:, [1, 3, 5, 7]].mean(1),
            nine[:, [0, 2, 6, 8]].mean(1),
        ),
    ]


def plot(axes: Axes) -> None:
    """Draw each strategy's mean quantile, above BAQM's, in the twelve cases."""
    means = {
        s: np.array([np.mean(cached(baqm_case, c, s, 150), axis=0)[-1] for c in range(1, 13)])
        for s in STRATEGIES
    }
    for strategy, marker in zip(list(STRATEGIES)[1:], "os^x", strict=True):
        axes.plot(range(1, 13), means[strategy] - means["BAQM"], marker, label=strategy)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(title="BAQM: mean 5% quantile, less BAQM's", xlabel="case", xticks=range(1, 13))
