"""The gain over a baseline: its size, where it comes from, and what would settle it."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from optuna_budget._streams import stream
from optuna_budget._text import figure_text
from optuna_budget.answers.counted_trials import Evidence
from optuna_budget.answers.reading import Reading
from optuna_budget.selection.by_model import Modelled
from optuna_budget.selection.caveats import Caveat, Kind
from optuna_budget.selection.estimates import Estimate
from optuna_budget.selection.feasibility import looks_feasible
from optuna_budget.selection.own_runs import mostly_fail
from optuna_budget.selection.untried import untried_verdicts
from optuna_budget.space.conditions import Activity
from optuna_budget.space.dimensions import Params, freeze
from optuna_budget.space.rules import broken

_MOST_CHANGES = 30  # With more, none is valued on its own.


def gain_over_tried(
    reading: Reading, evidence: Evidence, baseline: int | None
) -> tuple[Estimate, list[Caveat]]:
    """Return the best design's gain over a design, or None if that gave no value; and caveats."""
    judge, contest, ledger = evidence.judge, evidence.contest, reading.ledger
    if baseline is None:
        return Estimate(math.nan), [Caveat(Kind.NO_BASELINE)]
    (best,), source, confidence = judge.leaders(1), judge, reading.confidence
    if judge.knows(baseline):
        gain = judge.gain(best, baseline, confidence)
    elif contest and contest.is_confirmation and baseline in contest.members():
        return Estimate(math.nan), []  # Its confirming runs gave nothing, as a caveat says.
    else:  # It took no part in the contest.
        source = reading.judge([baseline])
        if not source.knows(baseline):
            return Estimate(math.nan), [Caveat(Kind.UNRELIABLE_BASELINE)]
        gain = source.losses(baseline, confidence)[0].minus(judge.losses(best, confidence)[0])
    caveats, results = [], ledger.results_of[baseline]
    if baseline != best and not looks_feasible(source.limits(baseline, confidence)):
        caveats.append(Caveat(Kind.INFEASIBLE_BASELINE))
    if baseline != best and (ledger.n_infinite(baseline) or mostly_fail(ledger, results)):
        caveats.append(Caveat(Kind.UNRELIABLE_BASELINE))
    return gain, caveats


def gain_over_untried(
    reading: Reading, evidence: Evidence, baseline: Params
) -> tuple[Estimate, list[Caveat]]:
    """Do the same for a design that has not run."""
    if not (gains := _modelled_gains(reading, evidence, [baseline])):
        return Estimate(math.nan), [Caveat(Kind.NO_BASELINE)]
    (verdict,) = untried_verdicts(reading.model(evidence.judge), [baseline], reading.terms)
    caveats = [Caveat(Kind.UNTRIED_BASELINE)]
    if any(caveat.kind in (Kind.FAR, Kind.BEYOND) for caveat in verdict.caveats):
        caveats.append(Caveat(Kind.FAR_BASELINE))
    return gains[0], caveats + [Caveat(Kind.INFEASIBLE_BASELINE)] * (not verdict.feasible)


def shown_with_gain(
    reading: Reading, evidence: Evidence, baseline: Params, gain: Estimate
) -> dict[str, Any]:
    """Return what a printed answer adds to a gain: its share, its parts, and what settles it."""
    judge, ledger, (sign,) = evidence.judge, reading.ledger, reading.signs
    best = ledger.designs[design := judge.leaders(1)[0]]
    shown: dict[str, Any] = {"baseline": baseline}
    level = sign * (judge.losses(design, reading.confidence)[0].mean + gain.mean)
    if min(sign * ledger.lowest, sign * ledger.highest) > 0 and level > 0:
        shown["share"] = gain.mean / level
    if gain.mean and gain.low < 0 < gain.high:
        shown["to settle"] = _runs_to_settle(reading, evidence, design, gain)
    # A change that would break a rule cannot be made alone.
    changed = {k: baseline | best | {k: v} for k, v in baseline.items() if k in best}
    changed = {
        name: each
        for name, each in changed.items()
        if freeze(each[name]) != freeze(best[name]) and not broken(ledger.rules, each)
    }
    if 1 < len(changed) <= _MOST_CHANGES:
        worths = zip(changed, _modelled_gains(reading, evidence, [*changed.values()]), strict=False)
        shown["worths"] = {name: figure_text(e.mean, (e.low, e.high)) for name, e in worths}
    return shown


def _modelled_gains(reading: Reading, evidence: Evidence, others: list[Params]) -> list[Estimate]:
    """Return the model's gain of the best design over each of some others; none without a model."""
    if (model := reading.model(evidence.judge)) is None:
        return []
    space, (best,) = model.space, evidence.judge.leaders(1)
    points = Activity(model.points, space.categorical).mask(space.encode(others))
    designs = np.append(best, np.full(len(others), -1))
    draws = model.objectives[0].draws(
        np.vstack([model.points[best], points]), designs, stream(0), may_stray=True
    )
    return [Estimate.of(each - draws[:, 0], reading.confidence) for each in draws.T[1:]]


def _runs_to_settle(reading: Reading, evidence: Evidence, design: int, gain: Estimate) -> str:
    """Say about how many more runs would take 0 out of the gain's interval, if the gain is real."""
    judge = evidence.judge
    if math.isinf(gain.stderr):
        return ""
    # The runs that the present interval is worth. The next must shrink it to 0.8 of the gain.
    n_runs = n_kept = float(judge.counts.sum())
    if isinstance(judge, Modelled):  # A confirmation starts afresh.
        noise = judge.model.objectives[0].noise_size(judge.model.points[design])
        n_runs, n_kept = 4 * (noise / gain.stderr) ** 2, 0
    reach = ndtri((1 + reading.confidence) / 2) * gain.stderr
    needed = n_runs * (reach / (0.8 * gain.mean)) ** 2 - n_kept
    if needed > 1000:
        return "The gain may be luck, and is too small for 1,000 more runs to settle."
    count = 10 * max(1, math.ceil(needed / 10))
    return f"The gain may be luck. About {count} more confirming runs would settle it."
