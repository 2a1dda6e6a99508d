"""The logarithm of a run's cost at any point: a linear trend, and the usual model of the rest.

The usual model is scaled by the data. After a few cheap runs it would rule out costly ones.
"""

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.evidence.costs import FEW_COSTS, costs_of, usual_cost
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.kernel import coordinates_of
from optuna_budget.model.likelihood import Likelihood
from optuna_budget.model.matrices import cholesky, solve, whiten
from optuna_budget.model.observations import Observations
from optuna_budget.model.posterior import Posterior
from optuna_budget.space.dimensions import Space

_MOST_RUNS = 80  # Half of them the latest, and half spread over the earlier ones.
_FREE = 1e-3  # A lower cost counts as this share of the highest.
_SLOPE = 6.0  # The prior deviation of the trend's rise over a range, for a single parameter.
# A design in the middle is expected to cost this share of the budget. So if one off the middle has
# cost far more, the cheap ones are sought on the other side.
_MIDDLE = 0.02
_SCATTER = 0.4  # The deviation of the log costs about the trend.
# A cautious cost is so many standard errors above the likely one, in logarithms. It must fit the
# budget, and it compares the start-up's draws.
_CAUTION = 1.5
# Entries of `theta` for the rest. Fitting them would double the time per trial.
_THETA = {"signal": -1.0, "effects": 1.5, "common": -1.5, "walls": -3.0}
_THETA |= {"length": 1.0, "residual": -0.8, "rough": -1.0}


class CostModel:
    """A model of the first `size` results of a ledger."""

    def __init__(self, ledger: Ledger, space: Space, size: int, budget: float) -> None:
        costs, is_whole = costs_of(ledger.runs[:size]), ledger.reports(size).whole
        # A run that failed or was pruned shows only that a whole one costs at least as much.
        is_telling = is_whole | (costs >= usual_cost(costs[is_whole]))
        results = np.flatnonzero(is_telling & ~np.isnan(costs) & ((costs > 0) | ledger.ran(size)))
        if len(results) > _MOST_RUNS:
            half = _MOST_RUNS // 2
            earlier = np.linspace(0, len(results) - half - 1, half).astype(np.intp)
            results = np.append(results[earlier], results[-half:])
        self._level, self._posterior = usual_cost(costs[results]), None
        self._n_choices = space.n_choices
        is_count = np.array([d.integer and not d.choices for d in space.dimensions], dtype=bool)
        # Counts, as of epochs or of a batch's rows, get most of the slope. It may go either way.
        n_counts = is_count.sum()
        self._shares = np.where(is_count, n_counts, len(space) * (3 if n_counts else 1)) ** -0.5
        designs, owners = np.unique(np.array(ledger.design_ids, int)[results], return_inverse=True)
        may_differ = self._level > 0 if len(designs) < FEW_COSTS else np.ptp(costs[results]) > 0
        if len(results) and may_differ and len(space):
            paid = costs[results][costs[results] > 0]
            # A cost of 0 has no logarithm. A far lower stand-in would make the trend too steep.
            logs = np.log(costs[results].clip(max(_FREE * paid.max(), paid.min() / 2)))
            points = ledger.points(space)[designs]
            terms = self._terms(points)[owners]
            factor = cholesky(terms @ terms.T + _SCATTER**2 * np.eye(len(terms)))
            self._centre, self._seen = np.log(_MIDDLE * budget), whiten(factor, terms.T)
            self._weights = terms.T @ solve(factor, logs - self._centre)
            rest = logs - self._centre - terms @ self._weights
            data = Observations.plain(points, space.n_choices, owners, rest)
            likelihood = Likelihood(data, is_linear=True)
            self._posterior = Posterior(likelihood, likelihood.prior.theta(_THETA))

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the likely cost at points of the cube, and a cautious one."""
        if self._posterior is None:
            return (level := np.full(len(points), self._level)), level
        terms, link = self._terms(points), self._posterior.link
        means, variances = self._posterior.marginals(points)
        rest = link.inverse(means)
        of_trend = np.square(terms).sum(axis=1) - np.square(terms @ self._seen).sum(axis=1)
        errors = np.hypot(link.inverse(means + np.sqrt(variances)) - rest, of_trend.clip(0) ** 0.5)
        logs = self._centre + terms @ self._weights + rest
        return np.exp(logs), np.exp(logs + _CAUTION * errors)

    def trend(self, points: Floats) -> Floats:
        """Return the linear part of the log cost, which is quick. It is 0 if costs are equal."""
        if self._posterior is None:
            return np.zeros(len(points))
        return self._centre + self._terms(points) @ self._weights

    def _terms(self, points: Floats) -> Floats:
        """Return the trend's terms, scaled so that each weight has a standard normal prior."""
        slopes, axes = coordinates_of(points, self._n_choices)
        return _SLOPE * np.column_stack(
            [slopes.clip(-1, 1) * self._shares[axes], np.full(len(points), 1 / 3)]
        )
