"""Guesses how the runs that a pruner cut short would have ended, equation (12).

A pruner sees only the reports. So among runs with the same reports, those that went on are a fair
sample (Rubin 1976), and a regression of their ends on their reports carries no selection bias.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.evidence.reports import Curve
from optuna_budget.model.link import Levels, Link
from optuna_budget.model.matrices import cholesky, distances, solve

_N_PEERS = 60  # The latest runs that went on from a step. They are most like those that matter.
_N_JOINT = 200  # The most stopped runs whose errors are drawn together.
_WEAKEST = 0.5  # The least correlation with the objective at which a report is telling.
_FEWEST_WHOLE = 8  # The whole runs needed to judge that correlation.
# The variances that the regression's nonlinear term may have, over that of its error.
_NONLINEAR = (0.3, 1.5, 8, 40)
_LINEAR = 3.0  # The same for each of its coefficients.
_NOISES = (0.03, 0.3, 3)  # The ridges tried in `_unexplained`.
_LUCK = 3.0  # Widens the prior of that part's coefficient, since luck may fade altogether.


class Completion:
    """Arrays have an entry per result. `losses` holds the best guesses, or NaN without one."""

    def __init__(
        self, losses: Floats, cut_short: Mask, curves: Sequence[Curve], points: Floats
    ) -> None:
        self.losses, self._stops = np.where(cut_short, np.nan, losses), list[_Stop]()
        self._cut_short = cut_short
        self._curves = reports = _Curves(curves, self.losses)
        self._whole = np.isfinite(self.losses) & (reports.last_steps >= 0)
        stopped = cut_short & (reports.last_steps >= 0)
        if not (reports.scale and stopped.any()):
            return
        # A link from the whole runs alone would stretch their noise, and flatten the regression.
        whole = losses[self._whole]
        latest = reports.last_values[stopped] + np.median(whole - reports.last_values[self._whole])
        self._link = Link(Levels(np.append(whole, latest)), log_shift=1)
        self._lowest, self._highest = np.nanmin(self.losses), whole.max()
        places = np.nan_to_num(points - 0.5).clip(-1, 1)
        for step in np.unique(reports.last_steps[stopped])[::-1].tolist():
            self._complete_step(step, places)

    def _complete_step(self, step: int, places: Floats) -> None:
        """Guess the ends of the runs that stopped at a step. They then serve earlier steps."""
        reports = self._curves
        peers, theirs = reports.peers(step, np.isfinite(self.losses))
        if not len(peers):
            return
        change = np.median(self.losses[peers] - theirs[:, 0])
        here = np.flatnonzero(self._cut_short & (reports.last_steps == step))
        for stopped in np.array_split(here, math.ceil(len(here) / _N_JOINT)):
            shifted = change + np.vstack([theirs, reports.at(step, stopped)])
            self._highest = max(self._highest, shifted[len(peers) :, 0].max())
            self._stops.append(_Stop(peers, stopped, self._link(shifted), places))
            self._complete(self.losses, self._stops[-1], None)

    def is_telling(self) -> bool:
        """Tell whether whole runs rank as their ends do, at the step where most others stop."""
        from scipy.stats import rankdata  # It is slow to import.

        if not self._stops:
            return False
        usual = int(np.median(self._curves.last_steps[self._cut_short]))
        runs = np.flatnonzero(self._whole)[-2 * _N_PEERS :]
        pairs = np.column_stack([self._curves.at(usual, runs)[:, 0], self.losses[runs]])
        ranks = rankdata(pairs[~np.isnan(pairs[:, 0])], axis=0)
        if len(ranks) < _FEWEST_WHOLE or not ranks.std(axis=0).all():
            return False
        return bool(np.corrcoef(ranks.T)[0, 1] > _WEAKEST)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return the losses, with a random draw in place of each best guess."""
        losses = self.losses.copy()
        for stop in self._stops:
            self._complete(losses, stop, rng)
        return losses

    def _complete(self, losses: Floats, stop: "_Stop", rng: np.random.Generator | None) -> None:
        guesses = self._link.inverse(stop.ends(self._link(losses[stop.peers]), rng))
        # Draws that piled up at the lowest loss would bend the link, and raise every mean.
        losses[stop.stopped] = guesses.clip(None if rng else self._lowest, self._highest)


class _Curves:
    """The runs' reports, scaled to the objective. A run without any has the last step -1."""

    def __init__(self, curves: Sequence[Curve], losses: Floats) -> None:
        """`losses` is finite for the whole runs."""
        self._curves, self._sorted = curves, dict[int, Floats]()
        self.last_steps: Ints = np.array([max(c, default=-1) for c in curves], dtype=np.intp)
        lasts = np.array([curve[max(curve)] if curve else np.nan for curve in curves])
        whole = np.isfinite(losses) & (self.last_steps >= 0)
        self.scale = _scale(lasts[whole], losses[whole]) if whole.any() else 0.0
        self.last_values: Floats = self.scale * lasts

    def at(self, step: int, runs: Ints) -> Floats:
        """Return the runs' reports at the step, and halfway to it. NaN is before the first."""
        for run in set(runs.tolist()) - self._sorted.keys():
            self._sorted[run] = np.array(sorted(self._curves[run].items())).T
        own = (self._sorted[run] for run in runs.tolist())
        rows = [np.interp([step, (x[0] + step) / 2], x, y, left=np.nan) for x, y in own]
        return self.scale * np.reshape(rows, (len(runs), 2))

    def peers(self, step: int, has_end: Mask) -> tuple[Ints, Floats]:
        """Return the latest runs that reached a step and have an end, with their reports there."""
        runs = np.flatnonzero(has_end & (self.last_steps >= step))[-_N_PEERS:]
        exact = runs[[step in self._curves[run] for run in runs.tolist()]]
        runs = exact if len(exact) > 2 else runs  # Else a line between reports serves.
        reports = self.at(step, runs)
        has_begun = ~np.isnan(reports[:, 0])
        return runs[has_begun], reports[has_begun]


