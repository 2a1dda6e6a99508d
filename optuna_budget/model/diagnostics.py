"""Tests of whether the model fits a study, from its left-out residuals."""

import numpy as np
from scipy.special import ndtri

from optuna_budget._arrays import Floats, Ints
from optuna_budget.model.posterior import Posterior

_FALSE_ALARMS = 0.002  # The significance level of each test.
_MOMENTS = np.arange(1, 10) / 10  # When the objective may have jumped, as shares of the study.


def has_drifted(posterior: Posterior) -> bool:
    """Tell whether a trend or a jump in time would explain the values."""
    patterns = [*_patterns(posterior), posterior.data.added.astype(float)]
    limit = -ndtri(_FALSE_ALARMS / 2 / len(patterns))
    return max(_score(posterior, pattern) for pattern in patterns) > limit


def has_jumped_after_added(posterior: Posterior) -> bool:
    """Tell whether a drift is about as well explained by which results came from elsewhere."""
    best = max(_score(posterior, pattern) for pattern in _patterns(posterior))
    return _score(posterior, posterior.data.added.astype(float)) > max(best - 1, 0)


def _patterns(posterior: Posterior) -> list[Floats]:
    """Return a line and some jumps in time, each with an entry per value."""
    moments = posterior.data.moments
    times = (moments - moments.min()) / (np.ptp(moments) or 1)
    return [times, *(1.0 * (times > moment) for moment in _MOMENTS)]


def _score(posterior: Posterior, pattern: Floats) -> float:
    """Return how many standard errors the pattern's weight is from 0, equation (15)."""
    if not np.ptp(pattern):
        return 0.0
    system, rows = posterior.system, posterior.data.rows
    linked, sizes = posterior.link(posterior.data.values), np.sqrt(system.variances[rows.of_value])
    deviations = (linked - rows.average(linked)[rows.of_value]) / sizes
    between = rows.average(pattern)
    within = (pattern - between[rows.of_value]) / sizes
    slope = between @ system.weights + within @ deviations
    return abs(slope) / np.sqrt(between @ posterior.precision @ between + within @ within + 1e-12)


def surprises(posterior: Posterior) -> Floats:
    """Return each design's left-out residual, scaled so that a size above 1 is significant."""
    left_out = posterior.left_out
    limit = -ndtri(_FALSE_ALARMS / 2 / np.count_nonzero(left_out.counts))
    return left_out.residuals / np.sqrt(left_out.variances) / limit


def too_good(posterior: Posterior, designs: Ints) -> Ints:
    """Return those of the designs whose own mean beats their best estimate by more than chance.

    Chance is judged by the best design's noise, since the fit takes a narrow well for more noise.
    """
    system, rows, counts = posterior.system, posterior.data.rows, posterior.left_out.counts
    if not (among := np.isin(rows.designs, designs)).any():
        return designs[:0]
    means = system.means
    best = np.where(among, means, np.inf).argmin()
    leads = np.bincount(
        rows.designs, rows.counts * (means[best] - system.linked.targets), len(counts)
    )
    by_chance = np.sqrt(2 * np.log(len(rows)) * system.variances[best] * counts)
    return np.intersect1d(np.flatnonzero(leads > by_chance), designs)


def share_explained(posterior: Posterior) -> float:
    """Return the share of the variance between designs that the other designs predict."""
    rows, left_out = posterior.data.rows, posterior.left_out
    spread = posterior.system.linked.targets.var()
    return 1 - float(np.mean(left_out.residuals[rows.designs] ** 2) / spread) if spread else 1.0
