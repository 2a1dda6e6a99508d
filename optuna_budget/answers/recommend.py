"""`recommend` and `rank`: the best designs of a single-objective study, allowing for noise."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

from optuna import Study

from optuna_budget._checks import check_count, check_indifference
from optuna_budget.answers.counted_trials import Evidence, choose_evidence
from optuna_budget.answers.extra_lines import cost_cells, guide_cells
from optuna_budget.answers.gains import gain_over_tried, gain_over_untried, shown_with_gain
from optuna_budget.answers.reading import Baseline, Reading
from optuna_budget.answers.records import Ranking, Recommendation
from optuna_budget.answers.stated_designs import stated_designs
from optuna_budget.answers.wording import design_fields, in_users_terms, words
from optuna_budget.selection.caveats import Caveat, Kind
from optuna_budget.selection.judge import Judge, Verdict
from optuna_budget.space.dimensions import Params
from optuna_budget.space.rules import broken
from optuna_budget.study.threads import one_blas_thread


@one_blas_thread()
def recommend(
    study: Study,
    *,
    confidence: float = 0.95,
    deterministic_objective: bool = False,
    baseline: Baseline | None = None,
    fixed: Mapping[str, Any] | None = None,
) -> Recommendation:
    """Return the evaluated design with the best true mean, as far as the trials can tell.

    A design is one set of parameter values. Unlike `study.best_trial`, this allows for noise, so
    one lucky value does not decide. It works on a study run by any sampler. If no design is sure
    enough of its constraints, the caveat says so first. If none even looks feasible it warns, and
    returns the one that violates them least.

    Args:
        study: A single-objective study with at least one finite value.
        confidence: The level of the intervals, and the least chance with which the design must
            keep its constraints.
        deterministic_objective: Set it if the objective has no noise, to take the values as exact.
            A study that `TSOCBASampler` ran with this option does not need it again.
        baseline: A design to compare with, such as your default: its parameters, or the number of
            a trial. The result then has a `gain`. If the baseline has not run, that is the model's.
        fixed: Parameter values, as a dict. Only designs that have them are considered.
    """
    reading = Reading(
        study, "recommend", confidence=confidence, exact=deterministic_objective, fixed=fixed
    )
    if baseline is None:
        best = best_of(reading, choose_evidence(reading))
    else:
        params = reading.baseline_params(baseline)
        if not reading.designs or (other := reading.find(params)) is None:
            names = {dimension.name for dimension in reading.ranges}
            (params,) = stated_designs(
                reading, [{k: params[k] for k in params if k in names}], "baseline"
            )
        best = best_against(reading, params if other is None else other)
    warn_if_infeasible(best)
    return best


@one_blas_thread()
def rank(
    study: Study,
    m: int,
    *,
    confidence: float = 0.95,
    indifference: float = 0.0,
    deterministic_objective: bool = False,
    fixed: Mapping[str, Any] | None = None,
) -> Ranking:
    """Return the best `m` designs that look feasible, best first.

    If there are fewer, it warns and returns those that there are.

    Args:
        study: A single-objective study with at least one finite value.
        m: The number of designs.
        confidence: The level of the intervals. Designs that keep their constraints with a lower
            chance come last.
        indifference: A difference in the objective too small to matter. In `probability_correct`,
            designs whose true means are this close may come in either order.
        deterministic_objective: Set it if the objective has no noise, to take the values as exact.
            A study that `TSOCBASampler` ran with this option does not need it again.
        fixed: Parameter values, as a dict. Only designs that have them are considered.
    """
    check_count("m", m)
    check_indifference(indifference)
    reading = Reading(
        study, "rank", confidence=confidence, exact=deterministic_objective, fixed=fixed
    )
    ranking = ranking_of(reading, choose_evidence(reading), m, indifference)
    if len(ranking) < m:
        warnings.warn(words([Caveat(Kind.TOO_FEW_FEASIBLE, (len(ranking), m))]), stacklevel=3)
    return ranking


def best_of(reading: Reading, evidence: Evidence, *remarks: Caveat) -> Recommendation:
    """Return the recommendation, with any remarks added to its caveat."""
    verdict = evidence.judge.verdicts(1)[0]
    passed = *_better_outside(evidence.judge, verdict.design), *evidence.judge.passed_over(verdict)
    caveats = *verdict.caveats, *evidence.caveats, *passed, *remarks
    best = recommendation(reading, verdict._replace(caveats=caveats))
    return best._with(guide_cells(reading))


def best_against(
    reading: Reading, baseline: int | Params | None, evidence: Evidence | None = None
) -> Recommendation:
    """Return the recommendation with its gain over a design.

    The baseline is one of the ledger's, or values that have not run, or None if it gave no value.
    """
    evidence = evidence or choose_evidence(reading, [baseline] if isinstance(baseline, int) else [])
    if isinstance(baseline, dict):
        gain, remarks = gain_over_untried(reading, evidence, params := baseline)
    else:
        gain, remarks = gain_over_tried(reading, evidence, baseline)
        params = {} if baseline is None else reading.ledger.designs[baseline]
    remarks += [
        Caveat(Kind.BASELINE_BREAKS_RULE, (t,)) for t in broken(reading.ledger.rules, params)
    ]
    shown = shown_with_gain(reading, evidence, params, gain)
    best = best_of(reading, evidence, *remarks)
    return best._with({}, shown, gain=gain.mean, gain_interval=(gain.low, gain.high))


def ranking_of(reading: Reading, evidence: Evidence, m: int, indifference: float = 0.0) -> Ranking:
    """Return the best `m` feasible designs."""
    judge = evidence.judge
    verdicts = judge.verdicts(m)
    feasible = [verdict for verdict in verdicts if verdict.feasible]
    caveats = [Caveat(Kind.TOO_FEW_FEASIBLE, (len(feasible), m))] if len(feasible) < m else []
    caveats += [*evidence.caveats, *_better_outside(judge, verdicts[0].design)]
    caveats += judge.passed_over(verdicts[0])
    caveats += [caveat for verdict in feasible for caveat in judge.out_of_range(verdict.design)]
    chance = math.nan if evidence.is_waiting else judge.probability_correct(m, indifference)
    designs = [recommendation(reading, verdict) for verdict in feasible]
    return Ranking(designs, chance, words(caveats, reading))


def recommendation(
    reading: Reading, verdict: Verdict, params: Params | None = None
) -> Recommendation:
    """Return a verdict on one objective as the user sees it. `params` need not have run."""
    (loss,), fields = verdict.losses, design_fields(reading, verdict, params)
    mean, interval = in_users_terms(loss, reading.ledger, reading.signs[0], verdict.design >= 0)
    design = Recommendation(mean=mean, stderr=loss.stderr, interval=interval, **fields)
    extras = cost_cells(reading, verdict.design) if verdict.design >= 0 else {}
    return design._with(extras, {"name": reading.names[0]})


def warn_if_infeasible(best: Recommendation) -> None:
    """Warn the caller of a public function if the design breaks a constraint."""
    if any(mean > 0 for mean in best.constraints.values()):
        warnings.warn(best.caveat, stacklevel=4)


def _better_outside(judge: Judge, chosen: int) -> list[Caveat]:
    """Return a caveat if another design would lead, were it within today's ranges."""
    best = int(judge.designs[judge.order(in_range=False)[0]])
    return [] if best == chosen else judge.out_of_range(best, Kind.BETTER_OUTSIDE)
