"""Declared standard errors, which are evidence about the noise and not the truth."""

import math
from array import array

import numpy as np
from scipy.special import chdtrc

from optuna_budget._arrays import Floats, Ints

# If a design's log errors have less variance than this, they are taken to estimate one common
# error. Errors that are each estimated from two runs give about 1.2.
_BY_CHANCE = 2.0
_FEWEST_FOR_SLOPE = 10  # Fewer errors can follow their values by chance.
_SIGNIFICANCE = 0.05  # Of the test that values scatter more than was declared.


def without_zeros(stderrs: Floats) -> Floats:
    """Return declared errors with each 0 raised to the least of the others, if there are others.

    Beside other errors, a 0 says only that a few runs happened to agree. NaN stands for none.
    """
    return np.maximum(stderrs, stderrs[stderrs > 0].min()) if (stderrs > 0).any() else stderrs


def apart_from_values(log_errors: Floats, values: Floats) -> Floats:
    """Return the log errors less their mean, and less their trend with the runs' own values.

    A lucky run of a win rate also declares a small error. Weighing it by that would bias the mean.
    """
    levels, counts = np.unique(values, return_inverse=True, return_counts=True)[1:]
    ranks = (counts.cumsum() - counts / 2)[levels] / len(values)
    terms = np.vander(ranks, 2 if len(values) >= _FEWEST_FOR_SLOPE else 1)
    return log_errors - terms @ np.linalg.lstsq(terms, log_errors)[0]


class DeclaredErrors:
    """Values by slot (a design's index), for means that weigh each by its declared error."""

    def __init__(self) -> None:
        self._slots, self._values, self._stderrs = array("q"), array("d"), array("d")
        self._used = False

    def add(self, slot: int, value: float, stderr: float) -> None:
        """Take in a finite value. Its error is NaN if none was declared."""
        self._slots.append(slot)
        self._values.append(value)
        self._stderrs.append(stderr)
        self._used |= not math.isnan(stderr)

    def weigh(self, slots: Ints, means: Floats, variances: Floats, freedom: Floats) -> None:
        """Overwrite the means, variances and degrees of freedom of slots with declared errors."""
        if not self._used:
            return
        owners, values = np.array(self._slots), np.array(self._values)
        stderrs = np.array(self._stderrs).clip(max=1e100)
        is_noisy = (stderrs > 0).any()
        undeclared, most_freedom = _undeclared(owners, values, stderrs)
        stderrs = np.hypot(stderrs, undeclared)
        for row, slot in enumerate(slots.tolist()):
            own, errors = values[owners == slot], without_zeros(stderrs[owners == slot])
            if not is_noisy and (errors == 0).all() and not np.ptp(own):
                variances[row], freedom[row] = 0, math.inf
            elif (errors > 0).any():
                means[row], variances[row], freedom[row] = _weighted(own, errors, variances[row])
                freedom[row] = min(freedom[row], most_freedom)


def _undeclared(owners: Ints, values: Floats, stderrs: Floats) -> tuple[float, float]:
    """Return the deviation of any noise that the errors leave out, and its degrees of freedom."""
    known = stderrs > 0
    _, owners, counts = np.unique(owners[known], return_inverse=True, return_counts=True)
    if not (freedom := (counts - 1).sum()):
        return 0.0, math.inf
    values, weights = values[known], stderrs[known].clip(1e-100) ** -2
    totals = np.bincount(owners, weights)
    means = np.bincount(owners, weights * values) / totals
    misfit = weights @ np.square(values - means[owners])
    if not chdtrc(freedom, misfit) < _SIGNIFICANCE:
        return 0.0, math.inf
    # The estimate of DerSimonian and Laird (1986).
    shares = weights / totals[owners]
    return math.sqrt((misfit - freedom) / (weights @ (1 - shares) or 1)), freedom


def _weighted(values: Floats, errors: Floats, plain_variance: float) -> tuple[float, float, float]:
    """Return one design's weighted mean, its variance and its degrees of freedom."""
    declared, freedom = errors > 0, math.inf
    errors, others = errors[declared].clip(1e-100), values[~declared]
    # Errors that differ only by chance would give some values undue weight, so pool them.
    if np.log(errors).var() < _BY_CHANCE:
        errors = np.full(len(errors), math.sqrt(np.square(errors).mean()))
    weights = errors**-2
    mean, variance = np.average(values[declared], weights=weights), 1 / weights.sum()
    count, misfit = len(weights), weights @ np.square(values[declared] - mean)
    if count > 1 and chdtrc(count - 1, misfit) < _SIGNIFICANCE:
        variance, freedom = variance * misfit / (count - 1), count - 1  # Birge's ratio.
    if len(others):
        # Values without an error get their own variance, or that of all values if it is larger.
        scatter = max(others.var(ddof=len(others) > 1), plain_variance * len(values))
        share = variance / (variance + (scatter or variance * count) / len(others))
        mean += share * (others.mean() - mean)
        variance *= 1 - share
        freedom = min(freedom, (len(values) - 1) / max(share**2, 1e-100))  # Welch.
    return float(mean), float(variance), freedom
