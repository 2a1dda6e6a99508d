"""Confirm the five best designs of a TPE study, under a noisy constraint."""

import numpy as np
import optuna

from optuna_budget import OCBASampler, StopAtConfidence, rank

rng = np.random.default_rng(0)


def objective(trial: optuna.Trial) -> float:
    layers, width = trial.suggest_int("layers", 1, 8), trial.suggest_int("width", 16, 128, step=16)
    latency = layers * width / 10 + rng.normal(0, 4)
    trial.set_constraint("latency", latency - 30)  # Its mean must stay under 30.
    return 1 / layers + 20 / width + rng.normal(0, 0.05)


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
study.optimize(objective, n_trials=80)

study.sampler = OCBASampler(m=5, indifference=0.02, seed=0)
stop = StopAtConfidence(0.9, m=5, indifference=0.02)
study.optimize(objective, n_trials=1000, callbacks=[stop])
print(f"Stopped after {len(study.trials) - 80} more trials.")
print(rank(study, 5, indifference=0.02))
