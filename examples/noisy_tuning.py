"""Tune a decision tree whose score changes with the split and the seed."""

import optuna
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split
from sklearn.tree import DecisionTreeClassifier

from optuna_budget import TSOCBASampler, recommend, replication_seed

X, y = load_breast_cancer(return_X_y=True)


def objective(trial: optuna.Trial) -> float:
    seed = replication_seed(trial)
    tree = DecisionTreeClassifier(
        max_depth=trial.suggest_int("max_depth", 1, 10),
        min_samples_leaf=trial.suggest_int("min_samples_leaf", 1, 100, log=True),
        criterion=trial.suggest_categorical("criterion", ["gini", "entropy"]),
        random_state=seed,
    )
    X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=seed)
    return float(tree.fit(X_train, y_train).score(X_test, y_test))


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(direction="maximize", sampler=TSOCBASampler(seed=0, budget=100))
study.optimize(objective, n_trials=100)
print(f"The luckiest trial scored {study.best_value:.3f}.")
print(recommend(study))
