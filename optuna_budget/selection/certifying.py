"""Which finalist a confirmation runs while a constraint is in doubt."""

import numpy as np

from optuna_budget.search.ranking.next_finalist import LEADER_SHARE
from optuna_budget.selection.by_replication import Replicated

_HOPELESS = 0.05  # Below this chance of being shown safe, a design gets no more runs.


def next_to_certify(judge: Replicated) -> int | None:
    """Return the design to run, or None if the choice among the safe designs matters more.

    A design that is not yet safe is worth what it would gain on the leader, times the chance that
    further runs show it safe, over their number.
    """
    doubtful = judge.ranked & ~judge.failing & (judge.chances < judge.confidence)
    if not doubtful.any():
        return None
    leader, counts, losses = judge.order()[0], judge.counts, judge.draws[0][..., 0]
    gains, doubt = np.ones(len(counts)), 0.0  # Any safe design is better than none.
    if not doubtful[leader]:
        if counts[leader] < LEADER_SHARE * counts.sum():
            return int(judge.designs[leader])
        gains = (losses[:, [leader]] - losses).clip(0).mean(axis=0)
        doubt = judge.losses(int(judge.designs[leader]), judge.confidence)[0].stderr
    sizes = 2 ** np.arange(int(counts.sum()).bit_length() + 1)
    chances = np.array(
        [judge.confirmed.chances_to_show(n, judge.confidence) for n in sizes.tolist()]
    )
    worths = gains * chances * (doubtful & (chances > _HOPELESS))
    worths = (worths * (worths > doubt) / sizes[:, None]).max(axis=0)
    if worths.any():
        return int(judge.designs[worths.argmax()])
    return int(judge.designs[leader]) if doubtful[leader] else None
