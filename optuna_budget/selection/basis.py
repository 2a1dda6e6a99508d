"""Decides whether a whole study's designs are judged by a model, or by their own runs."""

from collections.abc import Collection, Sequence

import numpy as np

from optuna_budget._arrays import Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.evidence.repeats import constraint_is_exact, probability_exact
from optuna_budget.evidence.running_means import WELL_REPLICATED
from optuna_budget.model.surrogate import FEWEST_TO_MODEL, Surrogate, close_look
from optuna_budget.selection.by_model import Modelled
from optuna_budget.selection.by_replication import Replicated
from optuna_budget.selection.judge import Judge, Terms
from optuna_budget.space.dimensions import Space


def judge_study(
    ledgers: Sequence[Ledger],
    space: Space,
    terms: Terms,
    among: Collection[int],
    *,
    also: Sequence[int] = (),
    quick: bool = False,
) -> Judge:
    """Return the judge that ranks the designs `among`, each of which has a whole run.

    The designs `also` get figures too. With `quick`, a model keeps to its likeliest settings.
    """
    if not _needs_model(ledgers, space):
        runs = {design: ledgers[0].results_of[design] for design in (*among, *also)}
        return Replicated(ledgers, runs, terms, also=[d for d in also if d not in among])
    model = close_look(ledgers, space)
    if not quick:
        model.sample_settings()
    return Modelled(ledgers, model, among, terms, also)


def model_of_space(
    ledgers: Sequence[Ledger], space: Space, judge: Judge, quick: bool = False
) -> Surrogate | None:
    """Return a model of all the trials that can speak of any point: the judge's own, if it can."""
    reports = ledgers[0].reports()
    if not any(can_model(each, space, reports.whole | reports.cut_short) for each in ledgers):
        return None
    # Cheap features are not known at points that no trial has tried.
    if isinstance(judge, Modelled) and (len(judge.model.results), judge.model.points.shape[1]) == (
        len(ledgers[0]),
        len(space),
    ):
        return judge.model
    model = close_look(ledgers, space, with_features=False)
    if not quick:
        model.sample_settings()
    return model


def can_model(ledger: Ledger, space: Space, valued: Mask) -> bool:
    """Tell whether these results are enough for a model."""
    return bool(valued.sum() >= FEWEST_TO_MODEL and len(space) and ledger.lowest < ledger.highest)


def _needs_model(ledgers: Sequence[Ledger], space: Space) -> bool:
    """Tell whether a model should judge the designs.

    No model is used if there is no noise, or too little data to fit one. Nor is one used in an
    unpruned study whose designs are all well replicated, or fewer than three.
    """
    reports = ledgers[0].reports()
    counts = np.bincount(ledgers[0].design_ids, reports.whole)
    counts = counts[counts > 0]
    if not reports.cut_short.any() and (counts.min() >= WELL_REPLICATED or len(counts) < 3):
        return False
    if not any(can_model(each, space, reports.whole | reports.cut_short) for each in ledgers):
        return False
    return not all(_is_exact(each, reports.whole) for each in ledgers)


def has_exact_losses(ledger: Ledger, whole: Mask) -> bool:
    """Tell whether the losses are declared free of noise, or shown to be."""
    designs, stderrs = np.array(ledger.design_ids), np.array([run.stderr for run in ledger.runs])
    losses = np.array(ledger.losses)
    return ledger.exact or probability_exact(designs[whole], losses[whole], stderrs[whole]) == 1


def _is_exact(ledger: Ledger, whole: Mask) -> bool:
    """Tell whether the constraints have no noise either."""
    designs = np.array(ledger.design_ids)
    limits = (
        constraint_is_exact(designs[list(at)], np.array(list(at.values())), False)
        for at in ledger.constraints.values()
    )
    return ledger.exact or (has_exact_losses(ledger, whole) and all(limits))
