"""`recommend` and `rank`: the best designs of a single-objective study, allowing for noise."""

import math
import warnings
from dataclasses import replace

from optuna import Study

from optuna_budget._checks import check_between, check_count, check_indifference
from optuna_budget._reading import Baseline, Reading
from optuna_budget._results import Ranking, Recommendation
from optuna_budget.selection.feasibility import looks_feasible
from optuna_budget.study.threads import one_blas_thread

_NO_BASELINE = "The baseline has no finished trial, so the gain is unknown."
_INFEASIBLE_BASELINE = "The baseline seems to break a constraint, so the gain may be negative."


def recommend(
    study: Study,
    *,
    confidence: float = 0.95,
    deterministic_objective: bool = False,
    baseline: Baseline | None = None,
) -> Recommendation:
    """Return the evaluated design with the best true mean, as far as the trials can tell.

    A design is one set of parameter values. Unlike `study.best_trial`, this allows for noise, so
    one lucky value does not decide. It works on a study run by any sampler. If no design looks
    feasible it warns, and returns the one that violates the constraints least.

    Args:
        study: A single-objective study with at least one finite value.
        confidence: The level of the intervals.
        deterministic_objective: Set it if the objective has no noise, to take the values as exact.
            A study that `TSOCBASampler` ran with this option does not need it again.
        baseline: A design to compare with, such as your default: its parameters, or the number of
            a trial. It must have finished a trial. The result then has a `gain`.
    """
    check_between("confidence", confidence, 0, 1)
    reading = Reading.of(study, "recommend", deterministic_objective)
    if baseline is not None and reading.baseline_design(baseline) is None:
        raise ValueError(
            f"{_NO_BASELINE} Run it with confirm(study, objective, n_trials, baseline=...), or "
            "with study.enqueue_trial(...) and study.optimize."
        )
    return read_best(reading, confidence, baseline)


@one_blas_thread()
def read_best(reading: Reading, confidence: float, baseline: Baseline | None) -> Recommendation:
    """Return the recommendation. The gain over a baseline without a finished trial is NaN."""
    other, remarks = None if baseline is None else reading.baseline_design(baseline), []
    if baseline is not None and other is None:
        remarks.append(_NO_BASELINE)
    source = reading.judge([] if other is None else [other])
    verdict = source.verdicts(1, confidence)[0]
    remarks += [reading.unheard(), reading.passed_over(source.best_of_all(), verdict.design)]
    if other is not None and other != verdict.design and source.knows(other):
        remarks += [_INFEASIBLE_BASELINE] * (not looks_feasible(source.limits(other, confidence)))
    best = reading.record(verdict, confidence, *remarks)
    if other is not None:
        gain = reading.gain(source, verdict.design, other, confidence)
        best = replace(best, gain=gain.mean, gain_interval=(gain.low, gain.high))
    elif baseline is not None:
        best = replace(best, gain=math.nan, gain_interval=(-math.inf, math.inf))
    if not verdict.feasible:
        warnings.warn(best.caveat, stacklevel=4)
    return best


@one_blas_thread()
def rank(
    study: Study,
    m: int,
    *,
    confidence: float = 0.95,
    indifference: float = 0.0,
    deterministic_objective: bool = False,
) -> Ranking:
    """Return the best `m` designs that look feasible, best first.

    If there are fewer, it warns and returns those that there are.

    Args:
        study: A single-objective study with at least one finite value.
        m: The number of designs.
        confidence: The level of the intervals.
        indifference: A difference in the objective too small to matter. In `probability_correct`,
            designs whose true means are this close may come in either order.
        deterministic_objective: Set it if the objective has no noise, to take the values as exact.
            A study that `TSOCBASampler` ran with this option does not need it again.
    """
    check_count("m", m)
    check_between("confidence", confidence, 0, 1)
    check_indifference(indifference)
    reading = Reading.of(study, "rank", deterministic_objective)
    source = reading.judge()
    verdicts, unheard = source.verdicts(m, confidence), reading.unheard()
    designs = [reading.record(verdict, confidence) for verdict in verdicts if verdict.feasible]
    caveats = [unheard, reading.passed_over(source.best_of_all(), verdicts[0].design)]
    if len(designs) < m:
        caveats.insert(0, f"Only {len(designs)} feasible designs were found, of the {m} asked for.")
        warnings.warn(caveats[0], stacklevel=3)
    caveats += [reading.outside(verdict.design) for verdict in verdicts if verdict.feasible]
    chance = math.nan if unheard else source.probability_correct(m, indifference)
    return Ranking(designs, chance, " ".join(filter(None, caveats)))