class _Stop:
    """A regression of the ends of runs that went on from a step, for runs that stopped there."""

    def __init__(self, peers: Ints, stopped: Ints, reports: Floats, places: Floats) -> None:
        """`reports` has a row per peer, then per stopped run: at the step, and halfway to it."""
        self.peers, self.stopped, self._reports = peers, stopped, reports[:, 0]
        standing, trend = _winsorised(reports[:, 0]), _winsorised(reports[:, 1] - reports[:, 0])
        self._spread = standing.var()
        places = places[np.append(peers, stopped)] * math.sqrt(3 / places.shape[1])
        luck = _unexplained(standing, places)
        inputs = np.column_stack(
            [
                standing / (standing.std() or 1),
                trend / (2 * trend.std() or 1),
                _LUCK * luck / (standing.std() or 1),
                places,
            ]
        )
        # The peers cannot say how much of a lag fades beyond their own worst. So none of that does.
        inputs[:, [0, 2]] = inputs[:, [0, 2]].clip(max=inputs[: len(peers), [0, 2]].max(axis=0))
        self._inputs = inputs - inputs[: len(peers)].mean(axis=0)

    def ends(self, known: Floats, rng: np.random.Generator | None) -> Floats:
        """Return a draw of the stopped runs' ends given the peers', or without `rng` its mean."""
        size, inputs = len(known), self._inputs
        changes, others = _winsorised(known - self._reports[:size]), inputs[: None if rng else size]
        linear = 1e3 + _LINEAR * inputs @ others.T + np.eye(len(inputs), len(others))
        nonlinear = np.exp(-distances(inputs[:, :2], others[:, :2]))  # Of the reports.
        nonlinear += np.exp(-distances(inputs[:, 3:], others[:, 3:]))  # Of the parameters.
        among = (linear[:size, :size] + each * nonlinear[:size, :size] for each in _NONLINEAR)
        factors = list(map(cholesky, among))
        weights = np.array([solve(factor, changes) for factor in factors])
        # With few peers, the reports' own spread stands in for the size of the errors.
        squares = (weights @ changes).clip(1e-20) + self._spread
        volumes = [np.log(factor.diagonal()).sum() for factor in factors]
        chances = softmax(-(size + 2) / 2 * np.log(squares) - volumes)
        if rng is None:
            means = linear[size:] @ (chances @ weights)
            return (
                self._reports[size:] + means + nonlinear[size:] @ (chances * _NONLINEAR @ weights)
            )
        pick = rng.choice(len(chances), p=chances)
        covariance = linear + _NONLINEAR[pick] * nonlinear
        errors = cholesky(covariance)[size:, size:] @ rng.normal(size=len(self.stopped))
        errors *= math.sqrt(squares[pick] / rng.chisquare(size + 2))
        return self._reports[size:] + covariance[size:, :size] @ weights[pick] + errors


def _unexplained(reports: Floats, places: Floats) -> Floats:
    """Return each report less what the other runs' reports predict for its design.

    That part may be luck, and fade by the end, while the rest is the design's own and lasts.
    """
    kernel = 1 + np.square(1 + places @ places.T) + np.exp(-distances(places, places))
    sizes, axes = np.linalg.eigh(kernel)
    precisions = ((axes / (sizes + noise)) @ axes.T for noise in _NOISES)
    centred = reports - reports.mean()
    return min((each @ centred / each.diagonal() for each in precisions), key=np.var)


def _scale(reports: Floats, losses: Floats) -> float:
    """Return the loss per unit of the reported metric, or 0 if that says too little."""
    is_objective = np.mean(reports == losses) > 1 / 3  # The last step may often go unreported.
    is_tame = (_winsorised(reports) == reports) & (_winsorised(losses) == losses)
    reports, losses = reports[is_tame], losses[is_tame]
    if is_objective or len(reports) < 3 or not (np.ptp(reports) and np.ptp(losses)):
        return 1.0
    correlation = float(np.corrcoef(reports, losses)[0, 1]) if len(reports) >= _FEWEST_WHOLE else 1
    return math.copysign(losses.std() / reports.std(), correlation) * (abs(correlation) > _WEAKEST)


def _winsorised(values: Floats) -> Floats:
    """Return the values with wild ones drawn in."""
    centre = np.sort(values)[len(values) // 2]
    reach = 6 * np.sort(np.abs(values - centre))[int(0.85 * len(values))]
    return values.clip(centre - reach, centre + reach)
