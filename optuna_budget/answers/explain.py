"""`explain`: what matters, what is good enough, and whether to go on."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from optuna import Study

from optuna_budget._text import plain
from optuna_budget.answers.counted_trials import Evidence, choose_evidence
from optuna_budget.answers.explanation_record import Explanation
from optuna_budget.answers.reading import Reading
from optuna_budget.answers.wording import in_users_terms, words
from optuna_budget.explanation.headroom import regret_draws, shortfall
from optuna_budget.explanation.importances import (
    Shares,
    has_enough_designs,
    shares_of,
    shows_an_effect,
)
from optuna_budget.explanation.slices import Slice, slices
from optuna_budget.model.surrogate import Surrogate
from optuna_budget.samplers._baqm import neighbourhoods_of
from optuna_budget.search.guided.proposals import Proposals
from optuna_budget.selection.caveats import Caveat, Kind
from optuna_budget.selection.fit_caveats import fit_caveats
from optuna_budget.selection.judge import Verdict
from optuna_budget.selection.short_list import short_list
from optuna_budget.study.threads import one_blas_thread

_TOLERANCE = 0.1  # By default, this share of the gain over the median design does not matter.
# The caveats on a recommendation that also hold for its explanation.
_SHARED = {Kind.DRIFT, Kind.DRIFT_AFTER_ADDED, Kind.MISFIT, Kind.SURVIVORS, Kind.NONE_FEASIBLE}


class Findings(NamedTuple):
    """An explanation, with what its pictures need."""

    explanation: Explanation
    column: int  # The objective.
    mean: float  # The design's, in the objective's terms.
    slices: list[Slice]  # Most important first. Empty without a model.
    model: Surrogate | None
    design: int


@one_blas_thread()
def explain(study: Study, *, confidence: float = 0.95, tolerance: float | None = None) -> Any:
    """Say which parameters matter, which values are good enough, and how much is left to gain.

    It works on a study run by any sampler, from the same model as `recommend`.

    Example:
        >>> import optuna
        >>> from optuna_budget import explain
        >>> def objective(trial):
        ...     x, unused = (trial.suggest_float(name, 0, 1) for name in ("x", "unused"))
        ...     return x + 0.01 * (trial.number % 3)
        >>> study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
        >>> study.optimize(objective, n_trials=30)
        >>> found = explain(study)
        >>> round(found.importances["x"], 2), found.at_edge
        (1.0, {'x': 'low'})

    Args:
        study: A study with at least one finite value.
        confidence: The level of the intervals and of `headroom`.
        tolerance: A loss too small to matter, in the objective's units. By default it is a tenth of
            the recommended design's gain over the median design, or half the width of its
            interval if that is more.

    Returns:
        An `Explanation`. With several objectives, a list with one for each, around the design of
        the front that is best in it.
    """
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 <= tolerance < math.inf):
        raise ValueError(f"tolerance must be a number of at least 0, got {tolerance!r}.")
    reading = Reading(study, "explain", confidence=confidence, several=True)
    found = findings_of(reading, choose_evidence(reading), tolerance)
    return found[0].explanation if len(found) == 1 else [each.explanation for each in found]


def findings_of(
    reading: Reading, evidence: Evidence, tolerance: float | None = None
) -> list[Findings]:
    """Return the findings on each objective."""
    judge, rows = evidence.judge, short_list(evidence.judge)
    model, found = reading.model(judge), []
    for column in range(len(reading.ledgers)):
        design = int(judge.designs[rows[judge.means[rows, column].argmin()]])
        verdict = judge.verdict(design)
        found.append(_findings(reading, model, verdict, column, tolerance))
    return found


def importances(
    reading: Reading, model: Surrogate | None, column: int, confidence: float
) -> Shares:
    """Return one objective's shares. Unless the trials support them, their intervals are 0 to 1."""
    if model is None:
        return Shares.unknown(len(reading.space))
    objective, held = model.objectives[column], reading.never_varied
    shares = shares_of(objective, reading.space, Proposals(model, reading.ledger, held), confidence)
    shares.highs[np.isin(reading.space.names, list(held))] = 1
    if shows_an_effect(objective) and has_enough_designs(reading.ledger, reading.space):
        return shares
    return Shares.unknown(len(reading.space))._replace(means=shares.means, typical=shares.typical)


