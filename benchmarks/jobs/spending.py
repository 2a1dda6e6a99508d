"""Search at equal cost. A budget counts in the mean cost of a random design."""

from benchmarks.jobs.running import Outcome, Run
from benchmarks.jobs.searching import checkpoints, search
from benchmarks.worlds.load import Case


def spending(name: str, case: Case) -> list[Outcome]:
    """Run "priced", which is told each budget, or a search that is stopped at it."""
    if name != "priced":
        return search(name, case)
    alone = (case._replace(budgets=(budget,)) for budget in case.budgets)
    return [checkpoints(Run(name, each), "ours", each)[0] for each in alone]
