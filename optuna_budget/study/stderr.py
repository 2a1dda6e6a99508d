"""`set_stderr`."""

from collections.abc import Sequence

import numpy as np
from optuna import Trial

from optuna_budget.study.notes import STDERR_KEY, write_fact
from optuna_budget.study.optuna_api import check_trial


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
