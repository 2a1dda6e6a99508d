"""`StopAtConfidence`."""

import warnings
from collections.abc import Callable

import numpy as np
from optuna import Study
from optuna.logging import get_logger
from optuna.trial import FrozenTrial

from optuna_budget._checks import check_between, check_count, check_indifference
from optuna_budget.answers.counted_trials import choose_evidence, judge_contest
from optuna_budget.answers.reading import Reading
from optuna_budget.explanation.headroom import regret_draws, shortfall
from optuna_budget.samplers._baqm import neighbourhoods_of, searcher_of
from optuna_budget.selection.basis import model_of_space
from optuna_budget.study.contests import CONFIRMATION
from optuna_budget.study.history import loss_sign
from optuna_budget.study.notes import read_note
from optuna_budget.study.threads import one_blas_thread

_logger = get_logger("optuna.budget")  # Under Optuna's, so that its verbosity applies.
_PROMISING = 0.8  # The share of the confidence that a quick look must reach, to earn a full one.


class StopAtConfidence:
    """A callback for `study.optimize` that stops once the answer is probably right.

    With `OCBASampler`, it stops when `rank(study, m).probability_correct` reaches `confidence`,
    once every candidate has been repeated. With the guided `TSOCBASampler` (a search), it stops
    when the recommended design is that likely to be within `indifference` of the best in the space.
    With a sampler that it does not support, it warns once and never stops the study.

    The gap between checks grows with the study: up to 3% of the trials so far, or 12% in a search.

    Args:
        confidence: The probability to reach.
        m: The number of designs to rank.
        indifference: A difference in the objective too small to matter. Without it, two equally
            good designs can keep a study going for a very long time. A search needs one.
    """

    _has_warned = False

    def __init__(self, confidence: float = 0.95, *, m: int = 1, indifference: float = 0.0) -> None:
        self._confidence = check_between("confidence", confidence, 0, 1)
        self._m = check_count("m", m)
        self._indifference = check_indifference(indifference)

    def __call__(self, study: Study, trial: FrozenTrial) -> None:
        """Stop the study if the answer is settled."""
        loss_sign(study, type(self).__name__)
        method = _method(study, trial)
        rule: Callable[[Reading], str | None]
        if method in ("ranking", CONFIRMATION):
            rule, precision = self._settled_ranking, 6
        elif method == "guided" and self._indifference and self._m == 1:
            rule, precision = self._settled_search, 4  # Slow, so rarer.
        else:
            self._warn_once(study, method)
            return
        # Check only trial numbers whose bits are all zero after the first `precision`.
        if trial.number % (1 << max(0, trial.number.bit_length() - precision)):
            return
        with one_blas_thread():
            reason = rule(Reading(study, type(self).__name__, confidence=self._confidence))
        if reason:
            _logger.info(f"StopAtConfidence stops the study after trial {trial.number}: {reason}.")
            study.stop()

    def _settled_ranking(self, reading: Reading) -> str | None:
        """Return why a run of `OCBASampler` may stop, if it may."""
        contest = reading.history.contests.latest()
        if contest is None or not contest.is_past_first_stage():
            return None
        judge = judge_contest(reading, contest)
        chance = judge.probability_correct(self._m, self._indifference) if judge else 0.0
        if not chance >= self._confidence:
            return None
        margin = f" to within {self._indifference:g}" if self._indifference else ""
        return f"the top {self._m} is right{margin} with a probability of about {chance:.3f}"

    def _settled_search(self, reading: Reading) -> str | None:
        """Return why a guided search may stop, if it may."""
        ledger, space = reading.ledger, reading.space
        if not ledger.n_usable or shortfall(ledger, space) > 1:
            return None
        for quick in (True, False):  # A quick look usually shows that it is far too early.
            judge = choose_evidence(reading, quick=quick).judge
            if (model := model_of_space(reading.ledgers, space, judge, quick)) is None:
                return None
            turns = neighbourhoods_of(reading.study.sampler)
            regrets, feasible = regret_draws(model, ledger, judge.leaders(1)[0], turns)
            chance = float(np.mean(feasible & (regrets <= self._indifference)))
            if not chance >= self._confidence * (_PROMISING if quick else 1):
                return None
        return (
            f"the recommended design is within {self._indifference:g} of the best in the space "
            f"with a probability of about {chance:.3f}"
        )

    def _warn_once(self, study: Study, method: str | None) -> None:
        if self._has_warned:
            return
        self._has_warned = True
        if method == "guided" and not self._indifference:
            problem = "a search without an indifference. Pass indifference=d"
        elif method == "guided":
            problem = "a search for several designs. Use OCBASampler, or m=1 with indifference=d"
        else:
            problem = (
                f"this {type(study.sampler).__name__}. To rank a short list, use OCBASampler. For "
                "a search, use the guided TSOCBASampler and pass indifference=d"
            )
        warnings.warn(
            f"StopAtConfidence will never stop {problem}, where d is a difference in the "
            "objective too small to matter.",
            stacklevel=3,
        )


def _method(study: Study, trial: FrozenTrial) -> str | None:
    """Return the method that runs the study, or that will once a start-up is over."""
    method = (read_note(trial) or {}).get("method")
    if method not in (None, "baqm"):
        return method
    return getattr(searcher_of(study.sampler), "_method", None)
