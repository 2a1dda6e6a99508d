"""BAQM: Algorithm 1 of Lin, Matta and Du (2020), and the splitting of their section 5.3."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.allocation.baqm import baqm_ratios
from optuna_budget.evidence.running_means import first_stage_slot

Rule = Callable[[Floats, Floats, Floats, float], Floats]
# Losses are log-transformed if (worst - best) is more than this many times (median - best).
_SKEW_LIMIT = 20


@dataclass(frozen=True)
class QuantileDesign:
    """Chooses the next group from each earlier draw's group and loss (NaN if it has no loss)."""

    alpha: float  # The level of the quantile to minimise.
    n_initial: int  # Draws per group in the first stage.
    step: int = 1  # Draws per later stage. The shares are updated between stages.
    rule: Rule = baqm_ratios  # Gives each group's share of the draws.

    def choose(self, groups: Ints, losses: Floats, is_open: Mask) -> int:
        """Return the group to draw from. Only open groups, which have designs left, get a share."""
        size, live = len(is_open), np.flatnonzero(is_open)
        attempts = np.bincount(groups, minlength=size).astype(float)
        finite = np.isfinite(losses)
        counts = np.bincount(groups[finite], minlength=size).astype(float)
        slot = first_stage_slot(attempts[live], counts[live], self.n_initial)
        if slot is not None:
            return int(live[slot])
        # Within a stage the shares stay as they were at its start.
        into_stage = max(len(groups) - self.n_initial * size, 0) % self.step
        finite[len(groups) - into_stage :] = False
        ratios = self._ratios(groups[finite], losses[finite], is_open)
        total = attempts[live].sum() - into_stage + self.step
        return int(live[(ratios[live] * total - attempts[live]).argmax()])

    def refine(
        self, cuts: Sequence[int], cells: Ints, losses: Floats, early: bool = False
    ) -> list[int]:
        """Return the cuts, after halving the group with the largest allocation share, if due.

        Group g is made of the cells from `cuts[g]` up to `cuts[g + 1]`. `cells` has each draw's
        cell. The split is due once the group has `2 * n_initial` finite losses. With `early`,
        `n_initial` are enough once the first stage is over.
        """
        finite = np.isfinite(losses)
        groups = np.searchsorted(cuts, cells[finite], side="right") - 1
        best = int(
            self._ratios(groups, losses[finite], np.ones(len(cuts) - 1, dtype=bool)).argmax()
        )
        early &= len(cells) >= self.n_initial * (len(cuts) - 1)
        if (groups == best).sum() < (1 if early else 2) * self.n_initial:
            return list(cuts)
        return sorted({*cuts, (cuts[best] + cuts[best + 1]) // 2})

    def _ratios(self, groups: Ints, losses: Floats, is_open: Mask) -> Floats:
        counts = np.bincount(groups, minlength=len(is_open)).astype(float)
        known = is_open & (counts > 1)
        if not known.any() or losses.min() == losses.max():
            return is_open / is_open.sum()
        losses = _tamed(losses - losses.min())
        means = np.bincount(groups, losses, len(counts)) / np.maximum(counts, 1)
        scatter = np.bincount(groups, np.square(losses - means[groups]), len(counts))
        # The formulas divide by the deviation; a group of equal values gets a tiny one.
        deviations = np.maximum(np.sqrt(scatter[known] / (counts[known] - 1)), 1e-9 * losses.max())
        ratios = np.zeros(len(counts))
        ratios[known] = self.rule(means[known], deviations, counts[known], self.alpha)
        return ratios


def _tamed(losses: Floats) -> Floats:
    """Take logarithms of losses (counted from the lowest) that span orders of magnitude.

    Under the method's normal assumption, one huge loss would make its group look the most likely
    to hold a tiny one. A monotone map leaves the group with the best true quantile the same.
    """
    median = np.partition(losses, len(losses) // 2)[len(losses) // 2]
    return np.log1p(losses / median) if 0 < _SKEW_LIMIT * median < losses.max() else losses


def penalised(losses: Floats, violations: Floats) -> Floats:
    """Put the draws that broke a constraint behind all others, in the order of their violations."""
    broken = violations > 0
    if not broken.any():
        return losses
    feasible = losses[~broken & np.isfinite(losses)]
    worst, span = (feasible.max(), np.ptp(feasible)) if len(feasible) else (0.0, 0.0)
    ranks = np.sort(violations[broken]).searchsorted(violations, side="right") / broken.sum()
    return np.where(broken, worst + (span or abs(worst) or 1.0) * ranks, losses)


def even_cuts(n_cells: int, n_groups: int) -> list[int]:
    """Return the cuts that join runs of cells into about equal groups."""
    return sorted({n_cells * group // n_groups for group in range(n_groups + 1)})


def end_cuts(n_cells: int, n_groups: int) -> list[int]:
    """Return cuts that make a group of the first twelfth of the cells, and one of the last.

    Where cells are in the order of a low-fidelity model, the best designs lie at one end,
    whichever way round the model is. Halving equal groups takes too many draws to get there.
    """
    end = max(1, n_cells // 12)
    middle = even_cuts(n_cells - 2 * end, max(1, n_groups - 2))
    return [0, *(end + cut for cut in middle), n_cells]


def cell_point(cell: int, n_cells: int, point: Floats) -> Floats:
    """Scale a point of the unit cube into one of its equal cells, made by halving axis by axis."""
    low, width, axis = np.zeros(len(point)), np.ones(len(point)), 0
    while n_cells > 1:
        lower = n_cells // 2
        share = lower / n_cells
        if cell < lower:
            width[axis], n_cells = width[axis] * share, lower
        else:
            low[axis] += width[axis] * share
            width[axis], cell, n_cells = width[axis] * (1 - share), cell - lower, n_cells - lower
        axis = (axis + 1) % len(point)
    return low + width * point
