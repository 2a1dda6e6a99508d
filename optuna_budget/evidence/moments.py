"""The order in time of a study's results, as far as it is known."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.evidence.runs import Run

_SORTED = 8  # So many designs in a row, in the order of their losses, were sorted by the user.


def moments(runs: Sequence[Run], losses: Floats, designs: Sequence[int]) -> Floats:
    """Return each result's rank in time.

    Results that come from elsewhere are often sorted by merit, which would look like a drift. So
    those that were added in a row share one moment. So do enqueued ones that are sorted.
    """
    starts = np.array([run.started for run in runs])
    places = np.arange(len(runs))
    timed = places[~np.isnan(starts)]
    ranks = places.astype(float)
    ranks[timed[starts[timed].argsort(kind="stable")]] = timed
    kinds = [(run.started != run.started, run.enqueued) for run in runs]
    for (is_added, is_enqueued), group in groupby(range(len(runs)), kinds.__getitem__):
        block = list(group)
        if is_added or (is_enqueued and _is_sorted(losses[block], [designs[i] for i in block])):
            ranks[block] = ranks[block].mean()
    return ranks


def _is_sorted(losses: Floats, designs: Sequence[int]) -> bool:
    steps = np.diff(losses[np.isfinite(losses)])
    return len(set(designs)) >= _SORTED and bool((steps >= 0).all() or (steps <= 0).all())
