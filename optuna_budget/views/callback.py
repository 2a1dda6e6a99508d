"""`ShowRecommendation`: the current answer, in the log and in the dashboard."""

import math
import time

from optuna import Study
from optuna.logging import get_logger
from optuna.trial import FrozenTrial, TrialState

from optuna_budget._checks import check_optional_count
from optuna_budget._text import figures_text, params_text, plain
from optuna_budget.answers.records import Front
from optuna_budget.study.optuna_api import all_trials
from optuna_budget.study.threads import one_blas_thread
from optuna_budget.views.overview import Overview, for_json

_SHARE = (
    0.04  # Of the trials' time. The margin to 5% is for a look that takes longer than the last.
)
_logger = get_logger("optuna.budget")  # Under Optuna's, so that its verbosity applies.


class ShowRecommendation:
    """A callback that logs the recommended design, and stores it where optuna-dashboard shows it.

    `study.user_attrs["recommendation"]` is a dict of the fields of `recommend`, or of
    `pareto_front`. An infinite figure is None there. `study.user_attrs["recommendation summary"]`
    has the logged line, which says how many trials the answer rests on. An error in here is
    logged, and never ends the study.

    Example:
        >>> import optuna
        >>> from optuna_budget import ShowRecommendation, TSOCBASampler
        >>> study = optuna.create_study(sampler=TSOCBASampler(seed=0))
        >>> show = ShowRecommendation(every=10)
        >>> study.optimize(lambda t: abs(t.suggest_int("n", 0, 5) - 2), 10, callbacks=[show])
        >>> study.user_attrs["recommendation"]["params"]
        {'n': 2}

    Args:
        every: Look after so many finished trials. By default, as often as takes under 5% of the
            time that the trials take.
    """

    def __init__(self, every: int | None = None) -> None:
        self._every = check_optional_count("every", every)
        self._n_seen: int | None = None  # Finished trials at the last call.
        self._credit = self._last_cost = 0.0  # Seconds.
        self._is_looking = self._has_warned = False

    def __call__(self, study: Study, trial: FrozenTrial) -> None:
        """Look at the study, if it is time to."""
        try:
            if self._is_due(study, trial) and not self._is_looking:
                self._look(study)
        except Exception as error:  # A full disk, say. The trials matter more.
            if not self._has_warned:
                self._has_warned = True
                _logger.warning(
                    f"ShowRecommendation failed; the study goes on: {plain(repr(error))}"
                )

    def _is_due(self, study: Study, trial: FrozenTrial) -> bool:
        if self._every is None:
            self._credit += _SHARE * trial.duration.total_seconds() if trial.duration else 0.0
            return self._credit >= 2 * self._last_cost  # A longer study takes longer to read.
        count, seen = sum(each.state.is_finished() for each in all_trials(study)), self._n_seen
        self._n_seen = count
        # Other workers may have taken the count past a multiple.
        return (
            count // self._every
            > (count - 1 if seen is None or seen > count else seen) // self._every
        )

    @one_blas_thread()
    def _look(self, study: Study) -> None:
        complete = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        if not any(all(map(math.isfinite, trial.values)) for trial in complete):
            return
        self._is_looking, start = True, time.perf_counter()
        try:
            overview = Overview(study, type(self).__name__)
            _logger.info(line := _line(overview))
            study.set_user_attr("recommendation", for_json(overview.fields()))
            study.set_user_attr("recommendation summary", line)
        finally:
            self._is_looking, self._last_cost = False, time.perf_counter() - start
            self._credit -= self._last_cost


def _line(overview: Overview) -> str:
    answer, n_trials = overview.answer, len(overview.reading.history.ended)
    parts = [f"After {n_trials} trials, {overview.n_repeats} of them deliberate repeats,"]
    if isinstance(answer, Front):
        parts.append(f"pareto_front lists {len(answer)} designs.")
    else:
        mean, interval = figures_text(answer.mean, answer.interval)
        design = params_text(answer.params).replace("\n", " ")
        parts.append(f"the recommended design is {design}, with a mean of {mean}")
        parts.append(f"(95% interval: {interval}).")
    if overview.lucky is not None:
        parts.append(
            f"The luckiest value is {overview.lucky.value:.4g}, of trial {overview.lucky.number}."
        )
    return " ".join([*parts, *answer.caveat.splitlines()])
