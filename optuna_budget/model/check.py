"""Tests of whether the model fits a study, from its left-out residuals."""

import numpy as np
from scipy.special import ndtri

from optuna_budget.allocation import Floats
from optuna_budget.model.posterior import Posterior

_FALSE_ALARMS = 0.002  # The significance level of each test.
_MOMENTS = np.arange(1, 10) / 10  # When the objective may have jumped, as shares of the study.


def has_drifted(posterior: Posterior) -> bool:
    """Tell whether a trend or a jump in trial order would explain the values, equation (16)."""
    system, data = posterior.system, posterior.data
    rows, times = data.rows, np.linspace(0, 1, len(data.values))
    linked = posterior.link(data.values)
    deviations, variances = linked - rows.average(linked)[rows.of_value], system.variances

    def score(pattern: Floats) -> float:
        between = rows.average(pattern)
        within = (pattern - between[rows.of_value]) / np.sqrt(variances[rows.of_value])
        slope = between @ system.weights + within @ (deviations / np.sqrt(variances[rows.of_value]))
        return abs(slope) / np.sqrt(
            between @ posterior.precision @ between + within @ within + 1e-12
        )

    scores = [score(times), *(score(1.0 * (times > moment)) for moment in _MOMENTS)]
    return bool(max(scores) > -ndtri(_FALSE_ALARMS / 2 / len(scores)))


def surprises(posterior: Posterior) -> Floats:
    """Return each design's left-out residual, scaled so that a size above 1 is significant."""
    left_out = posterior.left_out
    limit = -ndtri(_FALSE_ALARMS / 2 / np.count_nonzero(left_out.counts))
    return left_out.residuals / np.sqrt(left_out.variances) / limit


def share_explained(posterior: Posterior) -> float:
    """Return the share of the variance between designs that the other designs predict."""
    rows, left_out = posterior.data.rows, posterior.left_out
    spread = posterior.system.linked.targets.var()
    return 1 - float(np.mean(left_out.residuals[rows.designs] ** 2) / spread) if spread else 1.0
