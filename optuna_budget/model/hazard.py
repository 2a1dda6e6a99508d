"""Where runs fail or blow up: a logistic regression, and the edge of the region at risk."""

import math

import numpy as np
from scipy.special import expit, log_expit

from optuna_budget.allocation import Floats, Ints, Mask
from optuna_budget.model.matrices import cholesky, distances, inverse

SEVERAL = 4  # The fewest events that show a rate, or that there is no pattern to them.
_N_BUMPS, _MOST_CATEGORIES, _N_STEPS = 40, 100, 20
_WALL, _WEAK = 1e-4, 1.0  # Bounds on prior precisions. A slope is never ruled out altogether.
_LONGEST_STEP = 10  # In log odds. Newton's method overshoots where the events can be separated.
# A pattern must gain so much log evidence, beyond what fitting each slope's prior gains by luck: on
# average the second figure, with a deviation of about a half.
_PATTERN, _GAIN_PER_SLOPE = 3.0, 0.16


class Hazard:
    """The log odds of an event: a trend in each parameter, plus bumps for any other shape.

    The evidence sets how far the slopes, the bends and the bumps may go (MacKay 1992). So events
    that strike anywhere give a level chance, and those that follow a rule give a wall.
    """

    def __init__(self, points: Floats, n_choices: Ints, owners: Ints, struck: Mask) -> None:
        """Take the designs, then each run's design and whether the event happened to it."""
        designs, owners = np.unique(owners, return_inverse=True)
        points, self._numeric = points[designs], np.flatnonzero(n_choices == 0)
        self.runs, self.events = (np.bincount(owners, w).astype(float) for w in (None, struck))
        hit = points[self.events > 0]
        pairs = [(a, v) for a in np.flatnonzero(n_choices) for v in np.unique(hit[:, a]) if v == v]
        self._categories = pairs[:_MOST_CATEGORIES]
        spread = np.unique(np.linspace(0, len(points) - 1, _N_BUMPS).astype(int))
        self._centres = self._coordinates(points[spread])
        self._width = float(np.median(distances(self._centres, self._centres))) / 2 or 1.0

        basis, n_trends = self._basis(points), self._centres.shape[1]
        # Each slope has a prior of its own, so that one parameter alone can be to blame.
        groups = np.array([0, *range(3, 3 + n_trends), *[1] * n_trends, *[2] * len(spread)])
        evidence, self._weights, self._covariance = self._fit(basis, groups)
        level = self._fit(basis[:, :1], groups[:1])
        by_luck = _PATTERN + _GAIN_PER_SLOPE * n_trends + math.sqrt(n_trends)
        # The search steers by a doubtful pattern too, or it would never put it to the test.
        odds = evidence - level[0] - by_luck if struck.sum() >= SEVERAL else math.inf
        self.probability_of_pattern = float(expit(odds))
        self.level = level[1][0], math.sqrt(level[2][0, 0])  # Log odds, with their error.
        self.scores = basis @ self._weights
        self.lowest = float(self.scores.min())

        # From the safest design up: the rate around the first events, and the calm runs before.
        self._levels, places = np.unique(self.scores, return_inverse=True)
        runs, events = (np.bincount(places, part) for part in (self.runs, self.events))
        below = runs.cumsum() - runs
        first, last = events.cumsum().searchsorted([1, min(SEVERAL, events.sum())])
        self.edge_rate = float(events[: last + 1].sum() / (runs[first : last + 1].sum() + 1))
        self._calm_between = (below[first] - below).clip(0)

    def score(self, points: Floats) -> Floats:
        """Return the log odds at any points."""
        return self._basis(points) @ self._weights

    def score_draws(self, points: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Return joint draws of the log odds if there is a pattern, a row per draw."""
        errors = rng.standard_normal((size, len(self._weights))) @ cholesky(self._covariance).T
        return (self._weights + errors) @ self._basis(points).T

    def exposure(self, scores: Floats) -> Floats:
        """Return the probability that points with these scores are at any risk.

        A logistic curve never reaches zero, and a large enough loss makes that matter. But risk
        often does end, and each calm run between a point and the nearest event is evidence that it
        has. Up to that event, a low rate is taken to have risen from zero; a high one is a wall.
        """
        rate, between = self.edge_rate, np.interp(scores, self._levels, self._calm_between)
        # A curve so shallow that it is still near that rate has only found a lucky stretch.
        shallow = np.minimum(1, SEVERAL * expit(scores) * (1 - rate) / rate)
        return np.maximum((1 - rate / (2 - rate)) ** between, shallow)

    def _fit(self, basis: Floats, groups: Ints) -> tuple[float, Floats, Floats]:
        """Return Laplace's log evidence, and the weights' posterior mean and covariance."""
        runs, events = self.runs, self.events
        prior, weights = np.where(groups, 0.1, _WALL), np.zeros(len(groups))
        weights[0] = math.log((events.sum() + 0.5) / ((runs - events).sum() + 0.5))
        for turn in range(_N_STEPS):
            chances = expit(basis @ weights)
            curvature = basis.T @ (basis * (runs * chances * (1 - chances))[:, None])
            covariance = inverse(factor := cholesky(curvature + np.diag(prior)))
            step = covariance @ (basis.T @ (events - runs * chances) - prior * weights)
            weights += step / max(1, np.abs(basis @ step).max() / _LONGEST_STEP)
            if turn < _N_STEPS - 2:
                determined = np.bincount(groups, 1 - prior * covariance.diagonal())
                precisions = determined / (np.bincount(groups, weights**2) + 1e-12)
                prior = np.where(
                    groups,
                    precisions.clip(
                        _WALL, np.where(np.arange(len(precisions)) > 2, _WEAK, 1 / _WALL)
                    )[groups],
                    _WALL,
                )
        scores = basis @ weights
        fit = events @ log_expit(scores) + (runs - events) @ log_expit(-scores)
        cost = 0.5 * (prior @ weights**2 - np.log(prior).sum()) + np.log(factor.diagonal()).sum()
        return float(fit - cost), weights, covariance

    def _coordinates(self, points: Floats) -> Floats:
        numeric = np.nan_to_num(points[:, self._numeric] - 0.5).clip(-1, 1)
        return np.column_stack([numeric, *(0.5 * (points[:, a] == v) for a, v in self._categories)])

    def _basis(self, points: Floats) -> Floats:
        x = self._coordinates(points)
        bumps = np.exp(-0.5 * np.square(distances(x, self._centres) / self._width))
        return np.column_stack([np.ones(len(x)), x, 4 * x * x - 0.5, bumps])
