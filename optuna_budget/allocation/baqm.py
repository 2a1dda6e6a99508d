"""Budget shares that minimise a quantile of the sample (Lin, Matta and Du 2020)."""

import numpy as np
from scipy.special import fdtr, ndtri

from optuna_budget._arrays import Floats


def baqm_ratios(means: Floats, deviations: Floats, counts: Floats, alpha: float) -> Floats:
    """Return each group's share of all draws. Needs positive deviations and counts of 2 or more."""
    quantiles = means - means.min() + ndtri(alpha) * deviations
    best = quantiles.argmin()  # (5)
    inverse_cv = (means - means.min() - quantiles[best]) / deviations  # One over c, with (6).
    terms = 1 + np.square(inverse_cv) - 1 / counts  # (10)
    # F(C_bk) is one minus F(C_kb), but each is accurate only when computed from its own side.
    ahead = fdtr(counts - 1, counts[best] - 1, terms[best] / terms)
    behind = fdtr(counts[best] - 1, counts - 1, terms / terms[best])
    weights = ahead / np.maximum(behind, 1e-300)  # (8)
    return weights / weights.sum()  # (9)
