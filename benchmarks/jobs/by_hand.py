"""A loop by hand: a table of results is read, and its next batch is run and added to it."""

import math

import numpy as np

from benchmarks.jobs.running import Outcome
from benchmarks.methods.readers import read
from benchmarks.worlds.load import Case, load
from benchmarks.worlds.world import Params

BATCH = 10


def by_hand(name: str, case: Case) -> list[Outcome]:
    """Start from random designs. "sheet" infers the ranges, and "sheet-with-ranges" is told."""
    from optuna_budget import next_runs, read_results

    world, (budget,), rows = load(case.family, case.task), case.budgets, list[Params]()
    seeds = np.random.default_rng([case.seed, 3]).integers(2**31 - 3, size=budget).tolist()
    space = world.space if name == "sheet-with-ranges" else None
    batch = world.random_designs(BATCH, case.seed)
    while True:
        for params in batch:
            value = world.run(params, seeds[len(rows)])
            rows.append(params | {"value": value if math.isfinite(value) else "NaN"})
        study = read_results(
            rows, "value", direction="minimize", params=list(world.space), space=space
        )
        if len(rows) >= budget:
            break
        batch = next_runs(study, min(BATCH, budget - len(rows)))
    answer = read("ours", study, world)
    return [
        {"loss": world.score(answer.params), "truth": world.truth(answer.params)} | answer._asdict()
    ]
