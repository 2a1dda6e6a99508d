"""Chooses how to judge which evaluated designs are best, and how well their means are known."""

from collections.abc import Sequence

import numpy as np

from optuna_budget.allocation import Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.evidence.repeats import constraint_is_exact, probability_exact
from optuna_budget.evidence.reports import Reports
from optuna_budget.selection.by_model import Modelled
from optuna_budget.selection.by_replication import WELL_REPLICATED, Replications
from optuna_budget.selection.front import FrontJudge
from optuna_budget.selection.replicated_front import ReplicatedFront
from optuna_budget.space.dimensions import Space

_FEWEST_TO_MODEL = 10  # With fewer values, no model is fitted.


def judge(
    ledger: Ledger, space: Space, *, also: Sequence[int] = (), quick: bool = False
) -> Replications | Modelled:
    """Return what ranks the designs: their own runs, or a model. Needs one finite loss.

    A model also draws the means of the designs `also`. With `quick`, it keeps to the likeliest
    hyperparameters.
    """
    if (designs := _self_evident([ledger], space)) is not None:
        return Replications(ledger, designs, ranges=space.dimensions)
    return Modelled([ledger], space, also=also, quick=quick)


def judge_front(ledgers: Sequence[Ledger], space: Space, *, quick: bool = False) -> FrontJudge:
    """Return what judges the designs on several objectives: their own runs, or a model."""
    if (designs := _self_evident(ledgers, space)) is not None:
        return ReplicatedFront(ledgers, designs, ranges=space.dimensions)
    return Modelled(ledgers, space, quick=quick)


def can_model(ledger: Ledger, space: Space, valued: Mask) -> bool:
    """Tell whether these results are enough for a model."""
    return bool(valued.sum() >= _FEWEST_TO_MODEL and len(space) and ledger.lowest < ledger.highest)


def _self_evident(ledgers: Sequence[Ledger], space: Space) -> list[int] | None:
    """Return the designs with a whole run, or None if a model should judge them.

    No model is used if there is no noise, or too little data to fit one. Nor is one used in an
    unpruned study whose designs are all well replicated, or fewer than three.
    """
    reports = Reports(ledgers[0])
    counts = np.bincount(ledgers[0].design_ids, reports.whole)
    designs, is_pruned = np.flatnonzero(counts), reports.cut_short.any()
    if (
        (not is_pruned and (counts[designs].min() >= WELL_REPLICATED or len(designs) < 3))
        or not any(can_model(each, space, reports.whole | reports.cut_short) for each in ledgers)
        or all(_is_exact(each, reports.whole) for each in ledgers)
    ):
        return designs.tolist()
    return None


def _is_exact(ledger: Ledger, whole: Mask) -> bool:
    """Tell whether the losses and constraints are declared free of noise, or shown to be."""
    designs, stderrs = np.array(ledger.design_ids), np.array([run.stderr for run in ledger.runs])
    limits = (
        constraint_is_exact(designs[list(at)], np.array(list(at.values())), False)
        for at in ledger.constraints.values()
    )
    chance = probability_exact(designs[whole], np.array(ledger.losses)[whole], stderrs[whole])
    return ledger.exact or (chance == 1 and all(limits))
