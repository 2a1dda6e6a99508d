"""Quantile estimates for nested partitions (Linz, Huang and Zabinsky 2016)."""

import math

import numpy as np

from optuna_budget._arrays import Floats

_SECTION_SIZE = 20  # Values in each section, whose quantiles give the estimate's variance.


def lower_quantile(values: Floats, level: float) -> float:
    """Return the order statistic that estimates the quantile at `level` (step 3)."""
    place = _place(len(values), level)
    return float(np.partition(values, place)[place])


def sectioning_variance(values: Floats, level: float) -> float:
    """Return the quantile estimator's variance per value, or NaN for fewer than two values.

    Sections hold 20 values as in the paper, or fewer where that would not make four of them.
    """
    size = min(_SECTION_SIZE, max(1, len(values) // 4))
    if len(values) < 2:
        return math.nan
    sections = values[: len(values) // size * size].reshape(-1, size)
    place = _place(size, level)
    return float(size * np.partition(sections, place)[:, place].var(ddof=1))


def _place(size: int, level: float) -> int:
    return max(math.ceil(size * level - 1e-9), 1) - 1
