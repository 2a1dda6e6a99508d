"""Chooses the few designs that span a front, and says how likely each is to be on it."""

import math

import numpy as np

from optuna_budget._arrays import Ints, Mask
from optuna_budget.allocation.hypervolume import Rays, front_of
from optuna_budget.selection.judge import Judge

MOST_LISTED = 12  # The default length of the short list.
_CLEARLY = 0.95  # A design is clearly better in an objective if it leads with this probability.
_LIKELY = 0.6  # A design is likely better in an objective if it leads with this probability.


def short_list(judge: Judge, size: int = MOST_LISTED, among: Mask | None = None) -> Ints:
    """Return at most `size` rows that span the front. With one objective, that is the best row.

    First keep the rows with the least violation. Of those, prefer the ones in range, and then the
    ones that are not risky. If the judge has errors, any two listed rows are a real trade-off:
    one is clearly better in some objective, and the other is likely better in another.
    """
    rows = np.flatnonzero(judge.ranked if among is None else among)
    for flaws in (judge.violations, judge.outside, judge.risky, judge.partial):
        rows = rows[flaws[rows] == flaws[rows].min()]
    front = rows[front_of(judge.means[rows])]
    if len(front) == 1:
        return front
    draws = judge.draws[0][:, front]

    def alike(place: int) -> Mask:
        ahead, behind = draws < draws[:, [place]], draws > draws[:, [place]]
        leads = np.sort([side.mean(axis=0).max(axis=1) for side in (ahead, behind)], axis=0)
        return (leads[0] < _LIKELY) | (leads[1] < _CLEARLY)

    rays = Rays(judge.means[rows])
    chosen = rays.spanning(judge.means[front], size, alike if judge.has_errors else None)
    return front[np.sort(chosen)]


def clearly_ahead(judge: Judge, rows: Ints, rivals: Ints) -> Ints:
    """Return those of the rows that clearly beat each rival, in some objective or other."""
    draws = judge.draws[0]
    for rival in rivals:
        ahead = draws[:, rows] < draws[:, [rival]]
        rows = rows[ahead.mean(axis=0).max(axis=1, initial=0) >= _CLEARLY]
    return rows


def passed_over(judge: Judge, listed: Ints, flaw: Mask) -> Ints:
    """Return the feasible front's rows in `flaw` that are `clearly_ahead` of the listed ones."""
    rows = np.flatnonzero(judge.ranked & (judge.violations == 0))
    rows = rows[front_of(judge.means[rows])]
    return clearly_ahead(judge, np.setdiff1d(rows[flaw[rows]], listed), listed)


def probability_optimal(judge: Judge, row: int) -> float:
    """Return the chance that a design is feasible, and that no feasible rival dominates it."""
    if not judge.has_errors:
        return math.nan
    draws, feasible = judge.draws
    rivals, own = feasible & judge.ranked & (~judge.outside | judge.outside[row]), draws[:, [row]]
    beaten = (draws <= own).all(axis=2) & (draws < own).any(axis=2) & rivals
    return float(np.mean(feasible[:, row] & ~beaten.any(axis=1)))


def leading(judge: Judge, size: int) -> list[int]:
    """Return up to `size` designs, not rows: the short list, then short lists of the rest."""
    rows, left = list[int](), judge.ranked.copy()
    while len(rows) < size and left.any():
        rows += short_list(judge, size - len(rows), left).tolist()
        left[rows] = False
    return judge.designs[rows].tolist()
