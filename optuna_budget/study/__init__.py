"""Reading and writing an Optuna study."""
