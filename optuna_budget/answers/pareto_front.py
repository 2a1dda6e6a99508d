"""`pareto_front`: the best trade-offs of a multi-objective study, allowing for noise."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from optuna import Study

from optuna_budget._arrays import Ints
from optuna_budget.answers.counted_trials import Evidence, choose_evidence
from optuna_budget.answers.reading import Reading
from optuna_budget.answers.records import Front, FrontDesign
from optuna_budget.answers.wording import design_fields, in_users_terms, words
from optuna_budget.selection.caveats import Caveat, Kind
from optuna_budget.selection.judge import Judge, Verdict
from optuna_budget.selection.short_list import passed_over, probability_optimal, short_list
from optuna_budget.space.dimensions import Params
from optuna_budget.study.history import loss_signs
from optuna_budget.study.threads import one_blas_thread


@one_blas_thread()
def pareto_front(
    study: Study,
    *,
    confidence: float = 0.95,
    deterministic_objective: bool = False,
    fixed: Mapping[str, Any] | None = None,
) -> Front:
    """Return at most twelve evaluated designs, spread along the Pareto front of the true means.

    A design is one set of parameter values. Unlike `study.best_trials`, this allows for noise, and
    leaves out designs that the data cannot tell from a listed one. It works on a study run by any
    sampler. After `OCBASampler` or `confirm`, it considers only the designs that they compared.
    If no design looks feasible it warns, and returns the one that violates the constraints least.

    Example:
        >>> import optuna
        >>> from optuna_budget import TSOCBASampler, pareto_front
        >>> def objective(trial):
        ...     n = trial.suggest_int("n", 0, 5)
        ...     return n, (n - 2) ** 2
        >>> study = optuna.create_study(directions=["minimize"] * 2, sampler=TSOCBASampler(seed=0))
        >>> study.optimize(objective, n_trials=20)
        >>> [design.params for design in pareto_front(study)]
        [{'n': 0}, {'n': 1}, {'n': 2}]

    Args:
        study: A multi-objective study with at least one trial whose values are all finite.
        confidence: The level of each interval, and the least chance with which a design must
            keep its constraints.
        deterministic_objective: Set it if no objective has noise, to take the values as exact.
            A study that `TSOCBASampler` ran with this option does not need it again.
        fixed: Parameter values, as a dict. Only designs that have them are considered.
    """
    check_several(study, "pareto_front")
    exact = deterministic_objective
    reading = Reading(
        study, "pareto_front", confidence=confidence, several=True, exact=exact, fixed=fixed
    )
    front = front_of(reading, choose_evidence(reading))
    warn_if_none_feasible(front)
    return front


def check_several(study: Study, user: str) -> None:
    """Refuse a study with one objective. `user` names the calling public function."""
    if len(loss_signs(study)) == 1:
        raise ValueError(
            f"{user} needs several objectives, but this study has one. Read it with recommend or "
            "rank, or create it with directions=[...]."
        )


def front_of(reading: Reading, evidence: Evidence) -> Front:
    """Return the front."""
    rows = short_list(evidence.judge)
    designs = [_record(reading, evidence, row) for row in rows.tolist()]
    designs.sort(key=lambda design: reading.signs[0] * design.means[0])
    caveats = [*evidence.caveats, *_unlisted(evidence.judge, rows)]
    return Front(designs, reading.names, words(caveats, reading))


def warn_if_none_feasible(front: Front) -> None:
    """Warn the caller of a public function if the designs break a constraint."""
    if any(mean > 0 for design in front for mean in design.constraints.values()):
        warnings.warn(words([Caveat(Kind.NONE_FEASIBLE)]), stacklevel=4)


def _unlisted(judge: Judge, listed: Ints) -> list[Caveat]:
    """Return caveats about good designs not listed, being out of range or too risky."""
    caveats = []
    for row in passed_over(judge, listed, judge.outside & ~judge.outside[listed].any())[:1]:
        caveats += judge.out_of_range(int(judge.designs[row]), Kind.BETTER_OUTSIDE)
    if len(passed_over(judge, listed, judge.risky & ~judge.outside & ~judge.risky[listed].any())):
        caveats.append(Caveat(Kind.RISKY_LEFT_OUT))
    return caveats


def front_design(reading: Reading, verdict: Verdict, params: Params | None = None) -> FrontDesign:
    """Return a verdict on several objectives as the user sees it. `params` need not have run."""
    each = zip(verdict.losses, reading.ledgers, reading.signs, strict=True)
    figures = (in_users_terms(*parts, verdict.design >= 0) for parts in each)
    means, intervals = zip(*figures, strict=True)
    return FrontDesign(
        means=means,
        stderrs=tuple(loss.stderr for loss in verdict.losses),
        intervals=intervals,
        probability_optimal=math.nan,
        **design_fields(reading, verdict, params),
    )


def _record(reading: Reading, evidence: Evidence, row: int) -> FrontDesign:
    design = front_design(reading, evidence.judge.verdict(int(evidence.judge.designs[row])))
    if evidence.is_waiting or math.inf in design.stderrs:
        return design
    return replace(design, probability_optimal=probability_optimal(evidence.judge, row))
