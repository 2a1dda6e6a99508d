"""The cost of a run at any point: the model of one quantity, on the logarithms of the costs."""

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.evidence.costs import costs_of, usual_cost
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.likelihood import Likelihood
from optuna_budget.model.observations import Observations
from optuna_budget.model.posterior import Posterior
from optuna_budget.space.dimensions import Space

_MOST_RUNS = 80  # Half of them the latest, and half spread over the earlier ones.
_FREE = 1e-3  # A lower cost counts as this share of the highest, so that 0 has a logarithm.
# Costs are nearly products of powers of the parameters, with little noise. So the settings are not
# fitted, which would double the time per trial. These are entries of `theta`.
_THETA = {"signal": -1.0, "effects": 1.5, "common": -1.5, "waves": -3.0, "walls": -3.0}
_THETA |= {"length": 1.0, "residual": -0.8, "rough": -1.0}


class CostModel:
    """A model of the first `size` results of a ledger."""

    def __init__(self, ledger: Ledger, space: Space, size: int) -> None:
        costs, is_whole = costs_of(ledger.runs[:size]), ledger.reports(size).whole
        # A run that failed or was pruned shows only that a whole one costs at least as much.
        is_telling = is_whole | (costs >= usual_cost(costs[is_whole]))
        results = np.flatnonzero(is_telling & ~np.isnan(costs) & ((costs > 0) | ledger.ran(size)))
        if len(results) > _MOST_RUNS:
            half = _MOST_RUNS // 2
            earlier = np.linspace(0, len(results) - half - 1, half).astype(np.intp)
            results = np.append(results[earlier], results[-half:])
        self._level, self._posterior = usual_cost(costs[results]), None
        if len(results) and np.ptp(costs[results]) and len(space):
            logs = np.log(costs[results].clip(_FREE * costs[results].max()))
            designs, owners = np.unique(np.array(ledger.design_ids)[results], return_inverse=True)
            data = Observations.plain(ledger.points(space)[designs], space.n_choices, owners, logs)
            likelihood = Likelihood(data, is_linear=True)
            self._posterior = Posterior(likelihood, likelihood.prior.theta(_THETA))

    def __call__(self, points: Floats, caution: float = 0.0) -> Floats:
        """Return the likely cost at points of the cube, `caution` standard errors too high."""
        if self._posterior is None:
            return np.full(len(points), self._level)
        if not caution:
            return np.exp(self._posterior.link.inverse(self._posterior.mean(points)))
        means, variances = self._posterior.marginals(points)
        return np.exp(self._posterior.link.inverse(means + caution * np.sqrt(variances)))
