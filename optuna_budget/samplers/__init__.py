"""Optuna adapters for the procedures in `optuna_budget.search`."""
