"""The model's checks on itself: their false alarms, and how often they find a real change."""

from dataclasses import replace

import numpy as np

from benchmarks.jobs.running import Run
from benchmarks.methods.readers import read
from benchmarks.worlds.load import Case
from benchmarks.worlds.world import Params

_NOISE = 0.15  # The deviation of one run, in the regret's units.
JUMPS = (0, 1, 2)  # By how many such deviations the objective rises, halfway through a study.


def caveats(name: str, case: Case) -> dict[str, list[str]]:
    """Return `recommend`'s caveat by sampler and jump, when the noise is normal and even."""
    return {each: [_caveat(each, case, jump) for jump in JUMPS] for each in ("random", "tpe", name)}


def _caveat(name: str, case: Case, jump: int) -> str:
    run, budget = Run(name, case), case.budgets[-1]
    truth = run.world.truth

    def noisy(params: Params, seed: int) -> float:
        error = np.random.default_rng(seed).normal() + jump * (run.spent > budget / 2)
        return truth(params) + _NOISE * error

    run.world, run.shares_seeds = replace(run.world, run=noisy), False
    run.spend(budget)
    return read("ours", run.study, run.world).caveat
