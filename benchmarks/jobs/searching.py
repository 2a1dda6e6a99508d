"""Search: a method spends the budget, and its answer is scored."""

import time

from benchmarks.jobs.running import Outcome, Run
from benchmarks.methods.readers import read
from benchmarks.methods.samplers import PEERS
from benchmarks.worlds.load import Case


def search(name: str, case: Case) -> list[Outcome]:
    """Run a sampler. A peer's answer is `best_params`, and ours is `recommend`'s."""
    return checkpoints(Run(name, case), "luckiest" if name in PEERS else "ours", case)


def checkpoints(run: Run, reader: str, case: Case) -> list[Outcome]:
    """Spend each of a case's budgets in turn, and score the reader's answer after each."""
    outcomes = []
    for budget in case.budgets:
        run.spend(budget)
        paid, start = run.paid_for(budget), time.process_time()
        answer = read(reader, paid.study, run.world)
        reading = {"reading": time.process_time() - start}
        outcomes.append(paid.outcome(answer, run.seconds) | reading)
    return outcomes
