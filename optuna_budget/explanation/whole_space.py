"""The model by which a study's whole space is explained."""

from collections.abc import Sequence

import numpy as np

from optuna_budget._arrays import Ints
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.surrogate import Surrogate
from optuna_budget.selection.basis import can_model, has_exact_losses, model_of_space
from optuna_budget.selection.judge import Judge
from optuna_budget.selection.short_list import short_list
from optuna_budget.space.dimensions import Space

_CELL = 0.05  # As a share of a range. Exact values within one such cell count once.
_FEWEST_KEPT = 10


def model_to_explain(ledgers: Sequence[Ledger], space: Space, judge: Judge) -> Surrogate | None:
    """Return `model_of_space`, but thin the designs of an objective without noise.

    A search piles those up at the optimum. Their tiny differences would set the model's scale,
    and the rest of the space would look like roughness.
    """
    ledger, whole = ledgers[0], ledgers[0].reports().whole
    if all(has_exact_losses(each, whole) and can_model(each, space, whole) for each in ledgers):
        results = _thinned(ledger, space, judge.designs[short_list(judge)])
        if whole[results].sum() >= _FEWEST_KEPT and len(results) < len(ledger):
            thinned = Surrogate(ledgers, space, results, {}, [], False)
            thinned.sample_settings()
            return thinned
    return model_of_space(ledgers, space, judge)


def _thinned(ledger: Ledger, space: Space, kept: Ints) -> Ints:
    """Return the results of the designs `kept`, and of the first design in each other cell."""
    order = np.append(kept, np.arange(len(ledger.designs)))
    points = np.nan_to_num(ledger.points(space)[order], nan=-1)
    cells = np.where(space.categorical, points, np.round(points / _CELL))
    firsts = order[np.unique(cells, axis=0, return_index=True)[1]]
    return np.flatnonzero(np.isin(ledger.design_ids, np.append(kept, firsts)))
