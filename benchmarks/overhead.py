"""The samplers' own time and memory, on an objective that costs nothing."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
import optuna

import optuna_budget as ob
from benchmarks.cache import cached
from benchmarks.statistics import table

_NAMES = [f"x{i}" for i in range(5)]


def _rows(size: int) -> list[dict[str, float]]:
    return [
        dict(zip(_NAMES, row, strict=True))
        for row in np.random.default_rng(0).random((size, 5)).tolist()
    ]


_SAMPLERS: dict[str, Callable[[], optuna.samplers.BaseSampler]] = {
    "TPESampler": lambda: optuna.samplers.TPESampler(seed=0),
    "RandomSampler": lambda: optuna.samplers.RandomSampler(seed=0),
    "TSOCBASampler": lambda: ob.TSOCBASampler(seed=0),
    "TSOCBASampler, priced": lambda: ob.TSOCBASampler(seed=0, cost_budget=1e9),
    "TSOCBASampler, published form": lambda: ob.TSOCBASampler(seed=0, guided=False),
    "BAQMSampler, start-up only": lambda: ob.BAQMSampler(seed=0, n_startup_trials=10_001),
    "OCBASampler, 1,000 candidates": lambda: ob.OCBASampler(_rows(1000), seed=0),
    "QuantilePartitionSampler": lambda: ob.QuantilePartitionSampler(seed=0),
    "LookaheadPartitionSampler": lambda: ob.LookaheadPartitionSampler(seed=0),
}


def _objective(trial: optuna.Trial) -> float:
    x = np.array([trial.suggest_float(name, 0, 1) for name in _NAMES])
    return float(np.square(x - 0.3).sum() + 0.1 * np.random.default_rng(trial.number).normal())


def _milliseconds(
    study: optuna.Study, n_trials: int, clock: Callable[[], float] = time.process_time
) -> float:
    start = clock()
    study.optimize(_objective, n_trials=n_trials)
    return 1000 * (clock() - start) / n_trials


def trial_times(name: str, *sizes: int) -> list[float]:
    """Return the mean milliseconds per trial, from the first up to each size."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    _milliseconds(optuna.create_study(sampler=_SAMPLERS[name]()), 25)  # Pays for the imports.
    study, steps = optuna.create_study(sampler=_SAMPLERS[name]()), np.diff(sizes, prepend=0)
    return (
        np.cumsum([step * _milliseconds(study, step) for step in steps.tolist()]) / sizes
    ).tolist()


def sqlite_times(n_trials: int) -> dict[str, float]:
    """Return the wall milliseconds per trial on SQLite. The samplers take turns on the disk."""
    with tempfile.TemporaryDirectory() as folder:
        studies = {
            name: optuna.create_study(sampler=make(), storage=f"sqlite:///{folder}/{index}.db")
            for index, (name, make) in enumerate(_SAMPLERS.items())
        }
        turns = [
            [_milliseconds(s, 10, time.perf_counter) for s in studies.values()]
            for _ in range(n_trials // 10)
        ]
    return dict(zip(studies, np.median(turns, axis=0).tolist(), strict=True))


def long_study(name: str, n_trials: int) -> list[float]:
    """Return the ms per trial over the last tenth, then a new sampler's seconds and peak MB."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=_SAMPLERS[name]())
    study.optimize(_objective, n_trials=n_trials - n_trials // 10)
    late = _milliseconds(study, n_trials // 10)
    study.sampler = _SAMPLERS[name]()
    seconds = _milliseconds(study, 1) / 1000
    study.sampler = _SAMPLERS[name]()
    tracemalloc.start()
    study.optimize(_objective, n_trials=70)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return [late, seconds, peak]


def at_the_limits(n_numbers: int, n_categories: int, n_trials: int) -> list[float]:
    """Return seconds and peak MB for 20 trials and `recommend`, after so many random ones."""
    space: dict[str, optuna.distributions.BaseDistribution] = {
        f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(n_numbers)
    }
    space["c"] = optuna.distributions.CategoricalDistribution(range(n_categories))
    study, rng = optuna.create_study(sampler=ob.TSOCBASampler(seed=0)), np.random.default_rng(0)
    for point in rng.random((n_trials, n_numbers + 1)):
        params = dict(zip(space, point.tolist(), strict=True)) | {
            "c": int(point[-1] * n_categories)
        }
        value = point[0] + rng.normal()
        study.add_trial(optuna.create_trial(params=params, distributions=space, value=value))
    tracemalloc.start()
    start = time.process_time()
    for _ in range(20):
        trial = study.ask(space)
        study.tell(trial, trial.params["x0"] + rng.normal())
    ob.recommend(study)
    figures = [time.process_time() - start, tracemalloc.get_traced_memory()[1] / 1e6]
    tracemalloc.stop()
    return figures


def tables() -> dict[str, str]:
    """Return the tables by name. Timings run one at a time."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sizes = 200, 500, 2000
    on_disk = cached(sqlite_times, 200)
    rows = [
        [name, *(f"{ms:.2f}" for ms in cached(trial_times, name, *sizes)), f"{on_disk[name]:.0f}"]
        for name in _SAMPLERS
    ]
    runs = [("TSOCBASampler", 20_000), ("OCBASampler, 1,000 candidates", 10_000)]
    long = [
        [name, f"{n:,}", *(f"{x:.2f}" for x in cached(long_study, name, n))] for name, n in runs
    ]
    limits = [
        [*(f"{n:,}" for n in case), *(f"{x:.0f}" for x in cached(at_the_limits, *case))]
        for case in [(5, 2, 20_000), (499, 5000, 1000)]
    ]
    return {
        "limits": table(
            ["numeric parameters", "categories", "trials", "seconds", "peak MB"], limits
        ),
        "time": table(["sampler", *(f"{size:,} trials" for size in sizes), "on SQLite"], rows),
        "long": table(["sampler", "trials", "ms per late trial", "resume, s", "peak MB"], long),
    }
