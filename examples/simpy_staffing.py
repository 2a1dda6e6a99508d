"""Share 14 workers among three stations of a SimPy model, with and without shared seeds.

Needs simpy.
"""

from collections.abc import Generator
from itertools import permutations

import numpy as np
import optuna
import simpy

from optuna_budget import TSOCBASampler, rank, recommend, replication_seed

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
    for arrival in rng.exponential(size=100).cumsum():
        env.process(job(arrival, rng.exponential(list(MINUTES.values()))))
    env.run()
    return float(np.mean(times))


def move_one_worker(staff: dict[str, int]) -> list[dict[str, int]]:
    """Every neighbour keeps the sum, so no trial is spent on a staffing that breaks it."""
    pairs = permutations(MINUTES, 2)
    return [staff | {a: staff[a] - 1, b: staff[b] + 1} for a, b in pairs if staff[a] > 1]


def search(run: int, share: bool) -> optuna.Study:
    def objective(trial: optuna.Trial) -> float:
        staff = {name: trial.suggest_int(name, 1, 12) for name in MINUTES}
        return time_in_shop(staff, replication_seed(trial) if share else 1000 * run + trial.number)

    start = {"cut": 5, "weld": 5, "paint": 4}
    study = optuna.create_study(
        sampler=TSOCBASampler(seed=run, start=start, neighbourhood=move_one_worker)
    )
    study.optimize(objective, n_trials=60)
    return study


optuna.logging.set_verbosity(optuna.logging.WARNING)
for share in (False, True):
    studies = [search(run, share) for run in range(3)]
    chances = [round(rank(study, 1).probability_correct, 2) for study in studies]
    print("Shared" if share else "Fresh", "seeds. The chance that each winner is right:", chances)
print(recommend(studies[0]))
