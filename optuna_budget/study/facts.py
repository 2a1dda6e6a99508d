"""`set_stderr` and `set_cost`: what an objective may declare about its own run."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from optuna import Trial

from optuna_budget.study.notes import COST_KEY, STDERR_KEY, write_fact
from optuna_budget.study.optuna_api import check_trial, is_optimizing


def set_stderr(trial: Trial, value: float | Sequence[float]) -> None:
    """Declare the standard error of the value that the objective is about to return.

    The search, the ranking and the intervals then weigh the value by it, under any sampler.

    Example:
        >>> import optuna
        >>> from optuna_budget import set_stderr
        >>> def objective(trial):
        ...     set_stderr(trial, 0.1)
        ...     return trial.suggest_float("x", 0, 1)
        >>> optuna.create_study().optimize(objective, n_trials=1)

    Args:
        trial: The objective's argument.
        value: In the objective's units, or one per objective. 0 means exact.
    """
    check_trial(trial)
    errors = np.atleast_1d(value)
    if errors.dtype.kind not in "fiu" or not (np.isfinite(errors) & (errors >= 0)).all():
        raise ValueError(
            f"A standard error must be a finite number of at least 0, got {value!r}. Where it is "
            "unknown, leave the call to set_stderr out."
        )
    if not isinstance(trial, Trial):  # A frozen or fixed trial, re-run outside its study.
        return
    if errors.shape != (size := len(trial.study.directions),):
        raise ValueError(
            f"set_stderr needs one standard error per objective, {size} here, got {value!r}."
        )
    write_fact(trial, STDERR_KEY, errors.astype(float).tolist())


def set_cost(trial: Trial, value: float) -> None:
    """Declare what this trial cost, in your own units: money, GPU hours, simulated days.

    Without it, a trial's cost is its duration in seconds. Call it in every trial or in none. A
    later call replaces an earlier one, so call it before a run can fail or be pruned, and again
    when you know more.

    Example:
        >>> import optuna
        >>> from optuna_budget import TSOCBASampler, set_cost
        >>> def objective(trial):
        ...     set_cost(trial, 2.5)
        ...     return trial.suggest_float("x", 0, 1)
        >>> study = optuna.create_study(sampler=TSOCBASampler(cost_budget=20))
        >>> study.optimize(objective)
        >>> len(study.trials)
        8

    Args:
        trial: The objective's argument.
        value: A finite number of at least 0.
    """
    check_trial(trial)
    cost = math.nan
    if hasattr(value, "__float__") and not isinstance(value, (bool, str)) and not np.ndim(value):
        with suppress(OverflowError):
            cost = float(value)
    if 0 <= cost < math.inf:
        if isinstance(trial, Trial):  # Not a frozen or fixed trial, re-run outside its study.
            write_fact(trial, COST_KEY, cost)
        return
    message = f"set_cost needs a finite number of at least 0 as the cost, got {value!r}."
    if not (isinstance(trial, Trial) and is_optimizing(trial.study)):
        raise ValueError(message)
    # An error here would lose the run. A sampler that needs the cost raises once that is stored.
    write_fact(trial, COST_KEY, message)
    warnings.warn(f"{message} The trial's cost is unknown.", stacklevel=2)
