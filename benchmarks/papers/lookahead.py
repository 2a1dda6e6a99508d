"""Linz, Huang and Zabinsky (2015), section 3."""

from collections.abc import Callable
from copy import copy
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from benchmarks.cache import cached
from benchmarks.papers.findings import Finding, level, lower
from optuna_budget.search.lookahead.stages import RULES, Lookahead, LookaheadSettings, Progress
from optuna_budget.space.dimensions import Dimension, Space

_ROOT = np.sqrt(2 * np.pi)


def _two_wells(x: np.ndarray) -> np.ndarray:
    return -(16 * np.exp(-((x - 5) ** 2) / 2) + 20 * np.exp(-200 * (x - 2) ** 2)) / _ROOT


def _h2(x: np.ndarray) -> np.ndarray:
    widths = 4 * np.arange(1, 4)
    return -(np.exp(-(x**2) / widths) / np.sqrt(np.pi * widths)).sum(axis=-1)


def _h3(x: np.ndarray) -> np.ndarray:
    rest = x[..., 1:]
    steps = np.where(np.abs(rest) > 1, np.sqrt([2, 3]) * np.exp(-(rest**2) / 2) / _ROOT, -2)
    return _two_wells(x[..., 0] + 4) + steps.sum(axis=-1)


# The function, its range, and the right interval on each axis.
FUNCTIONS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], float, float, list[int]]] = {
    "H1": (lambda x: _two_wells(x).sum(axis=-1), 1, 7, [0, 0]),
    "H2": (_h2, -3, 3, [1, 1, 1]),
    "H3": (_h3, -3, 3, [0, 1, 1]),
}
_FURTHER = {"H1": (500, 2000, 5000), "H2": (600, 1200, 2400), "H3": (600, 1200, 2400)}
_BATCHES = {"H1": (2, 200), "H2": (3, 400), "H3": (1, 400)}  # How many, and the runs in each.
_LEAST_LEAD, _MARGIN = 0.01, 0.05  # One run of the paper's hundred, and their standard error.


class _EqualSplit(Lookahead):
    """Looks ahead to order the axes, but gives each an equal budget as the baseline does."""

    def _should_leave(self, view: Any, progress: Progress, axis: int, left: int) -> bool:
        baseline = copy(self)
        baseline._shortfall = None
        return Lookahead._should_leave(baseline, view, progress, axis, left)


def lookahead_hits(
    name: str, rule: str, further: int, runs: int, equal_split: bool, batch: int
) -> list[bool]:
    """Return whether each run chose right. Every rule starts from the same first sample."""
    function, low, high, right = FUNCTIONS[name]
    space = Space(Dimension(f"x{axis}", low, high) for axis in range(len(right)))
    first, step = (200, 50) if name == "H1" else (1000, 200)
    settings, hits = LookaheadSettings(first + further, 3, first, step, rule), []
    kind = _EqualSplit if equal_split else Lookahead
    for run in range(batch * runs, (batch + 1) * runs):
        rng = np.random.default_rng([further, run])
        points, progress = rng.random((first, len(space))), Progress()
        losses = function(space.to_numbers(points))
        while len(progress.chosen) < len(space):
            search = kind(space, settings, points, losses)
            progress, boxes, counts = search.next_stage(progress, len(points))
            new = np.vstack([box.draw(n, rng) for box, n in zip(boxes, counts, strict=True)])
            points = np.vstack([points, new])
            losses = np.append(losses, function(space.to_numbers(new)))
        hits.append([interval for _, interval in sorted(progress.chosen)] == right)
    return hits


def _misses(name: str, rule: str, quick: bool = False, equal_split: bool = False) -> np.ndarray:
    """Return a row of runs per budget."""
    budgets, (count, runs) = (
        (_FURTHER[name][:1], (1, 20)) if quick else (_FURTHER[name], _BATCHES[name])
    )
    jobs = product(budgets, range(count))
    hits = [cached(lookahead_hits, name, rule, b, runs, equal_split, batch) for b, batch in jobs]
    return 1 - np.reshape(hits, (len(budgets), -1))


def _claim(name: str, rule: str, rival: str, quick: bool, equal_split: bool = False) -> Finding:
    ours, theirs = (
        _misses(name, rule, quick, equal_split).ravel(),
        _misses(name, rival, quick).ravel(),
    )
    other = "the baseline" if rival == "fixed" else rival
    if name == "H1":
        return level(f"{name}: {rule} is wrong as often as {other}", ours, theirs, _MARGIN)
    return lower(f"{name}: {rule} is wrong less often than {other}", ours, theirs, 3, _LEAST_LEAD)


def findings(quick: bool) -> list[Finding]:
    """Check the claims made of Figure 2, over all the budgets."""
    claims = [
        ("H1", "apcs0", "fixed"),
        ("H1", "apcs1", "fixed"),
        ("H2", "apcs0", "fixed"),
        ("H2", "apcs0", "apcs1"),
        ("H3", "apcs0", "fixed"),
        ("H3", "apcs1", "fixed"),
    ]
    change = "with an equal budget per axis in place of the rule for leaving one"
    return [
        _claim(*claim, quick).suspect(change, partial(_claim, *claim, quick, True))
        for claim in claims
    ]


def plot(axes: Axes) -> None:
    """Draw the rate of correct selection against the budget."""
    for (name, budgets), style in zip(_FURTHER.items(), ("o-", "s--", "^:"), strict=True):
        for colour, rule in enumerate(RULES):
            rates = 1 - _misses(name, rule).mean(axis=1)
            axes.plot(budgets, rates, style, color=f"C{colour}", label=f"{name}, {rule}")
    axes.set_ylim(-0.15, 1.03)  # Room for the legend.
    axes.set_yticks(np.linspace(0, 1, 6))
    axes.set(title="Lookahead: correct boxes", xlabel="evaluations after the first sample")
