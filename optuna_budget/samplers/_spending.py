"""Ends a study whose budget of costs is spent."""

import time
import warnings
from contextlib import suppress

import numpy as np
from optuna import Study
from optuna.logging import get_logger
from optuna.trial import FrozenTrial, TrialState

from optuna_budget.evidence.costs import are_declared, costs_of
from optuna_budget.search.guided.pricing import Budget
from optuna_budget.study.history import History, is_enqueued
from optuna_budget.study.notes import COST_KEY, SECONDS_KEY, read_fact, read_note, write_fact_on

_logger = get_logger("optuna.budget")  # Under Optuna's, so that its verbosity applies.
_MOST_FREE = 100  # A study ends after so many trials in a row that cost nothing.


def stop_if_spent(
    study: Study,
    trial: FrozenTrial,
    state: TrialState,
    history: History,
    total: float,
    began: float | None,
) -> None:
    """Count a trial that is ending, and stop the study if too little is left for another.

    `began` is the monotonic time at its start, unless that was in another process.
    """
    ledger = history.ledger
    cost = declared = read_fact(trial, COST_KEY)
    if isinstance(cost, str):
        raise ValueError(f"{cost} Trial {trial.number} is kept, at the usual cost.")
    costs, is_declared = costs_of(ledger.runs), are_declared(ledger.runs)
    if cost is None and not is_declared and trial.datetime_start is not None:
        seconds = (
            0.0 if state == TrialState.FAIL else time.time() - trial.datetime_start.timestamp()
        )
        if began is not None:
            write_fact_on(study, trial, SECONDS_KEY, seconds := time.monotonic() - began)
        cost = max(seconds - (read_note(trial) or {}).get("planning", 0), 0.0)
    elif cost is not None and not is_declared:  # The first to be declared: seconds no longer count.
        costs = np.full(len(costs), np.nan)
    is_lacking = np.isnan(costs) & np.isfinite(ledger.losses)
    if is_lacking.any() or (cost is None and state == TrialState.COMPLETE):
        first = ledger.tickets[is_lacking.argmax()] if is_lacking.any() else trial.number
        warnings.warn(
            f"Some trials declare a cost, but trial {first} finished without one. Such trials "
            "count at the median cost. Call set_cost in every trial, or in none.",
            stacklevel=2,
        )
    costs = np.append(costs, np.nan if cost is None else cost)
    others = [*costs_of(ledger.runs + ledger.echoes)[len(ledger) :], *history.running(trial.number)]
    budget = Budget.of(total, np.append(costs, others))
    enqueued = np.array([*(run.enqueued for run in ledger.runs), is_enqueued(trial)])
    unit = "" if is_declared or declared is not None else " seconds"
    account = f"{budget.spent:.4g} of {total:g}{unit}, with any running trials"
    if budget.is_spent(costs, enqueued):
        _stop(
            study,
            f"The cost budget is spent after trial {trial.number}: {account}. A larger "
            "cost_budget continues the study.",
        )
    elif np.count_nonzero(costs[-_MOST_FREE:] == 0) == _MOST_FREE:
        _stop(
            study,
            f"The last {_MOST_FREE} trials cost nothing, so the cost budget would never end the "
            f"study. It stops at {account}. To go on, give every trial a cost above 0.",
        )


def _stop(study: Study, reason: str) -> None:
    with suppress(RuntimeError):  # Under ask and tell there is nothing to stop.
        study.stop()
    _logger.info(reason)
