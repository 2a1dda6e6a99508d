"""Search under a noisy constraint, and then answer with caution, without it, and by `confirm`."""

from benchmarks.jobs.running import Outcome, Run
from benchmarks.methods.readers import Answer
from benchmarks.worlds.load import Case

N_CONFIRMING = 60


def limiting(name: str, case: Case) -> dict[str, Outcome]:
    """The "bold" answer asks only for an even chance of keeping the constraint."""
    from optuna_budget import Recommendation, confirm, recommend

    def scored(best: Recommendation) -> Outcome:
        answer = Answer(best.params, best.interval, best.caveat, best.probability_feasible)
        return run.outcome(answer, run.seconds) | {"n_replications": best.n_replications}

    run = Run(name, case)
    run.spend(case.budgets[-1])
    return {
        "recommend": scored(recommend(run.study)),
        "bold": scored(recommend(run.study, confidence=0.5)),
        "confirm": scored(confirm(run.study, run.objective, N_CONFIRMING)),
    }
