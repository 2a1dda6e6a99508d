"""CmR-OCBA: rank the top m feasible designs (Xiao, Chen and Lee 2017).

`means` and `variances` have a row per design. Column 0 is the objective, and each other column
is a constraint that holds at or below zero. `variances` are those of the means.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from optuna_budget._arrays import Floats, Ints

# Maps pairs of designs to the variance of their difference, and to `Risks.first_share`.
Comparer = Callable[[Ints, Ints], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Risks:
    """The ways in which the ranking can be wrong: the terms of the paper's bound (2)."""

    eta: Floats  # Each risk's squared z-score, as in (4) to (7). Larger is safer.
    first: Ints  # The two designs compared. A check of feasibility names one design twice.
    second: Ints
    first_share: Floats  # The part of the comparison's variance that is the first design's.


def order_designs(means: Floats) -> tuple[Ints, int]:
    """Return the designs, feasible first and then by objective, and the number of feasible ones."""
    infeasible = (means[:, 1:] > 0).any(axis=1)
    return np.lexsort((means[:, 0], infeasible)), int(len(means) - infeasible.sum())


def ranking_risks(
    means: Floats,
    variances: Floats,
    m: int,
    indifference: float = 0.0,
    compare: Comparer | None = None,
) -> Risks:
    """Return the risks of the current ranking. Swaps within `indifference` count as right.

    Without `compare`, the designs' errors are independent, as in the paper.
    """
    order, n_feasible = order_designs(means)
    top, rest = np.split(order, [min(m, n_feasible)])
    limits = _z_scores(means[:, 1:], variances[:, 1:])
    margins = limits.max(axis=1, initial=-np.inf)  # At the dominating constraint, q_i.

    # Each leader must beat the next, and the last of them must beat all that follow.
    rivals = np.concatenate([top[1:], rest]) if len(top) == m else top[1:]
    leaders = top[np.minimum(np.arange(len(rivals)), len(top) - 1)]
    spread = variances[leaders, 0] + variances[rivals, 0]
    shares = variances[leaders, 0] / np.where(spread > 0, spread, 1)
    if compare is not None:
        spread, shares = compare(leaders, rivals)
    gaps = _z_scores(means[rivals, 0] - means[leaders, 0] + indifference, spread)

    # A design is outside the top for being infeasible (Theta_F) or worse (Theta_O). Only the surer
    # reason is a risk. A design in the top has a risk for each constraint.
    by_order = gaps >= margins[rivals]
    by_order[: max(len(top) - 1, 0)] = True
    kept_out = rivals[~by_order] if len(top) == m else rest
    checked = np.concatenate([top.repeat(limits.shape[1]), kept_out])
    return Risks(
        np.square(np.concatenate([gaps[by_order], limits[top].ravel(), margins[kept_out]])),
        np.concatenate([leaders[by_order], checked]),
        np.concatenate([rivals[by_order], checked]),
        np.concatenate([shares[by_order], np.ones(len(checked))]),
    )


def next_design(risks: Risks, counts: Floats, published: bool = False) -> int:
    """Return the design whose next replication cuts the risks most.

    With `published`, only the risk with the smallest `eta` counts, as in the paper. That is the
    same in the limit, but slower to return to a design that a few values misjudged. A comparison
    has two designs, so the paper's argmin always ties; the one that cuts the risks more is taken.
    """
    if risks.eta.min(initial=np.inf) == np.inf:
        return int(counts.argmin())
    worst = risks.eta.argmin()
    weights = np.exp(0.5 * (risks.eta[worst] - risks.eta))
    cuts = np.bincount(risks.first, weights * risks.first_share, len(counts))
    cuts += np.bincount(risks.second, weights * (1 - risks.first_share), len(counts))
    gains = cuts / (counts + 1)
    if not published:
        return int(gains.argmax())
    return int(max(risks.first[worst], risks.second[worst], key=gains.__getitem__))


def probability_correct(risks: Risks) -> float:
    """Return the chance that no risk comes true, were they independent.

    The paper's Bonferroni bound (2) agrees with this near 1, and turns negative far from it.
    """
    return float(ndtr(np.sqrt(risks.eta)).prod())


def _z_scores(gaps: Floats, variances: Floats) -> Floats:
    # Without noise a gap is certain, and a constraint that is exactly zero holds.
    certain = np.where(gaps > 0, np.inf, -np.inf)
    return np.divide(gaps, np.sqrt(variances), out=certain, where=variances > 0)
