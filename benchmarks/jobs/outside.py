"""Search by a peer that does not run under Optuna."""

import time
from functools import partial

from benchmarks.jobs.running import Outcome
from benchmarks.methods import outside
from benchmarks.worlds.load import Case, load


def search_outside(name: str, case: Case) -> list[Outcome]:
    """Run the peer anew for each budget, since it may plan for that."""
    world, outcomes = load(case.family, case.task), []
    others = {"ax": outside.ax, "blend": outside.blend_search}
    solve = others.get(name) or partial(outside.simopt_solver, name)
    for budget in case.budgets:
        start = time.process_time()
        params, runs = solve(world, case, budget)
        seconds = time.process_time() - start
        outcomes.append({"loss": world.score(params, runs), "seconds": seconds})
    return outcomes
