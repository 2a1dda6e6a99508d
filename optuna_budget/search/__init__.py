"""Ask/tell procedures and the surrogate model. Nothing here imports Optuna."""
