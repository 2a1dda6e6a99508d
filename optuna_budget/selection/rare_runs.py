"""Makes an interval hold under skewed or two-humped noise, which a few runs may not show."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget._streams import stream
from optuna_budget.model.quantity import N_DRAWS
from optuna_budget.selection.estimates import Estimate


def allow_for_rare_runs(
    estimate: Estimate, own: Floats, finalists: Collection[Floats], confidence: float
) -> Estimate:
    """Lengthen an interval for a kind of run that the design's few values may have missed.

    Student's interval fails when most runs agree and a few do not. So each end also covers a
    Bayesian bootstrap of the values with one more: the most extreme deviation, on that side, of
    any finalist's run. That is Gaffke's (2005) bound, with the range taken from the data.
    """
    deviations = [(v - v.mean()) * (len(v) / (len(v) - 1)) ** 0.5 for v in finalists if len(v) > 1]
    if not deviations or not np.isfinite(estimate.stderr):
        return estimate
    extremes, tail = np.sort(np.concatenate(deviations))[[0, -1]], (1 - confidence) / 2
    weights = stream(0).gamma(1, size=(N_DRAWS, len(own) + 1))
    weights /= weights.sum(axis=1, keepdims=True)
    low, high = (weights @ np.append(own - own.mean(), extreme) for extreme in extremes)
    return replace(
        estimate,
        low=min(estimate.low, estimate.mean + float(np.quantile(low, tail))),
        high=max(estimate.high, estimate.mean + float(np.quantile(high, 1 - tail))),
    )
