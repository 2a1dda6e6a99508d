"""The sampler that `confirm` swaps in for the study's own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from optuna_budget.samplers._base import Plan, Planner, PlanningSampler
from optuna_budget.samplers._ocba import RankingPlanner
from optuna_budget.space.dimensions import Params, checksum, design_key
from optuna_budget.study.contests import CONFIRMATION
from optuna_budget.study.encoding import NOT_IN_RANGE, dimension_of
from optuna_budget.study.history import History
from optuna_budget.study.notes import Note
from optuna_budget.study.optuna_api import ConstraintsFunc, was_enqueued

N_FIRST = 2  # Runs that every finalist gets before the allocation begins.
# The baseline's least share of the trials. OCBA would run a poor one too rarely to estimate `gain`.
_BASELINE_SHARE = 0.2


class ConfirmingSampler(PlanningSampler):
    """Replicates some designs as `OCBASampler` does. A baseline is the first of them."""

    _method = CONFIRMATION
    _several_objectives = True

    def __init__(
        self,
        designs: Sequence[Params],
        has_baseline: bool,
        since: int,
        seed: int,
        constraints_func: ConstraintsFunc | None,
    ) -> None:
        """The confirmation's trials are those from `since` on."""
        super().__init__(locals())
        self._confirmation = list(designs), has_baseline, since
        self.mismatch = ""  # Set if the objective asks for other parameters than a design has.

    def _make_planner(self, history: History, entropy: int) -> Planner:
        return _ConfirmingPlanner(history, entropy, *self._confirmation)

    def __reduce__(self) -> tuple[Any, ...]:
        """Support pickling, since a callback may pickle the study during `confirm`."""
        return type(self), (*self._confirmation, self._seed, self._constraints_func)

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return the design's value. As in `enqueue_trial`, a baseline's may be out of range."""
        plan = self._plan(study, trial, None)
        dimension, given = dimension_of(param_name, param_distribution), plan.params.get(param_name)
        if (value := plan.exact(dimension)) is not NOT_IN_RANGE:
            return value
        is_number = not isinstance(param_distribution, CategoricalDistribution)
        if plan.note["role"] == "baseline" and is_number and np.isfinite(dimension.number(given)):
            return given
        self.mismatch = f"{param_name!r} in {param_distribution}, which {plan.params} does not have"
        raise ValueError(self.error())

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Set `mismatch` if a trial completed with other parameters than its finalist has."""
        with self._lock:
            plan = self._known(study).plans.get(trial.number)
        if state == TrialState.COMPLETE and (plan is None or plan.note["role"] == "finalist"):
            planned = plan.params if plan else self._confirmation[0][-1]
            if not was_enqueued(trial) and design_key(planned) != design_key(trial.params):
                self.mismatch = f"{sorted(trial.params)}, where a finalist has {sorted(planned)}"
        super().after_trial(study, trial, state, values)

    def error(self) -> str:
        """Return the message for a mismatch."""
        return (
            f"The objective asks for {self.mismatch}. confirm repeats earlier designs, so it needs "
            "the objective that ran them, and a baseline needs a value for each of its parameters."
        )


class _ConfirmingPlanner(RankingPlanner):
    def __init__(
        self, history: History, entropy: int, designs: list[Params], has_baseline: bool, since: int
    ) -> None:
        super().__init__(history, entropy, (1, N_FIRST, 0.0))
        self._use(designs)
        self._has_baseline, self._since = has_baseline, since
        # A later `confirm` may reorder the designs, so a note names its design by a checksum.
        self._names = list(map(checksum, designs))

    def started(self, number: int, note: Note) -> None:
        if note.get("since") == self._since and note.get("slot") in self._names:
            self._begin(number, self._names.index(note["slot"]), note)

    def finished(self, number: int, note: Note | None, result: int) -> None:
        if note is not None and note.get("since") == self._since:
            self._credit(number, note, result)

    def plan(self, number: int, rng: np.random.Generator, held: Params) -> Plan:
        attempts = self._ranking.losses.attempts
        is_due = self._has_baseline and attempts[0] <= _BASELINE_SHARE * attempts.sum()
        slot, plan = self._next(self._since, 0 if is_due else None)
        role = "baseline" if self._has_baseline and not slot else "finalist"
        plan.note |= {"role": role, "slot": self._names[slot]}
        plan.verbatim = True
        return plan
