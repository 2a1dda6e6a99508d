"""What a user does with a study beyond reading it: confirming, trusting a probability, stopping."""

import time

from optuna.trial import FrozenTrial

from benchmarks.jobs.reading import restored
from benchmarks.jobs.running import Outcome, Run
from benchmarks.methods.readers import Answer, read
from benchmarks.worlds.load import Case, typical_loss

N_CONFIRMING = 30
INDIFFERENCE = 0.15  # As a share of the gap between the median design and the best.


def confirming(name: str, case: Case, trials: list[FrozenTrial]) -> list[Outcome]:
    """Confirm a banked study."""
    from optuna_budget import confirm

    run, start = restored(name, case, trials), time.process_time()
    best = confirm(run.study, run.objective, N_CONFIRMING)
    seconds = time.process_time() - start + run.seconds
    return [run.outcome(Answer(best.params, best.interval, best.caveat), seconds)]


def chances(
    name: str, case: Case, trials: list[FrozenTrial]
) -> dict[str, list[tuple[float, bool]]]:
    """Return stated probabilities, each with whether its claim is true. Needs an exact truth."""
    from optuna_budget import rank

    run = restored("tpe", case, trials)
    world, margin = run.world, INDIFFERENCE * (typical_loss(*case[:2]) - run.world.optimum)
    limit = world.constraint or (lambda params, seed: 0)
    top = rank(run.study, 1, indifference=margin)
    if not top:
        return {"best": [], "feasible": []}
    tried = [t.params for t in trials if t.state.name == "COMPLETE" and limit(t.params, None) <= 0]
    holds = limit(top[0].params, None) <= 0
    is_best = holds and world.truth(top[0].params) <= min(map(world.truth, tried)) + margin
    several = rank(run.study, 20) if world.constraint else []
    return {
        "best": [(top.probability_correct, is_best)],
        "feasible": [(d.probability_feasible, limit(d.params, None) <= 0) for d in several],
    }


def stopping(name: str, case: Case) -> Outcome:
    """Search until `StopAtConfidence` stops, or the budget ends."""
    from optuna_budget import StopAtConfidence

    run = Run(name, case)
    margin = INDIFFERENCE * (typical_loss(*case[:2]) - run.world.optimum)
    run.spend(case.budgets[-1], [StopAtConfidence(0.95, indifference=margin)])
    loss = run.world.score(read("ours", run.study, run.world).params)
    return {"spent": run.spent, "right": loss <= run.world.optimum + margin}
