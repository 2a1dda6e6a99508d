"""Tune a real model under noise, from cheap scores to an honest recommendation."""

import numpy as np
import optuna
from sklearn.datasets import load_digits
from sklearn.svm import SVC

from optuna_budget import BAQMSampler, TSOCBASampler, recommend, replication_seed
from sklearn_ext import LowFidelityKMeans

X, y = load_digits(return_X_y=True)
X = X / 16


def accuracy(params: dict[str, float], seed: int, n_train: int = 250, n_test: int = 150) -> float:
    """Train on one random sample of the digits and test on another."""
    rows = np.random.default_rng(seed).permutation(len(y))
    train, test = rows[:n_train], rows[-n_test:]
    return float(SVC(**params).fit(X[train], y[train]).score(X[test], y[test]))


def objective(trial: optuna.Trial) -> float:
    params = {
        "C": trial.suggest_float("C", 1e-2, 1e3, log=True),
        "gamma": trial.suggest_float("gamma", 1e-4, 10, log=True),
    }
    return accuracy(params, replication_seed(trial))


print("Scoring 200 candidates on a quarter of the training size, to group them.")
exponents = np.random.default_rng(0).uniform([-2, -4], [3, 1], (200, 2))
candidates = [{"C": 10**c, "gamma": 10**gamma} for c, gamma in exponents]
cheap_scores = [[accuracy(params, 0, n_train=60)] for params in candidates]
groups = LowFidelityKMeans(24, random_state=0).fit_predict(cheap_scores)

print("20 BAQM trials, then 130 of tabu search with TS-OCBA.")
optuna.logging.set_verbosity(optuna.logging.WARNING)
search = TSOCBASampler(seed=0, budget=150)
sampler = BAQMSampler(candidates=candidates, groups=groups, sampler=search, seed=0)
study = optuna.create_study(direction="maximize", sampler=sampler)
study.optimize(objective, n_trials=150, show_progress_bar=True)

best = recommend(study)
print(f"\n{best}\n\n{'':18}{'C':>8}{'gamma':>8}{'claims':>8}   scores on 200 fresh seeds")
for name, params, claim in [
    ("recommend(study)", best.params, best.mean),
    ("study.best_trial", study.best_params, study.best_value),
]:
    fresh = np.array([accuracy(params, seed) for seed in range(1, 201)])
    print(
        f"{name:18}{params['C']:8.3g}{params['gamma']:8.3g}{claim:8.3f}"
        f"   {fresh.mean():.3f} +- {1.96 * fresh.std() / 200**0.5:.3f}"
    )
