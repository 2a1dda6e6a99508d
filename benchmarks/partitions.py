"""The partition samplers against random search, on their own papers' functions."""

import time
from collections.abc import Callable

import numpy as np
import optuna

from benchmarks.cache import run_all
from benchmarks.papers import lookahead, quantile
from benchmarks.statistics import table, with_interval
from optuna_budget import LookaheadPartitionSampler, QuantilePartitionSampler

N_TRIALS = 500
_SAMPLERS: dict[str, Callable[..., optuna.samplers.BaseSampler]] = {
    "random": optuna.samplers.RandomSampler,
    "quantile": QuantilePartitionSampler,
    "lookahead": LookaheadPartitionSampler,
}
_CASES = {
    f"{name}, {d}-d": (*case, d) for name, case in quantile.FUNCTIONS.items() for d in (2, 4)
} | {name: (*case[:3], len(case[3])) for name, case in lookahead.FUNCTIONS.items()}


def best_value(method: str, name: str, seed: int) -> list[float]:
    """Return the best of 500 values, and the milliseconds per trial."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    function, low, high, dimension = _CASES[name]
    study, start = optuna.create_study(sampler=_SAMPLERS[method](seed=seed)), time.process_time()
    study.optimize(
        lambda trial: float(
            function(np.array([trial.suggest_float(f"x{i}", low, high) for i in range(dimension)]))
        ),
        n_trials=N_TRIALS,
    )
    return [study.best_value, 1000 * (time.process_time() - start) / N_TRIALS]


def tables(quick: bool, n_jobs: int) -> dict[str, str]:
    """Return the tables by name."""
    rows = []
    for name in _CASES:
        own = "lookahead" if name in lookahead.FUNCTIONS else "quantile"
        runs = [
            run_all(
                best_value,
                [(m, name, s) for s in range(2 if quick else 60 if own == "lookahead" else 20)],
                n_jobs,
            )
            for m in (own, "random")
        ]
        rows.append(
            [name, own, *(with_interval([value for value, _ in r.values()], 4) for r in runs)]
        )
    return {"partitions": table(["function", "sampler", "its best value", "random search's"], rows)}
