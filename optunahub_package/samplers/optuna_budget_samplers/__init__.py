"""The OptunaHub entry. The code lives in the optuna-budget package."""

from optuna_budget import *  # noqa: F403
