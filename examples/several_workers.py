"""Three processes share one study. Any storage that Optuna supports will do."""

import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import optuna

from optuna_budget import TSOCBASampler, recommend, replication_seed


def objective(trial: optuna.Trial) -> float:
    x, y = trial.suggest_float("x", -2, 2), trial.suggest_float("y", -2, 2)
    return (x - 1) ** 2 + y**2 + np.random.default_rng(replication_seed(trial)).normal(0, 0.3)


def work(storage: str) -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    # The workers may share a seed: each trial's randomness also depends on its number.
    study = optuna.load_study(study_name="shared", storage=storage, sampler=TSOCBASampler(seed=0))
    study.optimize(objective, n_trials=15)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        url = f"sqlite:///{folder}/studies.db"
        study = optuna.create_study(study_name="shared", storage=url)
        with ProcessPoolExecutor(3) as pool:
            list(pool.map(work, [url] * 3))
        print(recommend(study))
