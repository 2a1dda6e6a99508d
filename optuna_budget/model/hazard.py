"""Where runs fail or blow up: the logistic regression (13), and the edge of the region at risk."""

import math

import numpy as np
from scipy.special import expit, log_expit

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.model.matrices import cholesky, distances, inverse

SEVERAL = 4  # The fewest events from which to estimate a rate, or to rule out a pattern.
_N_BUMPS = 40  # Radial basis functions, centred on designs spread over the study.
_MOST_CATEGORIES = 100  # Most categorical choices that get a slope of their own.
_NEAR, _N_COMPARED = 0.01, 1000  # The distance of a near copy; the latest designs searched for one.
_N_STEPS = 20  # Newton steps of the fit.
_LEAST_PRECISION = 1e-4  # Of any weight's prior. It is low enough for the curve to become a step.
_MOST_SLOPE_PRECISION = 1.0  # Of a slope's prior, so that no slope is ruled out altogether.
_LONGEST_STEP = 10  # In log odds. Newton's method overshoots where the events can be separated.
# Log Bayes factor above which the events are taken to depend on the design.
_PATTERN = 3.0
# Log evidence that fitting one slope's prior gains on average, where there is no pattern.
_GAIN_PER_SLOPE = 0.16


class Hazard:
    """The log odds, or score, of an event: a run that fails, or one that blows up.

    It has linear, quadratic and radial terms, whose priors maximise the evidence (MacKay 1992). So
    events that strike anywhere give a constant chance, and those that follow a rule give a step.
    """

    def __init__(self, points: Floats, n_choices: Ints, owners: Ints, struck: Mask) -> None:
        """Take the designs, then each run's design and whether the event happened to it."""
        # By design, with a last entry for any new point.
        self._own = np.array([np.bincount(owners, w, len(points) + 1) for w in (struck, ~struck)])
        designs, owners = np.unique(owners, return_inverse=True)
        points, self._numeric = points[designs], np.flatnonzero(n_choices == 0)
        self.runs, self.events = (np.bincount(owners, w).astype(float) for w in (None, struck))
        hit = points[self.events > 0]
        pairs = [(a, v) for a in np.flatnonzero(n_choices) for v in np.unique(hit[:, a]) if v == v]
        self._categories = pairs[:_MOST_CATEGORIES]
        spread = np.unique(np.linspace(0, len(points) - 1, _N_BUMPS).astype(int))
        self._centres = self._coordinates(points[spread])
        self._width = float(np.median(distances(self._centres, self._centres))) / 2 or 1.0
        # Designs that were spared, though they or a near copy have been struck too.
        sides = (
            self._coordinates(each[-_N_COMPARED:])
            for each in (points[self.events < self.runs], hit)
        )
        self._n_mixed = np.count_nonzero(distances(*sides).min(axis=1, initial=1) < _NEAR)

        basis, n_trends = self._basis(points), self._centres.shape[1]
        # Each slope has a prior of its own, so that one parameter alone can be to blame.
        groups = np.array([0, *range(3, 3 + n_trends), *[1] * n_trends, *[2] * len(spread)])
        evidence, self._weights, self._covariance = self._fit(basis, groups)
        level = self._fit(basis[:, :1], groups[:1])
        by_chance = _PATTERN + _GAIN_PER_SLOPE * n_trends + math.sqrt(n_trends)
        # The search steers by an unproven pattern too, or it would never put it to the test.
        odds = evidence - level[0] - by_chance if struck.sum() >= SEVERAL else math.inf
        self.probability_of_pattern = float(expit(odds))
        # The constant log odds if there is no pattern, and their standard error.
        self.level = level[1][0], math.sqrt(level[2][0, 0])
        self.scores = basis @ self._weights
        self.lowest = float(self.scores.min())

        # Sort the designs by score. `edge_rate` is the rate of events around the first few events.
        # `_calm_between` counts the event-free runs from each score up to the first event.
        self._levels, places = np.unique(self.scores, return_inverse=True)
        runs, events = (np.bincount(places, part) for part in (self.runs, self.events))
        below = runs.cumsum() - runs
        first, last = events.cumsum().searchsorted([1, min(SEVERAL, events.sum())])
        self.edge_rate = float(events[: last + 1].sum() / (runs[first : last + 1].sum() + 1))
        self._calm_between = (below[first] - below).clip(0)

    def score(self, points: Floats) -> Floats:
        """Return the log odds at any points."""
        return self._basis(points) @ self._weights

    def chances(self, points: Floats, designs: Ints) -> Floats:
        """Return the chance of an event. `designs` gives each point's design, or -1 if it is new.

        Until near copies have had both outcomes, events may follow a rule too fine to model, and a
        design's own runs decide. Each such design gives the regression the weight of one run.
        It gives `SEVERAL` against a design that was never spared, since a second try costs little.
        """
        (struck, spared), modelled = self._own[:, designs], expit(self.score(points))
        weight = (self._n_mixed or 1e-9) * np.where(spared, 1, SEVERAL)
        return (struck + weight * modelled) / (struck + spared + weight)

    def score_draws(self, points: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Return joint draws of the log odds if there is a pattern, a row per draw."""
        errors = rng.standard_normal((size, len(self._weights))) @ cholesky(self._covariance).T
        return (self._weights + errors) @ self._basis(points).T

    def exposure(self, scores: Floats) -> Floats:
        """Return the probability that points with these scores are at any risk.

        A logistic curve never reaches zero, and a large enough loss makes that matter. But risk
        often does end, and each event-free run between a point and the nearest event is evidence
        of that. A low rate at that event is taken to have risen from zero; a high one is a step.
        """
        rate, between = self.edge_rate, np.interp(scores, self._levels, self._calm_between)
        # Where the curve is still near that rate, a stretch without events is only chance.
        shallow = np.minimum(1, SEVERAL * expit(scores) * (1 - rate) / rate)
        return np.maximum((1 - rate / (2 - rate)) ** between, shallow)

    def _fit(self, basis: Floats, groups: Ints) -> tuple[float, Floats, Floats]:
        """Return Laplace's log evidence, and the weights' posterior mean and covariance."""
        runs, events = self.runs, self.events
        prior, weights = np.where(groups, 0.1, _LEAST_PRECISION), np.zeros(len(groups))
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
                is_slope = np.arange(len(precisions)) > 2
                most = np.where(is_slope, _MOST_SLOPE_PRECISION, 1 / _LEAST_PRECISION)
                precisions = precisions.clip(_LEAST_PRECISION, most)
                prior = np.where(groups, precisions[groups], _LEAST_PRECISION)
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
