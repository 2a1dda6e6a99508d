"""MOCBA: find the designs that no other dominates (Lee, Chew, Teng and Goldsman 2010).

`means` and `variances` have a row per design and a column per objective. As in `ranking`, the
variances are those of the means, and a risk is one way in which the answer can be wrong.
"""

from collections.abc import Sequence

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.allocation.hypervolume import front_of
from optuna_budget.allocation.ranking import Comparer, Risks


def front_risks(
    means: Floats,
    variances: Floats,
    limits: Floats,
    zones: Floats,
    comparers: Sequence[Comparer | None],
) -> Risks:
    """Return the risks that a member of the front is dominated, or that another design is not.

    Each design is set against the member most likely to dominate it, on the objective in which
    that is least likely. `limits` are the z-scores of the constraints, which hold at or below
    zero. `zones` are indifference zones, one per objective, which widen the differences of means.
    `comparers` has an entry per objective: None where the designs' errors are independent.
    """
    designs, margins = np.arange(len(means)), limits.max(axis=1, initial=-np.inf)
    feasible = np.flatnonzero(margins <= 0)
    if not len(feasible):
        return Risks(np.square(margins), designs, designs, np.ones(len(designs)))
    front = feasible[front_of(means[feasible])]
    members, others = front.repeat(len(designs)), np.tile(designs, len(front))
    gaps, spreads = means[others] - means[members], variances[members] + variances[others]
    shares = variances[members] / np.where(spreads > 0, spreads, 1)
    for column, compare in enumerate(comparers):
        if compare is not None:
            spreads[:, column], shares[:, column] = compare(members, others)
    signs = np.where(gaps >= 0, 1, -1)
    leads = np.divide(
        gaps + signs * zones, np.sqrt(spreads.clip(0)), out=signs * np.inf, where=spreads > 0
    )
    leads[members == others] = -np.inf
    weakest = leads.min(axis=1)
    pairs = weakest.reshape(len(front), -1).argmax(axis=0) * len(designs) + designs

    # A design is off the front for being dominated or infeasible; only the surer reason is a risk.
    # A member has a risk for being dominated, and one for each constraint.
    by_order = weakest[pairs] >= margins
    by_order[front] = True
    pairs, checked = pairs[by_order], np.append(front.repeat(limits.shape[1]), designs[~by_order])
    return Risks(
        np.square(np.concatenate([weakest[pairs], limits[front].ravel(), margins[~by_order]])),
        np.append(members[pairs], checked),
        np.append(others[pairs], checked),
        np.append(shares[pairs, leads[pairs].argmin(axis=1)], np.ones(len(checked))),
    )
