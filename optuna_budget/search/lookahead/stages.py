"""Partition search with lookahead (Linz, Huang and Zabinsky 2015)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from optuna_budget._arrays import Floats, Ints
from optuna_budget.allocation.lookahead import (
    apcs0_shortfall,
    apcs1_shortfall,
    selection_risk,
    whole_counts,
)
from optuna_budget.allocation.ocba import ocba_ratios
from optuna_budget.allocation.threshold import lowest_value
from optuna_budget.space.boxes import Box
from optuna_budget.space.dimensions import Space

# "fixed" is the baseline: the axes in their given order, each with an equal budget.
RULES: dict[str, Callable[[float, float], float] | None] = {
    "apcs0": apcs0_shortfall,
    "apcs1": apcs1_shortfall,
    "fixed": None,
}
_MOST_AXES_AHEAD = 6  # Most axes in one lookahead, whose cost grows with their number squared.


@dataclass(frozen=True)
class LookaheadSettings:
    """The algorithm's inputs."""

    budget: int  # T: all evaluations, the first sample included.
    n_parts: int  # M: intervals per axis.
    n_initial: int  # N0: the size of the first sample.
    step: int  # Delta: evaluations between decisions.
    rule: str = "apcs0"
    even_share: float = 0.0  # Share of the draws spread evenly over the intervals; 0 in the paper.


@dataclass(frozen=True)
class Progress:
    """The intervals fixed so far, and the axis being sampled (None once all are fixed)."""

    chosen: tuple[tuple[int, int], ...] = ()  # Pairs of (axis, interval).
    axis: int | None = None
    spent_before: int = 0  # Evaluations used when that axis was taken up.


class _Cut(NamedTuple):
    """The estimated minimum of each part of a box along one axis. Variances are per observation."""

    estimates: Floats
    variances: Floats
    counts: Floats


class _View:
    """The results inside one box."""

    def __init__(self, box: Box, points: Floats, losses: Floats, n_parts: int) -> None:
        self.box, self.points, self.losses, self._n_parts = box, points, losses, n_parts
        self._cuts: dict[int, _Cut] = {}
        self._best: dict[int, _View] = {}

    def part(self, axis: int, interval: int) -> "_View":
        inside = self.box.parts_of(self.points, axis, self._n_parts) == interval
        box = self.box.part(axis, self._n_parts, interval)
        return _View(box, self.points[inside], self.losses[inside], self._n_parts)

    def best_part(self, axis: int) -> "_View":
        if axis not in self._best:
            self._best[axis] = self.part(axis, int(self.cut(axis).estimates.argmin()))
        return self._best[axis]

    def cut(self, axis: int) -> _Cut:
        if axis not in self._cuts:
            cuts = self.box.cuts(axis, self._n_parts)
            parts = cuts.searchsorted(self.points[:, axis], side="right")
            rows = [self._estimate(self.losses[parts == part]) for part in range(len(cuts) + 1)]
            self._cuts[axis] = _Cut(*np.array(rows).T)
        return self._cuts[axis]

    def _estimate(self, losses: Floats) -> tuple[float, float, float]:
        if len(losses) >= 2:
            estimate, variance = lowest_value(losses)
            return estimate, variance * len(losses), len(losses)
        # A part with fewer than two results takes the variance of the whole box's losses.
        known = self.losses if len(self.losses) else np.zeros(1)
        return float(losses[0] if len(losses) else known.mean()), float(known.var()), 1


class Lookahead:
    """Steps 2 to 5 of the algorithm, as a function of the results so far, all of them finite."""

    def __init__(
        self, space: Space, settings: LookaheadSettings, points: Floats, losses: Floats
    ) -> None:
        self._root = _View(Box.whole(space), points, losses, settings.n_parts)
        self._settings, self._shortfall = settings, RULES[settings.rule]

    def next_stage(self, progress: Progress, spent: int) -> tuple[Progress, list[Box], Ints]:
        """Return the new progress, the boxes to sample, and the number of points for each."""
        settings, view = self._settings, self._view(progress)
        left = settings.budget - spent
        if left <= 0:
            progress = self.complete(progress)
        elif progress.axis is not None and self._should_leave(view, progress, progress.axis, left):
            interval = int(view.cut(progress.axis).estimates.argmin())
            progress = Progress((*progress.chosen, (progress.axis, interval)))
        view, axes = self._view(progress), self._open_axes(progress)
        if not axes:
            return progress, [view.box], np.array([settings.step])
        axis = self._choose_axis(view, axes, left) if progress.axis is None else progress.axis
        if progress.axis is None:
            progress = replace(progress, axis=axis, spent_before=spent)
        cut = view.cut(axis)
        variances = np.where(cut.variances > 0, cut.variances, cut.variances.mean() / cut.counts)
        ratios = ocba_ratios(cut.estimates, variances)
        ratios += settings.even_share * (1 / len(ratios) - ratios)
        counts = whole_counts(ratios * min(settings.step, left))
        return progress, view.box.split(axis, settings.n_parts), counts

    def complete(self, progress: Progress) -> Progress:
        """Fix every open axis at the interval that looks best now."""
        view, chosen = self._view(progress), list(progress.chosen)
        for axis in sorted(self._open_axes(progress), key=lambda axis: axis != progress.axis):
            chosen.append((axis, int(view.cut(axis).estimates.argmin())))
            view = view.best_part(axis)
        return Progress(tuple(chosen))

    def _view(self, progress: Progress) -> _View:
        view = self._root
        for axis, interval in progress.chosen:
            view = view.part(axis, interval)
        return view

    def _open_axes(self, progress: Progress) -> list[int]:
        fixed = {axis for axis, _ in progress.chosen}
        return [axis for axis in range(len(self._root.box.space)) if axis not in fixed]

    def _should_leave(self, view: _View, progress: Progress, axis: int, left: int) -> bool:
        others = [other for other in self._open_axes(progress) if other != axis]
        if not others:
            return False
        if self._shortfall is None:
            at_entry = self._settings.budget - progress.spent_before
            return left <= at_entry * len(others) / (len(others) + 1)
        if left <= self._settings.step * len(others):  # Each axis is owed one step.
            return True
        ahead = others[: _MOST_AXES_AHEAD - 1]
        stay = self._risk(view, axis, ahead, left / (len(others) + 1), left / (len(others) + 1))
        leave = self._risk(view, axis, ahead, 0, left / len(others))
        return leave < stay or leave == 0

    def _choose_axis(self, view: _View, axes: list[int], left: int) -> int:
        if self._shortfall is None:
            return axes[0]
        share = left / len(axes)
        if len(axes) > _MOST_AXES_AHEAD:
            axes = sorted(axes, key=lambda axis: selection_risk(*view.cut(axis), share))
            axes = axes[:_MOST_AXES_AHEAD]
        risks = [self._risk(view, a, [b for b in axes if b != a], share, share) for a in axes]
        return axes[int(np.argmin(risks))]

    def _risk(self, view: _View, axis: int, others: list[int], now: float, later: float) -> float:
        """Return one minus APCS, for `now` more samples on this axis and `later` on each other."""
        assert self._shortfall is not None
        ahead = sum(selection_risk(*view.best_part(axis).cut(other), later) for other in others)
        return self._shortfall(selection_risk(*view.cut(axis), now), ahead)
