"""`predict`: what any design would give."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna import Study

from optuna_budget.answers.counted_trials import Evidence, choose_evidence
from optuna_budget.answers.pareto_front import front_design
from optuna_budget.answers.reading import Reading
from optuna_budget.answers.recommend import recommendation
from optuna_budget.answers.records import Predictions
from optuna_budget.answers.stated_designs import stated_designs
from optuna_budget.selection.caveats import Caveat, Kind
from optuna_budget.selection.untried import untried_verdicts
from optuna_budget.space.dimensions import Params
from optuna_budget.space.rules import broken
from optuna_budget.study.threads import one_blas_thread

# What a recommendation says of the choice among designs, and a prediction does not.
_OF_CHOICE = {Kind.NONE_FEASIBLE, Kind.NONE_SAFE, Kind.MAY_BE_INFEASIBLE}
_OF_STUDY = {Kind.DRIFT, Kind.DRIFT_AFTER_ADDED, Kind.MISFIT, Kind.SURVIVORS, Kind.ONE_INSTANCE}


@one_blas_thread()
def predict(study: Study, designs: Any, *, confidence: float = 0.95) -> Predictions:
    """Return the mean, its interval and the constraints of any designs, whether or not they ran.

    Example:
        >>> import optuna
        >>> from optuna_budget import predict
        >>> study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
        >>> study.optimize(lambda trial: 10 * trial.suggest_float("x", 0, 1), n_trials=20)
        >>> [round(each.mean) for each in predict(study, [{"x": 0.2}, {"x": 0.7}])]
        [2, 7]

    Args:
        study: A study of any sampler, with any number of objectives.
        designs: A list of dicts, or any table that `OCBASampler` takes, with a value for each
            parameter. A design outside the ranges, or far from every trial, gets a caveat.
        confidence: The level of the intervals. They are for the mean, and not for a single run.

    Returns:
        A sequence with a `Recommendation` for each design; with several objectives, a design as
        in `pareto_front`. It prints as a table, and has `to_dataframe()`.
    """
    reading = Reading(study, "predict", several=True, confidence=confidence)
    designs = stated_designs(reading, [designs] if _is_one(designs) else designs, "designs")
    return predictions_of(reading, choose_evidence(reading), designs)


def _is_one(designs: Any) -> bool:
    """Tell a single design from a dict of columns."""
    return isinstance(designs, Mapping) and not any(
        isinstance(cells, Mapping) or np.ndim(cells) for cells in designs.values()
    )


def predictions_of(reading: Reading, evidence: Evidence, designs: Sequence[Params]) -> Predictions:
    """Return the predictions. A design that the answer compares has the same figures here."""
    judge, ledger = evidence.judge, reading.ledger
    ids = [d if d is not None and judge.knows(d) else None for d in map(ledger.find, designs)]
    others = [params for params, design in zip(designs, ids, strict=True) if design is None]
    model = reading.model(judge) if others else None
    modelled = untried_verdicts(model, others, reading.terms, len(reading.signs))
    shared = [c for c in judge.verdict(judge.leaders(1)[0]).caveats if c.kind in _OF_STUDY]
    records = []
    for params, design in zip(designs, ids, strict=True):
        verdict = next(modelled) if design is None else judge.verdict(design)
        caveats = [c for c in (*verdict.caveats, *shared) if c.kind not in _OF_CHOICE]
        caveats += [Caveat(Kind.BREAKS_RULE, (text,)) for text in broken(ledger.rules, params)]
        verdict = verdict._replace(caveats=tuple(caveats))
        record_of = front_design if len(reading.signs) > 1 else recommendation
        records.append(record_of(reading, verdict, params=params))
    return Predictions(records, reading.names)
