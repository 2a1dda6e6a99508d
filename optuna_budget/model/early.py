"""Guesses how the runs that a pruner cut short would have ended, equation (13).

A pruner sees only the reports. So among runs with the same report, those that went on are a fair
sample (Rubin 1976), and a regression of their ends on their reports carries no selection bias.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from optuna_budget.allocation import Floats, Ints, Mask
from optuna_budget.evidence.reports import Curve
from optuna_budget.model.matrices import cholesky, inverse

_N_GUIDES = 60  # The latest runs that went on from a step. They are most like those that matter.
_WEAKEST = 0.5  # The least correlation with the objective at which a reported metric is used.
FEWEST_WHOLE = 8  # The whole runs needed to judge that correlation. With fewer, a caveat says so.


class _Stop(NamedTuple):
    """The runs that stopped at one step, then those that went on. Arrays have a row for each."""

    stopped: Ints
    guides: Ints
    reports: Floats  # In the objective's units.
    inputs: Floats  # Of the regression.
    covariance: Floats  # Of its coefficients, over the residual variance.


class Completion:
    """Arrays have an entry per result. `losses` holds the best guesses, or NaN without one."""

    def __init__(
        self, losses: Floats, cut_short: Mask, curves: Sequence[Curve], points: Floats
    ) -> None:
        self._known, self._stops = np.where(cut_short, np.nan, losses), list[_Stop]()
        lasts = np.array([max(curve, default=-1) for curve in curves], dtype=np.intp)
        ends = np.array([curve[max(curve)] if curve else np.nan for curve in curves])
        guiding = np.isfinite(self._known) & (lasts >= 0)
        scale = _scale(ends[guiding], losses[guiding]) if guiding.any() else 0.0
        steps = np.unique(lasts[cut_short & (lasts >= 0)]) if scale else lasts[:0]

        @cache
        def at_steps(run: int) -> Floats:
            own, values = zip(*sorted(curves[run].items()), strict=True)
            return np.interp(steps, own, values, left=np.nan)

        for place in reversed(range(len(steps))):
            further = np.flatnonzero(guiding & (lasts >= steps[place]))[-_N_GUIDES:]
            exact = np.array([r for r in further.tolist() if steps[place] in curves[r]])
            further = (
                exact if len(exact) > 2 else further
            )  # Else a line between two reports serves.
            theirs = np.array([at_steps(run)[place] for run in further.tolist()])
            guides = further[~np.isnan(theirs)]
            if len(guides):
                stopped = np.flatnonzero(cut_short & (lasts == steps[place]))
                reports = scale * np.append(ends[stopped], theirs[~np.isnan(theirs)])
                self._stops.append(_stop(stopped, guides, reports, points))
                guiding[stopped] = True
        self.losses = self.draw(None)

    def draw(self, rng: np.random.Generator | None) -> Floats:
        """Return the losses with a random draw for each guess, or without `rng` its mean."""
        losses = self._known.copy()
        lowest = np.min(losses, where=np.isfinite(losses), initial=np.inf)
        for stopped, guides, reports, inputs, covariance in self._stops:
            size = len(stopped)
            changes = _winsorised(losses[guides] - reports[size:])
            coefficients, errors = covariance @ (changes @ inputs[size:]), np.zeros(size)
            if rng is not None:
                residuals = changes - inputs[size:] @ coefficients
                unexplained = max(residuals @ changes, 0) + _winsorised(reports).var()
                deviation = math.sqrt(unexplained / rng.chisquare(len(guides) + 2))
                coefficients += deviation * cholesky(covariance) @ rng.normal(size=len(covariance))
                errors = rng.normal(0, deviation, size)
            guesses = reports[:size] + inputs[:size] @ coefficients + errors
            losses[stopped] = np.maximum(guesses, lowest)
        return losses


def _stop(stopped: Ints, guides: Ints, reports: Floats, points: Floats) -> _Stop:
    """Regress the change until the end on the report and the design, since some start slowly."""
    standing, places = _winsorised(reports), np.nan_to_num(points[np.append(stopped, guides)] - 0.5)
    places = places[:, : _N_GUIDES * (points.shape[1] <= _N_GUIDES)]
    inputs = np.column_stack([standing / (standing.std() or 1), places.clip(-1, 1)])
    inputs = np.column_stack([np.ones(len(inputs)), inputs - inputs[len(stopped) :].mean(axis=0)])
    penalties = np.diag([0, 0.3] + [places.shape[1] / 4] * places.shape[1])
    seen = inputs[len(stopped) :]
    return _Stop(stopped, guides, reports, inputs, inverse(cholesky(seen.T @ seen + penalties)))


def _scale(reports: Floats, losses: Floats) -> float:
    """Return the loss per unit of the reported metric, or 0 if that says too little."""
    is_objective = np.mean(reports == losses) > 1 / 3  # The last step may often go unreported.
    if is_objective or len(reports) < 3 or not (reports.std() and losses.std()):
        return 1.0
    correlation = float(np.corrcoef(reports, losses)[0, 1]) if len(reports) >= FEWEST_WHOLE else 1
    return math.copysign(losses.std() / reports.std(), correlation) * (abs(correlation) > _WEAKEST)


def _winsorised(values: Floats) -> Floats:
    """Return the values with wild ones drawn in."""
    centre = np.sort(values)[len(values) // 2]
    reach = 6 * np.sort(np.abs(values - centre))[int(0.85 * len(values))]
    return values.clip(centre - reach, centre + reach)
