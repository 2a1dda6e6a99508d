"""`pareto_front`: the best trade-offs of a multi-objective study, allowing for noise."""

import math
import warnings
from collections.abc import Sequence

from optuna import Study

from optuna_budget._checks import check_between
from optuna_budget._reading import NO_INTERVAL, Reading, in_users_terms, lost_runs_caveats
from optuna_budget._results import Front, FrontDesign
from optuna_budget.allocation import Ints
from optuna_budget.selection.caveats import noise_caveats
from optuna_budget.selection.front import FrontJudge, passed_over, probability_optimal, short_list
from optuna_budget.selection.judge import judge_front
from optuna_budget.selection.records import Verdict
from optuna_budget.study.history import loss_signs
from optuna_budget.study.threads import one_blas_thread

_NONE_FEASIBLE = "No design looks feasible, of those compared. Those listed are the closest."


def pareto_front(
    study: Study, *, confidence: float = 0.95, deterministic_objective: bool = False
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
        confidence: The level of each interval.
        deterministic_objective: Set it if no objective has noise, to take the values as exact.
            A study that `TSOCBASampler` ran with this option does not need it again.
    """
    check_between("confidence", confidence, 0, 1)
    return read_front(study, "pareto_front", confidence, deterministic_objective)


@one_blas_thread()
def read_front(study: Study, user: str, confidence: float, exact: bool = False) -> Front:
    """Return the front. `user` is the name of the calling public function, for error messages."""
    signs = loss_signs(study)
    if len(signs) == 1:
        raise ValueError(
            f"{user} needs several objectives, but this study has one. Read it with recommend or "
            "rank, or create it with directions=[...]."
        )
    reading = Reading.of(study, user, exact, several=True)
    # `unheard` is a caveat that some candidates have no value yet, or else empty.
    judge, unheard = _judge(reading), reading.unheard()
    rows, designs = short_list(judge), []
    for row in rows.tolist():
        chance = math.nan if unheard else probability_optimal(judge, row)
        designs.append(
            _record(reading, judge.verdicts_of(row, confidence), signs, chance, confidence)
        )
    if judge.violations[rows].any():
        warnings.warn(_NONE_FEASIBLE, stacklevel=4)
    designs.sort(key=lambda design: signs[0] * design.means[0])
    names = study.metric_names or [f"objective {index}" for index in range(len(signs))]
    return Front(
        designs, names, " ".join(filter(None, [unheard, *_unlisted_caveats(reading, judge, rows)]))
    )


def _judge(reading: Reading) -> FrontJudge:
    """Return the judge of the current `OCBASampler` or `confirm` run, else of the whole study."""
    history = reading.history
    contest = reading.contests.current()
    judge = contest and contest.front_judge(history.ledgers, history.tracker.ranges_today())
    return judge or judge_front(history.ledgers, history.tracker.space)


def _unlisted_caveats(reading: Reading, judge: FrontJudge, listed: Ints) -> list[str]:
    """Return caveats about good designs not listed, being out of range or barely feasible."""
    caveats = []
    for row in passed_over(judge, listed, judge.outside & ~judge.outside[listed].any())[:1]:
        caveats.append(reading.passed_over(int(judge.designs[row]), None))
    thin = judge.narrow & ~judge.outside & ~judge.narrow[listed].any()
    if len(passed_over(judge, listed, thin)):
        caveats.append("Designs that may break a constraint, or that often fail, are left out.")
    return caveats


def _record(
    reading: Reading,
    verdicts: Sequence[Verdict],
    signs: Sequence[float],
    chance: float,
    confidence: float,
) -> FrontDesign:
    """Build a `FrontDesign` from one verdict per objective. `chance` is `probability_optimal`."""
    ledgers, first = reading.history.ledgers, verdicts[0]
    caveats = [] if first.feasible else [_NONE_FEASIBLE]
    caveats += lost_runs_caveats(ledgers[0], first.design)
    caveats += [caveat for verdict in verdicts for caveat in verdict.caveats]
    # Keep a noise caveat only if every objective has it. One noiseless objective beside a noisy one
    # is common, and does not suggest a fixed seed.
    of_noise = [noise_caveats(*pair) for pair in zip(ledgers, verdicts, strict=True)]
    caveats += [caveat for caveat in of_noise[0] if all(caveat in each for each in of_noise)]
    losses = [verdict.loss for verdict in verdicts]
    if any(math.isinf(loss.stderr) for loss in losses):
        caveats.append(NO_INTERVAL)
        chance = math.nan
    means, intervals = zip(*map(in_users_terms, losses, ledgers, signs), strict=True)
    return FrontDesign(
        means=means,
        stderrs=tuple(loss.stderr for loss in losses),
        intervals=intervals,
        probability_optimal=chance,
        caveat=" ".join(filter(None, dict.fromkeys([*caveats, reading.outside(first.design)]))),
        **reading.shared_fields(first, confidence),
    )