def _findings(
    reading: Reading,
    model: Surrogate | None,
    verdict: Verdict,
    column: int,
    tolerance: float | None,
) -> Findings:
    space, ledger, design = reading.space, reading.ledgers[column], verdict.design
    loss, params = verdict.losses[column], ledger.designs[design]
    shares = importances(reading, model, column, confidence := reading.confidence)
    caveats = [caveat for caveat in verdict.caveats if caveat.kind in _SHARED]
    ranges: dict[str, Any] = {}
    # Without a model that can be trusted, only the design's own values are known to be good.
    for d in space.dimensions:
        own, whole = params.get(d.name), d.choices or (d.value(d.low), d.value(d.high))
        values = [own] * (1 if d.choices else 2) if d.name in params else whole
        ranges[d.name] = list(values) if d.choices else tuple(values)
    if tolerance is None:
        sizes = _TOLERANCE * (shares.typical - loss.mean), (loss.high - loss.low) / 2
        tolerance = float(f"{max([0.0, *filter(math.isfinite, sizes)]):.2g}")
    order = np.argsort(-shares.means, kind="stable").tolist()
    cuts, edges, headroom = list[Slice](), dict[str, str](), math.inf
    if model is None:
        caveats.append(Caveat(Kind.NO_MODEL))
    else:
        objective, ledger = model.objectives[column], reading.ledger
        if held := reading.never_varied:
            caveats.append(Caveat(Kind.NEVER_VARIED, (", ".join(map(str, held)),)))
        cuts = slices(model, Proposals(model, ledger, held), design, column)
        cuts = [cuts[axis] for axis in order if space.names[axis] not in held]
        if not has_enough_designs(ledger, space):
            caveats.append(Caveat(Kind.FEW_DESIGNS))
        else:
            ranges |= {cut.dimension.name: cut.good_range(tolerance) for cut in cuts}
        if shows_an_effect(objective):
            edges = {c.dimension.name: side for c in cuts if (side := c.edge(tolerance))}
            caveats += [c for c in fit_caveats(objective, design) if c.kind in _SHARED]
        else:
            caveats.append(Caveat(Kind.NO_EFFECT))
        turns = neighbourhoods_of(reading.study.sampler)
        regrets, _ = regret_draws(model, ledger, design, turns, column, held)
        to_bound = loss.high - reading.ledgers[column].bounds()[0]
        headroom = min(float(np.quantile(regrets, confidence)), to_bound)
        if shortfall(ledger, space) > 1:
            caveats.append(Caveat(Kind.EARLY))
    names = [space.names[axis] for axis in order]
    explanation = Explanation(
        dict(zip(names, shares.means[order].tolist(), strict=True)),
        {space.names[a]: (float(shares.lows[a]), float(shares.highs[a])) for a in order},
        {name: ranges[name] for name in names},
        float(tolerance),
        edges,
        headroom,
        confidence,
        words(caveats, reading),
        _next_step(reading, verdict, caveats, edges, headroom, tolerance),
        tuple(name for name in names if name not in params),
    )
    mean, _ = in_users_terms(loss, reading.ledgers[column], reading.signs[column])
    return Findings(explanation, column, mean, cuts, model, design)


def _next_step(
    reading: Reading,
    verdict: Verdict,
    caveats: Sequence[Caveat],
    edges: dict[str, str],
    headroom: float,
    tolerance: float,
) -> str:
    """Return one plain step: widen a range, go on, confirm, or stop."""
    kinds = {caveat.kind for caveat in caveats}
    if edges:
        ends = " and ".join(f"{plain(name)} at its {side} end" for name, side in edges.items())
        return f"widen the range of {ends}, if such values make sense, and go on."
    if Kind.NONE_FEASIBLE in kinds:
        return "go on, or relax a limit. No design looks feasible yet."
    if kinds & {Kind.NO_MODEL, Kind.FEW_DESIGNS, Kind.EARLY}:
        return "go on. The runs are too few to say that the search is done."
    confirm = (
        "run these settings a few more times"
        if reading.is_sheet
        else "confirm the result with fresh runs"
    )
    if kinds & {Kind.DRIFT, Kind.DRIFT_AFTER_ADDED, Kind.MISFIT, Kind.SURVIVORS}:
        return f"{confirm}, since the model may be off."
    if any(caveat.kind == Kind.NONE_SAFE for caveat in verdict.caveats):
        return f"{confirm}, to show whether the limits hold."
    if headroom > tolerance:
        return "go on. More runs may still find a clearly better design."
    left = f"Another design is unlikely to gain more than {headroom:.2g}."
    if verdict.basis == "model" and not reading.ledger.exact:
        return f"{confirm}. {left}"
    return f"stop, or go on if a small gain matters. {left}"
