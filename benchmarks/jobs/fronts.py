"""Search with several objectives: the hypervolume that the returned designs' true means miss."""

from typing import Any

import numpy as np

from benchmarks.jobs.running import Outcome, Run
from benchmarks.methods.samplers import PEERS
from benchmarks.worlds.load import Case

_N_RETURNED = 12


def _volume(front: np.ndarray) -> Any:
    """Return the hypervolume up to a tenth of the front's extent behind it."""
    import moocore

    return moocore.Hypervolume(ref=front.max(axis=0) + 0.1 * np.ptp(front, axis=0) + 1e-12)


def front_search(name: str, case: Case) -> list[Outcome]:
    """A peer returns the twelve of its `best_trials` that a greedy choice by hypervolume takes."""
    import moocore

    run, outcomes = Run(name, case), []
    best = moocore.filter_dominated(run.world.optimum)
    for budget in case.budgets:
        run.spend(budget)
        if name in PEERS:
            trials, rows = run.study.best_trials, list[int]()
            volume = _volume(values := np.array([trial.values for trial in trials]))
            while len(rows) < min(_N_RETURNED, len(trials)):
                others = (row for row in range(len(trials)) if row not in rows)
                rows.append(max(others, key=lambda row: volume(values[[*rows, row]])))
            designs = [trials[row].params for row in rows]
        else:
            from optuna_budget import pareto_front

            designs = [design.params for design in pareto_front(run.study)]
        volume = _volume(best)
        outcomes.append({"missed": 1 - volume(list(map(run.world.truth, designs))) / volume(best)})
    return outcomes
