"""Estimates of the lowest value in a box, from a sample of its values."""

import math

import numpy as np

from optuna_budget._arrays import Floats

_BLOCK = 10  # The Weibull law is fitted to the minima of blocks of so many values.
_FEWEST_BLOCKS = 20  # With fewer blocks, no Weibull law is fitted.
# The thresholds tried: logs of their distance below the sample minimum, in standard deviations.
_LOG_DEPTHS = np.linspace(math.log(0.004), math.log(4), 16)


def lowest_value(values: Floats) -> tuple[float, float]:
    """Return the estimate and its variance, from at least two values.

    Minima of blocks of values tend to a three-parameter Weibull, whose threshold is the estimate.
    Linz, Huang and Zabinsky (2015) give no estimate where that likelihood is irregular or the box
    is nearly empty. There, the estimate is the sample minimum with a bootstrap correction.
    """
    fitted, n_blocks = None, len(values) // _BLOCK
    if n_blocks >= _FEWEST_BLOCKS:
        minima = np.minimum.reduceat(values, np.arange(n_blocks) * len(values) // n_blocks)
        fitted = weibull_threshold(np.sort(minima))
    return fitted or bootstrap_minimum(np.sort(values))


def bootstrap_minimum(ordered: Floats) -> tuple[float, float]:
    """Return the bias-corrected minimum and its mean squared error, by the exact bootstrap."""
    size = len(ordered)
    excess = ordered[:30] - ordered[0]  # A resample misses all 30 with chance below 1e-13.
    beyond = (1 - np.arange(len(excess) + 1) / size) ** size
    chances = beyond[:-1] - beyond[1:]
    return float(ordered[0] - chances @ excess), float(chances @ excess**2)


def weibull_threshold(ordered: Floats) -> tuple[float, float] | None:
    """Return the likeliest threshold and its variance, if there is one with a shape above 2.

    Scale and shape are profiled out on a grid of thresholds at once, which is some hundred times
    faster than a general optimiser. The variance is from the curvature at the peak.
    """
    deviation = ordered.std()
    if not deviation > 0:
        return None
    logs = np.log((ordered - ordered[0]) / deviation + np.exp(_LOG_DEPTHS)[:, None])
    log_means = logs.mean(axis=1)
    logs -= log_means[:, None]
    shapes = 1.2825 / logs.std(axis=1)  # By the moments of the logarithms.
    for _ in range(3):  # Newton's method on the shape's likelihood equation.
        powers = np.exp(shapes[:, None] * logs)
        totals = powers.sum(axis=1)
        powers *= logs
        first = powers.sum(axis=1) / totals
        second = np.einsum("ij,ij->i", powers, logs) / totals
        step = (1 / shapes - first) / (1 / shapes**2 + second - first**2)
        shapes = np.maximum(shapes + step, shapes / 2)
    power_means = np.exp(shapes[:, None] * logs).mean(axis=1)
    profile = len(ordered) * (np.log(shapes / power_means) - log_means)

    peak = int(profile.argmax())
    if peak in (0, len(profile) - 1) or shapes[peak] <= 2:
        return None
    before, top, after = profile[peak - 1 : peak + 2]
    width, bend = _LOG_DEPTHS[1] - _LOG_DEPTHS[0], 2 * top - before - after
    depth = deviation * math.exp(_LOG_DEPTHS[peak] + width * (after - before) / (2 * bend))
    return float(ordered[0] - depth), float((depth * width) ** 2 / bend)
