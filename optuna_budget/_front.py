"""From any multi-objective study to the designs worth choosing from."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from optuna import Study

from optuna_budget._checks import check_between
from optuna_budget._recommend import Evidence
from optuna_budget._results import Front, FrontDesign
from optuna_budget.allocation import Ints
from optuna_budget.selection.caveats import noise_caveats
from optuna_budget.selection.front import passed_over, probability_optimal, short_list
from optuna_budget.selection.front_judges import FrontJudge, judge_front
from optuna_budget.selection.records import Verdict
from optuna_budget.study.history import loss_signs
from optuna_budget.study.optuna_api import all_trials

_NONE_FEASIBLE = "No design looks feasible; what is listed violates the constraints least."
_NO_INTERVAL = "Too few trials to tell noise from signal, so there is no interval."


def pareto_front(
    study: Study, *, confidence: float = 0.95, deterministic_objective: bool = False
) -> Front:
    """Return at most twelve evaluated designs that span the front of the true means.

    Unlike `study.best_trials`, this discounts luck, and leaves out designs that the data cannot
    tell from a listed one. It works on a study run by any sampler. After `OCBASampler` it rests on
    that run alone. If no design looks feasible it warns, and returns the one that comes closest.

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
        confidence: The level of each interval.
        deterministic_objective: Says that no objective has noise, so the values stand. A study
            that `TSOCBASampler` ran so is known to be.
    """
    check_between("confidence", confidence, 0, 1)
    return read_front(study, "pareto_front", confidence, deterministic_objective)


def read_front(study: Study, user: str, confidence: float, exact: bool = False) -> Front:
    """Return the front, with errors and warnings in the name of `user`."""
    signs = loss_signs(study)
    if len(signs) == 1:
        raise ValueError(
            f"{user} needs several objectives, but this study has one. Read it with recommend or "
            "rank, or create it with directions=[...]."
        )
    evidence = Evidence(study, user, exact, several=True)
    evidence.read(all_trials(study))
    judge, unheard = _judge(evidence, user), evidence.unheard()
    rows, designs = short_list(judge), []
    for row in rows.tolist():
        chance = math.nan if unheard else probability_optimal(judge, row)
        designs.append(
            _record(evidence, judge.verdicts(row, confidence), signs, chance, confidence)
        )
    if judge.violations[rows].any():
        warnings.warn(_NONE_FEASIBLE, stacklevel=3)
    designs.sort(key=lambda design: signs[0] * design.means[0])
    names = study.metric_names or [f"objective {index}" for index in range(len(signs))]
    return Front(
        designs, names, " ".join(filter(None, [unheard, *_left_out(evidence, judge, rows)]))
    )


def _judge(evidence: Evidence, user: str) -> FrontJudge:
    """Return the judge of the latest run of `OCBASampler`, or else of the whole study."""
    history = evidence.history
    if not history.ledger.n_usable:
        raise ValueError(
            f"{user} needs a finished trial whose values are all finite, but the study has none "
            f"({len(history.ledger)} failed, were pruned or were infinite). Run study.optimize."
        )
    contest = evidence.contests.current()
    judge = contest and contest.front_judge(history.ledgers, history.tracker.ranges_today())
    return judge or judge_front(history.ledgers, history.tracker.space)


def _left_out(evidence: Evidence, judge: FrontJudge, listed: Ints) -> list[str]:
    """Return caveats about designs that only a range or a thin margin kept off the list."""
    caveats = []
    for row in passed_over(judge, listed, judge.outside & ~judge.outside[listed].any())[:1]:
        reason = evidence.outside(int(judge.designs[row]))
        caveats.append(reason and f"A design that looked better was passed over: {reason}")
    thin = judge.narrow & ~judge.outside & ~judge.narrow[listed].any()
    if len(passed_over(judge, listed, thin)):
        caveats.append("Designs that keep a constraint by under a standard error are left out.")
    return caveats


def _record(
    evidence: Evidence,
    verdicts: Sequence[Verdict],
    signs: Sequence[float],
    chance: float,
    confidence: float,
) -> FrontDesign:
    """Return a design's verdicts, one per objective, in the user's terms."""
    ledgers, first = evidence.history.ledgers, verdicts[0]
    losses, constraints = [verdict.loss for verdict in verdicts], first.constraints
    caveats = [] if first.feasible else [_NONE_FEASIBLE]
    if n_infinite := ledgers[0].n_infinite(first.design):
        caveats.append(f"The figures leave out {n_infinite} infinite values of this design.")
    caveats += [caveat for verdict in verdicts for caveat in verdict.caveats]
    # An exact objective beside a noisy one is usual, and no sign of a fixed seed.
    of_noise = [noise_caveats(*pair) for pair in zip(ledgers, verdicts, strict=True)]
    caveats += [caveat for caveat in of_noise[0] if all(caveat in each for each in of_noise)]
    if any(math.isinf(loss.stderr) for loss in losses):
        caveats.append(_NO_INTERVAL)
        chance = math.nan
    ends = np.sort([[loss.low, loss.high] for loss in losses] * np.array(signs)[:, None]) + 0.0
    return FrontDesign(
        dict(ledgers[0].designs[first.design]),
        tuple(sign * loss.mean + 0.0 for sign, loss in zip(signs, losses, strict=True)),
        tuple(loss.stderr for loss in losses),
        tuple((low, high) for low, high in ends.tolist()),
        first.n_values,
        chance,
        first.basis,
        confidence,
        {name: estimate.mean for name, estimate in constraints.items()},
        {name: (estimate.low, estimate.high) for name, estimate in constraints.items()},
        math.prod((e.probability_at_most_zero for e in constraints.values()), start=1.0),
        " ".join(filter(None, dict.fromkeys([*caveats, evidence.outside(first.design)]))),
    )
