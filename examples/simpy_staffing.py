"""Share 12 workers among three stations of a SimPy model, with common random numbers."""

from collections.abc import Generator
from itertools import permutations

import numpy as np
import optuna
import simpy

from optuna_budget import TSOCBASampler, recommend, replication_seed

MINUTES = {"cut": 1.5, "weld": 4.0, "paint": 2.5}


def time_in_shop(staff: dict[str, int], seed: int) -> float:
    rng, env, times = np.random.default_rng(seed), simpy.Environment(), []
    stations = {name: simpy.Resource(env, workers) for name, workers in staff.items()}

    def job(arrival: float, work: np.ndarray) -> Generator[simpy.Event, None, None]:
        yield env.timeout(arrival)
        for name, minutes in zip(MINUTES, work, strict=True):
            with stations[name].request() as turn:
                yield turn
                yield env.timeout(minutes)
        times.append(env.now - arrival)

    # Drawn up front, so that one seed means the same jobs under any staffing.
    for arrival in rng.exponential(size=200).cumsum():
        env.process(job(arrival, rng.exponential(list(MINUTES.values()))))
    env.run()
    return float(np.mean(times))


def objective(trial: optuna.Trial) -> float:
    staff = {name: trial.suggest_int(name, 1, 10) for name in MINUTES}
    return time_in_shop(staff, replication_seed(trial))


def move_one_worker(staff: dict[str, int]) -> list[dict[str, int]]:
    """Every neighbour keeps the sum, so no trial is spent on a staffing that breaks it."""
    pairs = permutations(MINUTES, 2)
    return [staff | {a: staff[a] - 1, b: staff[b] + 1} for a, b in pairs if staff[a] > 1]


sampler = TSOCBASampler(
    seed=0, start={"cut": 4, "weld": 4, "paint": 4}, neighbourhood=move_one_worker
)
optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(sampler=sampler)
study.optimize(objective, n_trials=80)
print(recommend(study))
