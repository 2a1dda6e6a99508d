"""What each cheap feature was worth: its rank correlation with the real results."""

import math
from typing import NamedTuple

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.evidence.ledger import Ledger

_Z = 1.96  # The intervals are at 95%.


class Worth(NamedTuple):
    """Spearman's correlation over the designs that ran. It is NaN if they are too few."""

    correlation: float
    low: float
    high: float


def cheap_values(ledger: Ledger) -> dict[int, Floats]:
    """Return the cheap features of each design that has a finite loss.

    A trusted feature is a loss. Any other is as the user's model gave it, but standardised.
    """
    features = ledger.design_features()
    return {d: np.array(features[d][::2]) for d in ledger.finished_designs() if d in features}


def worths_of(ledger: Ledger, sign: float) -> list[Worth]:
    """Return each feature's worth. `sign` turns the objective's values into losses."""
    cheap, whole = cheap_values(ledger), ledger.reports().whole
    losses = np.array(
        [np.mean([ledger.losses[r] for r in ledger.results_of[d] if whole[r]]) for d in cheap]
    )
    real = losses if ledger.trusts_features else sign * losses
    return [_worth(column, real) for column in np.array(list(cheap.values())).T]


def _worth(cheap: Floats, real: Floats) -> Worth:
    """The interval is Fisher's, with the variance of Bonett and Wright (2000)."""
    from scipy.stats import spearmanr  # It is slow to import.

    if len(real) < 4 or not (np.ptp(cheap) and np.ptp(real)):
        return Worth(math.nan, -1.0, 1.0)
    correlation = float(spearmanr(cheap, real).statistic)
    error = math.sqrt((1 + correlation**2 / 2) / (len(real) - 3))
    most = 1 - 6 / (len(real) ** 3 - len(real))  # Half a swap short of perfect, which has no z.
    centre = math.atanh(min(max(correlation, -most), most))
    low, high = math.tanh(centre - _Z * error), math.tanh(centre + _Z * error)
    return Worth(correlation, min(low, correlation), max(high, correlation))
