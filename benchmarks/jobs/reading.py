"""Read: a study is made once, kept in a bank, and given to each reader."""

import time

from optuna.trial import FrozenTrial, TrialState

from benchmarks.jobs.running import Outcome, Run
from benchmarks.methods.readers import read
from benchmarks.worlds.load import Case


def bank(name: str, case: Case) -> tuple[list[FrozenTrial], float | None]:
    """Return a sampler's trials, and the best true loss among them if that is cheap to know."""
    run = Run(name, case)
    if name == "random" and run.world.recorded:  # These studies then hold only real trainings.
        for design in run.world.random_designs(case.budgets[-1], case.seed):
            run.study.enqueue_trial(design)
    run.spend(case.budgets[-1])
    trials = run.study.get_trials(states=[TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL])
    if run.world.optimum is None:
        return trials, None
    return trials, min(run.world.score(trial.params) for trial in trials)


def restored(name: str, case: Case, trials: list[FrozenTrial]) -> Run:
    """Return a run that holds a banked study, and would go on with the named sampler."""
    run = Run(name, case)
    run.study.add_trials(trials)
    return run


def reading(name: str, case: Case, trials: list[FrozenTrial]) -> list[Outcome]:
    """Read a banked study."""
    run, start = restored("tpe", case, trials), time.process_time()
    answer = read(name, run.study, run.world)
    return [run.outcome(answer, time.process_time() - start)]
