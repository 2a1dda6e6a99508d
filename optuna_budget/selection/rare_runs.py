"""Makes an interval hold under skewed or two-humped noise, which a few runs may not show."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from optuna_budget._arrays import Floats, Ints
from optuna_budget._streams import stream
from optuna_budget.model.posterior import Posterior
from optuna_budget.selection.estimates import Estimate

_N_DRAWS = 2000  # Of the Bayesian bootstrap.
_LEVEL = 0.025  # The chance that a study with normal noise seems to have a bad run.
# The median gap between two normal values, in deviations; and the degrees of freedom that each gap
# gives to that estimate.
_MEDIAN_GAP, _FREEDOM = 0.954, 0.4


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
    weights = stream(0).gamma(1, size=(_N_DRAWS, len(own) + 1))
    weights /= weights.sum(axis=1, keepdims=True)
    low, high = (weights @ np.append(own - own.mean(), extreme) for extreme in extremes)
    return replace(
        estimate,
        low=min(estimate.low, estimate.mean + float(np.quantile(low, tail))),
        high=max(estimate.high, estimate.mean + float(np.quantile(high, 1 - tail))),
    )


def modelled_estimate(
    draws: Floats, posterior: Posterior, point: Floats, n_runs: int, confidence: float
) -> Estimate:
    """Summarise the model's draws of a design's loss, and allow for the study's rare bad runs.

    The model takes the noise to be normal, so it trusts a design whose runs agree. If other repeats
    have gone wrong, this design's may too. The prior mean of their share is the study's, and the
    runs that the draws are worth count against it.
    """
    estimate, link, data = Estimate.of(draws, confidence), posterior.link, posterior.data
    lag, runs_per_bad = _bad_runs(link(data.values), data.owners)
    if not lag or not (variance := link(draws).var()):
        return estimate
    noise, mean = posterior.run_noise(point[None]), np.array([estimate.mean])
    n_good = max((noise.unshared[0] + noise.shared[0, 0]) / variance, n_runs)
    bad_run = link.inverse(link(mean) + lag).clip(max=data.values.max())
    shares = stream(0).beta(1, min(n_good, 1e12) + runs_per_bad, len(draws))
    high = np.quantile(draws + shares * (bad_run - mean), (1 + confidence) / 2)
    return replace(estimate, high=max(estimate.high, float(high)))


def _bad_runs(values: Floats, owners: Ints) -> tuple[float, float]:
    """Return the worst run's lag behind its design's median, and the repeated runs per bad one.

    A run is bad if normal noise cannot explain its lag. Without one, both figures are 0. Only the
    better half of the designs counts, since poor ones often have another kind of noise.
    """
    order = owners.argsort(kind="stable")
    samples = np.split(values[order], np.flatnonzero(np.diff(owners[order])) + 1)
    medians = [sample[0] if len(sample) == 1 else np.median(sample) for sample in samples]
    middle = np.median(medians)
    samples = [s for s, m in zip(samples, medians, strict=True) if len(s) > 1 and m <= middle]
    if not samples:
        return 0.0, 0.0
    lags = np.concatenate([sample - np.median(sample) for sample in samples])
    gaps = np.abs(np.concatenate([np.diff(sample) for sample in samples]))
    limit = -stdtrit(max(1, _FREEDOM * len(gaps)), _LEVEL / len(lags)) / _MEDIAN_GAP
    n_bad = np.count_nonzero(lags > limit * np.median(gaps))
    return (float(lags.max()), len(lags) / n_bad) if n_bad else (0.0, 0.0)
