"""Each parameter's share of the total effects, with an interval."""

from typing import NamedTuple

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget._streams import stream
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.objective import Objective
from optuna_budget.model.surfaces import surfaces
from optuna_budget.search.guided.proposals import Proposals
from optuna_budget.search.neighbours import sobol_points
from optuna_budget.space.dimensions import Space

_MOST_MEASURED = 40  # Parameters whose effects are measured one by one. The weakest share one.
_UNSEEN = 0.1  # The share of the doubt about the other effects that a lower end takes as real.
_DESIGNS_PER_PARAMETER = 3
_EVIDENCE = 4.5  # The gain in log density from which effects count as shown.


class Shares(NamedTuple):
    """Arrays have an entry per parameter."""

    means: Floats
    lows: Floats
    highs: Floats
    typical: float = np.nan  # The median loss over the space.

    @classmethod
    def unknown(cls, size: int) -> "Shares":
        """Return equal shares, with intervals that rule nothing out."""
        return cls(np.full(size, 1 / max(size, 1)), np.zeros(size), np.ones(size))


def has_enough_designs(ledger: Ledger, space: Space) -> bool:
    """Tell whether the effects can be told apart. With fewer designs, one absorbs the others."""
    return len(ledger.designs) >= min(_DESIGNS_PER_PARAMETER * len(space), space.n_designs)


def shows_an_effect(objective: Objective) -> bool:
    """Tell whether the values fit far better with effects than with one level for all."""
    if objective.blow_ups and objective.blow_ups.hazard.probability_of_pattern > 0.5:
        return True
    return objective.quantity.gain_over_flat > _EVIDENCE


def shares_of(
    objective: Objective, space: Space, proposals: Proposals, confidence: float
) -> Shares:
    """Return the total effects of the model's mean, by Jansen's (1999) estimator, as shares.

    A parameter's effect is the mean squared change of the loss when it alone is drawn anew.
    """
    size, rng = len(space), stream(0)
    strengths = np.exp(-2 * objective.quantity.posterior.system.settings.lengths)
    groups = np.minimum(np.argsort(-strengths, kind="stable").argsort(), _MOST_MEASURED)
    n_groups = groups.max() + 1
    first, second = np.split(sobol_points(2 * size, 9 if size <= 12 else 8, 0), 2, axis=1)
    mixed = [first, *(np.where(groups == group, second, first) for group in range(n_groups))]
    points = proposals.active(proposals.allowed(space.snap(np.vstack(mixed))))
    mean, draws, rough = surfaces(objective, points, rng)
    unit = float(np.ptp(mean)) or 1.0  # Squares of tiny values would underflow.
    mean, draws = mean.reshape(len(mixed), -1), draws.reshape(len(draws), len(mixed), -1)
    changes, drawn = (mean[1:] - mean[0]) / unit, (draws[:, 1:] - draws[:, :1]) / unit
    effects = np.square(changes).mean(axis=1) + 1e-30

    # A draw's own error adds to each of its effects, and so lends a share even to an unused
    # parameter. That counts for an upper end, while a lower end takes what follows the mean.
    # The other parameters' effects count as far as the mean shows them, since many are truly 0.
    weights = rng.exponential(size=(len(draws), 1, len(first)))  # For the error of the points.
    whole = (weights * drawn**2).mean(axis=2) + 2 * rough / unit / unit + 1e-30
    aligned = np.square((weights * drawn * changes).mean(axis=2).clip(0))
    aligned = aligned / ((weights * changes**2).mean(axis=2) + 1e-30) + 1e-30
    shown, tail = aligned * (effects / whole.mean(axis=0)).clip(max=1), (1 - confidence) / 2
    others = shown.sum(axis=1, keepdims=True) - shown
    unseen = _UNSEEN * (whole.mean(axis=0) - effects).clip(0)
    lows = np.quantile(aligned / (aligned + others + (unseen.sum() - unseen)), tail, axis=0)
    highs = np.quantile(whole / (whole + others), 1 - tail, axis=0)

    parts = strengths / np.bincount(groups, strengths)[groups]
    means = parts * (effects / effects.sum())[groups]
    lows = np.minimum(means, np.where((parts == 1) & (means > 1e-20), lows[groups], 0))
    return Shares(
        means, lows, np.maximum(means, highs[groups]).clip(max=1), float(np.median(mean[0]))
    )
