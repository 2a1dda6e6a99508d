"""Search among model families: does the answer lie in the best one?"""

import optuna

from benchmarks.jobs.running import Outcome, Run
from benchmarks.jobs.searching import search
from benchmarks.methods.readers import read
from benchmarks.methods.samplers import PEERS
from benchmarks.worlds.load import Case


def branching(name: str, case: Case) -> list[Outcome]:
    """In the variant "late", the first half of the study knows only one of the worse families."""
    if case.variant != "late":
        return search(name, case)
    run, (budget,) = Run(name, case), case.budgets

    def before(trial: optuna.Trial) -> float:
        return run.world.run(run.world.suggest(trial, {"family": "1"}), trial.number)

    run.study.optimize(before, budget // 2)
    run.spend(budget // 2)
    answer = read("luckiest" if name in PEERS else "ours", run.study, run.world)
    return [run.outcome(answer._replace(params={"family": "1"} | answer.params), run.seconds)]
