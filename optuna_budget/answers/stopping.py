"""`StopAtConfidence`."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from optuna import Study
from optuna.logging import get_logger
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from optuna_budget._checks import check_between, check_count, check_indifference
from optuna_budget.answers.evidence import choose_evidence, judge_contest
from optuna_budget.answers.reading import Reading
from optuna_budget.samplers._baqm import BAQMSampler
from optuna_budget.samplers._tabu import TSOCBASampler
from optuna_budget.search.guided.certainty import probability_near_best
from optuna_budget.selection.basis import can_model
from optuna_budget.selection.by_model import close_look
from optuna_budget.study.contests import CONFIRMATION
from optuna_budget.study.history import loss_sign
from optuna_budget.study.notes import read_note
from optuna_budget.study.optuna_api import wrapped_sampler
from optuna_budget.study.threads import one_blas_thread

_logger = get_logger("optuna.budget")  # Under Optuna's, so that its verbosity applies.
_FEWEST_TRIALS = 40  # Finite values that a search needs before it may stop.
_TRIALS_PER_PARAMETER = 8  # Further finite values that a search needs for each parameter.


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
            rule, precision = partial(self._settled_search, _searcher(study)), 4  # Slow, so rarer.
        else:
            self._warn_once(study, method)
            return
        # Check only trial numbers whose bits are all zero after the first `precision`.
        if trial.number % (1 << max(0, trial.number.bit_length() - precision)):
            return
        with one_blas_thread():
            reason = rule(Reading(study, type(self).__name__))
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

    def _settled_search(self, sampler: BaseSampler, reading: Reading) -> str | None:
        """Return why a guided search may stop, if it may."""
        ledger, space = reading.ledger, reading.space
        # With fewer, the model cannot tell a flat objective from one that it has not seen yet.
        enough = ledger.n_usable >= _FEWEST_TRIALS + _TRIALS_PER_PARAMETER * len(space)
        if not enough or not can_model(ledger, space, np.isfinite(ledger.losses)):
            return None
        # Cheap features are not known at points that no trial has tried.
        model = close_look([ledger], space, with_features=False)
        turns = sampler._options.neighbourhoods if isinstance(sampler, TSOCBASampler) else ()
        for quick in (True, False):  # The quick check is more optimistic, yet usually fails.
            if not quick:
                model.sample_settings()
            (best,) = choose_evidence(reading, quick=quick).judge.leaders(1)
            chance = probability_near_best(model, ledger, best, self._indifference, turns)
            if not chance >= self._confidence:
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
    return getattr(_searcher(study), "_method", None)


def _searcher(study: Study) -> BaseSampler:
    """Return the sampler inside any `PartialFixedSampler` or `BAQMSampler`."""
    sampler = wrapped_sampler(study.sampler)
    while isinstance(sampler, BAQMSampler) and sampler._sampler is not None:
        sampler = wrapped_sampler(sampler._sampler)
    return sampler
