"""The chance of picking the right intervals (Linz, Huang and Zabinsky 2015).

Variances are per value, so an estimate's own is that over its count.
"""

import numpy as np
from scipy.special import ndtr

from optuna_budget.allocation import Floats, Ints
from optuna_budget.allocation.ocba import ocba_ratios


def further_counts(ratios: Floats, counts: Floats, budget: float) -> Floats:
    """Share out further samples so as to bring the counts towards the ratios."""
    shortfall = np.maximum(ratios * (counts.sum() + budget) - counts, 0)
    return shortfall * (budget / shortfall.sum()) if budget > 0 else np.zeros(len(counts))


def whole_counts(amounts: Floats) -> Ints:
    """Round amounts to whole numbers with the same sum, by largest remainder."""
    counts = np.floor(amounts).astype(np.intp)
    spare = round(amounts.sum()) - counts.sum()
    counts[np.argsort(counts - amounts, kind="stable")[:spare]] += 1
    return counts


def selection_risk(estimates: Floats, variances: Floats, counts: Floats, budget: float) -> float:
    """Return the sum in (12), without the best interval, after `budget` more samples by (10)."""
    best = estimates.argmin()
    errors = variances / (
        counts + further_counts(ocba_ratios(estimates, variances), counts, budget)
    )
    spread = np.sqrt(errors + errors[best])
    gaps = estimates - estimates[best]
    chances = ndtr(-np.divide(gaps, spread, out=np.full(len(gaps), np.inf), where=spread > 0))
    chances[best] = 0
    return float(chances.sum())


def apcs0_shortfall(current: float, later: float) -> float:
    """Return one minus APCS0, (13). As a shortfall it keeps its digits near certainty."""
    return current + later


def apcs1_shortfall(current: float, later: float) -> float:
    """Return one minus APCS1, (15). Two negative factors must not make a high probability."""
    return current + later - min(current, 1) * min(later, 1)
