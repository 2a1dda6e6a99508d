"""Group candidates with a scikit-learn pipeline, by a column that then informs the search.

Needs pandas.
"""

import numpy as np
import optuna
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline

from optuna_budget import BAQMSampler, TSOCBASampler, recommend, replication_seed
from sklearn_ext import LowFidelityKMeans

# Two machines in a row. Speed costs money, and so does the time that jobs spend in the line.
speeds = np.random.default_rng(0).uniform(1.01, 5, (2000, 2))
candidates = pd.DataFrame(speeds, columns=["first", "second"])
candidates["queue_formula"] = (1 / (speeds - 1)).sum(axis=1) + speeds @ [0.5, 1.0]


def objective(trial: optuna.Trial) -> float:
    first, second = trial.suggest_float("first", 1.01, 5), trial.suggest_float("second", 1.01, 5)
    rng = np.random.default_rng(replication_seed(trial))
    leaves = arrivals = rng.exponential(size=500).cumsum()
    for speed in (first, second):  # The real service times are not exponential.
        service = rng.gamma(0.5, 2 / speed, 500)
        done = service.cumsum()
        leaves = done + np.maximum.accumulate(leaves - done + service)
    return float((leaves - arrivals).mean() + 0.5 * first + second)


groups = make_pipeline(
    make_column_transformer(("passthrough", ["queue_formula"])), LowFidelityKMeans(4)
)
sampler = BAQMSampler(candidates=candidates, groups=groups, sampler=TSOCBASampler(seed=0), seed=0)
optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(sampler=sampler)
study.optimize(objective, n_trials=40)
print(study.trials_dataframe()["system_attrs_optuna_budget:role"][:10].value_counts())
print(recommend(study))
