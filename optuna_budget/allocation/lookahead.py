"""The chance of picking the right intervals (Linz, Huang and Zabinsky 2015).

Variances are per observation: an estimate's variance is that divided by its count.
APCS is the approximate probability of correct selection. `current` is the `selection_risk` of the
axis being cut, and `later` is the sum of those of the other open axes.
"""

import numpy as np
from scipy.special import ndtr

from optuna_budget._arrays import Floats, Ints
from optuna_budget.allocation.ocba import ocba_ratios


def further_counts(ratios: Floats, counts: Floats, budget: float) -> Floats:
    """Share out `budget` more samples so as to bring the counts towards the ratios."""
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
    """Return one minus APCS0, (13). The complement stays precise when APCS0 is near 1."""
    return current + later


def apcs1_shortfall(current: float, later: float) -> float:
    """Return one minus APCS1, (15). Its factors are clipped at 0, as both may be negative."""
    return current + later - min(current, 1) * min(later, 1)
