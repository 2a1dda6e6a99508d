"""Chooses the designs that a confirmation runs."""

import numpy as np

from optuna_budget.evidence.ledger import Ledger
from optuna_budget.evidence.reports import Reports
from optuna_budget.selection.by_model import Modelled
from optuna_budget.selection.by_replication import ranges_broken
from optuna_budget.selection.judge import judge
from optuna_budget.space.dimensions import Space


def finalists(ledger: Ledger, space: Space, size: int) -> list[int]:
    """Return the leader, the luckiest trial's design, and others that may beat both.

    Each further one most lowers the expected best of the set. So near copies of a finalist,
    which could only tie with it, are passed over. The next best designs fill any spare places.
    Designs outside today's ranges are then dropped, unless that would leave none.
    """
    source = judge(ledger, space)
    chosen = list(dict.fromkeys([*source.leaders(1), *_luckiest(ledger)]))
    if isinstance(source, Modelled):
        losses = source.draws[..., 0]
        losses = np.where(source.feasible_draws & ~source.outside, losses, losses.max())
        best = losses[:, np.isin(source.designs, chosen)].min(axis=1, keepdims=True)
        while len(chosen) < size and (gains := (best - losses).clip(0).mean(axis=0)).any():
            chosen.append(int(source.designs[gains.argmax()]))
            best = np.minimum(best, losses[:, [gains.argmax()]])
    chosen = list(dict.fromkeys([*chosen, *source.leaders(size)]))[:size]
    inside = [d for d in chosen if not ranges_broken(ledger.designs[d], space.dimensions)]
    return inside or chosen[:1]


def _luckiest(ledger: Ledger) -> list[int]:
    """Return the design of the best whole trial that kept the constraints, if there is one."""
    whole = np.flatnonzero(Reports(ledger).whole).tolist()
    kept = (r for r in whole if max(ledger.constraints_of(r).values(), default=0) <= 0)
    return [ledger.design_ids[r] for r in sorted(kept, key=ledger.losses.__getitem__)[:1]]
