"""Find the ranges in which a process runs well, not just one good setting."""

import numpy as np
import optuna

from optuna_budget import QuantilePartitionSampler

rng = np.random.default_rng(0)


def defect_rate(trial: optuna.Trial) -> float:
    temperature = trial.suggest_float("temperature", 150, 240)
    feed = trial.suggest_float("feed", 0.1, 100, log=True)
    nozzle = trial.suggest_categorical("nozzle", ["brass", "steel", "ruby"])
    rate = ((temperature - 205) / 30) ** 2 + np.log10(feed / 3) ** 2 + (nozzle != "steel")
    return float(rate + rng.exponential(0.1))


# Five cuts pick one nozzle, and leave a ninth of each range.
sampler = QuantilePartitionSampler(seed=0, max_depth=5)
optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(sampler=sampler)
study.optimize(defect_rate, n_trials=300)

region = sampler.best_region(study)
for name, allowed in region.ranges.items():
    print(f"{name}: {allowed}")
print(f"Median of its {region.n_trials} trials: {region.median:.2f}")
