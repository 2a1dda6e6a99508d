"""Size a production line from noisy simulations, with short runs as a guide to the long ones."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import optuna

from optuna_budget import (
    BAQMSampler,
    TSOCBASampler,
    confirm,
    recommend,
    replication_seed,
    write_report,
)

# One job arrives per hour. Each station's speed has a price, and so has a job's time in the line.
STATIONS = ["saw", "drill", "mill", "weld", "grind", "paint", "test", "pack"]
PRICES = np.array([0.1, 0.8, 5.0, 1.0, 0.15, 3.0, 0.4, 2.0])
SPREADS = np.array([0.3, 0.5, 0.4, 1.8, 0.6, 0.3, 1.5, 0.5])  # Of a job's work, over its mean.
SLOWEST, FASTEST = 1.05, 6.0
TODAY = dict.fromkeys(STATIONS, 2.0)  # The speeds at which the line runs now.

LONG, SHORT = 2000, 200  # Jobs in a run. Time is counted in long runs.
N_SHORT, N_LONG = 100, 20
TIME = N_LONG + N_SHORT * SHORT // LONG
N_SEARCHES, MOST_TIME = 5, 300


def simulate(design: Mapping[str, float], seed: int, n_jobs: int = LONG) -> float:
    """Return the cost per job of one run."""
    rng, speeds = np.random.default_rng(seed), np.array([design[name] for name in STATIONS])
    leaves = arrivals = rng.exponential(size=n_jobs).cumsum()
    for speed, spread in zip(speeds, SPREADS, strict=True):
        work = rng.gamma(spread**-2, spread**2, n_jobs) / speed
        done = work.cumsum()
        leaves = done + np.maximum.accumulate(leaves - done + work)
    return float((leaves - arrivals).mean() + speeds @ PRICES)


def objective(trial: optuna.Trial, n_jobs: int = LONG) -> float:
    design = {name: trial.suggest_float(name, SLOWEST, FASTEST) for name in STATIONS}
    return simulate(design, replication_seed(trial), n_jobs)


def guided_search(seed: int) -> optuna.Study:
    cheap = optuna.create_study(sampler=TSOCBASampler(seed=seed))
    cheap.optimize(partial(objective, n_jobs=SHORT), n_trials=N_SHORT)
    sampler = BAQMSampler(low_fidelity=cheap, seed=seed)
    study = optuna.create_study(study_name="production line", sampler=sampler)
    study.optimize(objective, n_trials=N_LONG)
    return study


def true_cost(designs: list[dict[str, float]]) -> float:
    """Return the designs' mean cost under seeds that no search has seen."""
    return float(np.mean([simulate(each, 2**40 + run) for each in designs for run in range(30)]))


def race(name: str, sampler: Callable[..., optuna.samplers.BaseSampler], goal: float) -> None:
    """Search with long runs alone, until the designs are as good as the guided search's."""
    studies = [optuna.create_study(sampler=sampler(seed=seed)) for seed in range(N_SEARCHES)]
    costs: list[float] = []
    while not costs or (costs[-1] > goal and TIME * len(costs) < MOST_TIME):
        for study in studies:
            study.optimize(objective, n_trials=TIME)
        is_ours = sampler is TSOCBASampler
        costs.append(
            true_cost([recommend(s).params if is_ours else s.best_params for s in studies])
        )
    needed = TIME * len(costs)
    time = f"{needed - TIME + 1} to {needed}" if costs[-1] <= goal else f"over {needed}"
    print(f"{name:28}{costs[0]:12.2f}   {time}")


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    print(f"Choosing the speeds of {len(STATIONS)} stations, in the time of {TIME} long runs.")
    print(f"One search can be lucky, so each figure is the mean of {N_SEARCHES}.\n")
    studies = [guided_search(seed) for seed in range(N_SEARCHES)]
    goal = true_cost([recommend(study).params for study in studies])
    print(f"{'':28}{'true cost':>12}   time needed to reach {goal:.2f}, in long runs")
    print(f"{f'{N_SHORT} short runs, {N_LONG} long':28}{goal:12.2f}   {TIME}")
    race("TSOCBASampler, no guide", TSOCBASampler, goal)
    race("Optuna's default, TPE", optuna.samplers.TPESampler, goal)

    print("\nConfirming the first search with 30 more runs, against today's speeds:")
    print(confirm(studies[0], objective, 30, baseline=TODAY))
    write_report(studies[0], "demo.html")
    print("\nThe report is in demo.html.")


if __name__ == "__main__":
    main()
