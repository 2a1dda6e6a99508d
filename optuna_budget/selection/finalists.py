"""Chooses the designs that a confirmation runs."""

from collections.abc import Collection

import numpy as np

from optuna_budget.selection.by_model import Modelled
from optuna_budget.selection.judge import Judge
from optuna_budget.selection.short_list import leading


def finalists(judge: Judge, among: Collection[int], size: int, n_trials: float) -> list[int]:
    """Return up to `size` designs. Those outside today's ranges are dropped, if any other is left.

    With several objectives they span the front. The next best designs fill any spare places.
    """
    chosen = _challengers(judge, among, size, n_trials) if len(judge.ledgers) == 1 else []
    chosen = list(dict.fromkeys([*chosen, *leading(judge, size)]))[:size]
    return [design for design in chosen if not judge.out_of_range(design)] or chosen[:1]


def _challengers(judge: Judge, among: Collection[int], size: int, n_trials: float) -> list[int]:
    """Return the leader, the luckiest trial's design, and others that may beat both.

    Each further one most lowers the expected best of the set. So near copies of a finalist,
    which could only tie with it, are passed over. A design counts where a third of the trials
    would show that it keeps the constraints.
    """
    chosen = list(
        dict.fromkeys(
            [*judge.leaders(1), *(judge.ledger.design_ids[r] for r in judge.ledger.luckiest(among))]
        )
    )
    if isinstance(judge, Modelled):
        draws, feasible = judge.draws[0], judge.can_be_shown_safe(n_trials / 3)
        losses = np.where(feasible & judge.ranked & ~judge.outside, draws[..., 0], draws.max())
        best = losses[:, np.isin(judge.designs, chosen)].min(axis=1, keepdims=True)
        while len(chosen) < size and (gains := (best - losses).clip(0).mean(axis=0)).any():
            chosen.append(int(judge.designs[gains.argmax()]))
            best = np.minimum(best, losses[:, [gains.argmax()]])
    return chosen
