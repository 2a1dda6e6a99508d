"""Chooses the few designs that span a front, and says how likely each is to be on it."""

import math

import numpy as np

from optuna_budget.allocation import Floats, Ints, Mask
from optuna_budget.allocation.hypervolume import Rays, front_of
from optuna_budget.selection.records import Verdict

MOST_LISTED = 12  # The default length of the short list.
_CLEARLY = 0.95  # A design is clearly better in an objective if it leads with this probability.
_LIKELY = 0.6  # A design is likely better in an objective if it leads with this probability.


class FrontJudge:
    """What is known of each design's objectives. A row is an index into `designs`."""

    designs: Ints
    means: Floats  # In the user's units, a column per objective.
    draws: Floats  # Of the true means: by draw, design and objective.
    feasible_draws: Mask  # By draw and design.
    violations: Floats  # The total excess of the mean constraints; 0 if feasible.
    narrow: Mask  # Much less surely feasible than the surest design, or too often without a value.
    outside: Mask  # Outside the parameters' current ranges.
    has_errors = True  # Whether the data can say how far off the means are.

    def verdicts_of(self, row: int, confidence: float) -> list[Verdict]:
        """Return what is known of one design, per objective."""
        raise NotImplementedError


def short_list(judge: FrontJudge, size: int = MOST_LISTED, among: Mask | None = None) -> Ints:
    """Return at most `size` rows that span the front, in the order of the first objective.

    First keep the rows with the least violation. Of those, prefer the ones in range, and then the
    ones that are not `narrow`. If the judge has errors, any two listed rows are a real trade-off:
    one is clearly better in some objective, and the other is likely better in another.
    """
    rows = np.arange(len(judge.designs)) if among is None else np.flatnonzero(among)
    for flaws in (judge.violations, judge.outside, judge.narrow):
        rows = rows[flaws[rows] == flaws[rows].min()]
    rays, rows = Rays(judge.means[rows]), rows[front_of(judge.means[rows])]
    draws = judge.draws[:, rows]

    def alike(place: int) -> Mask:
        ahead, behind = draws < draws[:, [place]], draws > draws[:, [place]]
        leads = np.sort([side.mean(axis=0).max(axis=1) for side in (ahead, behind)], axis=0)
        return (leads[0] < _LIKELY) | (leads[1] < _CLEARLY)

    return rows[
        np.sort(rays.spanning(judge.means[rows], size, alike if judge.has_errors else None))
    ]


def passed_over(judge: FrontJudge, listed: Ints, flaw: Mask) -> Ints:
    """Return the feasible front's rows in `flaw` that clearly beat each listed row in some way."""
    rows = np.flatnonzero(judge.violations == 0)
    rows = rows[front_of(judge.means[rows])]
    rows = np.setdiff1d(rows[flaw[rows]], listed)
    for rival in listed:
        ahead = judge.draws[:, rows] < judge.draws[:, [rival]]
        rows = rows[ahead.mean(axis=0).max(axis=1, initial=0) >= _CLEARLY]
    return rows


def probability_optimal(judge: FrontJudge, row: int) -> float:
    """Return the chance that a design is feasible, and that no feasible rival dominates it."""
    if not judge.has_errors:
        return math.nan
    rivals = judge.feasible_draws & (~judge.outside | judge.outside[row])
    own = judge.draws[:, [row]]
    beaten = (judge.draws <= own).all(axis=2) & (judge.draws < own).any(axis=2) & rivals
    return float(np.mean(judge.feasible_draws[:, row] & ~beaten.any(axis=1)))


def front_leaders(judge: FrontJudge, size: int) -> list[int]:
    """Return up to `size` design ids, not rows: the short list, then short lists of the rest."""
    rows, left = list[int](), np.ones(len(judge.designs), dtype=bool)
    while len(rows) < size and left.any():
        rows += short_list(judge, size - len(rows), left).tolist()
        left[rows] = False
    return judge.designs[rows].tolist()
