"""The best of a list of candidates, on one instance a trial. A budget counts runs per candidate."""

import time

import numpy as np
import optuna

from benchmarks.jobs.running import Outcome
from benchmarks.worlds.load import Case, load


def racing(name: str, case: Case) -> list[Outcome]:
    """Run "ours", "rejects" or "even". The last two give all candidates the same instances."""
    world = load(case.family, case.task)
    assert world.instances is not None
    size = len(world.space["candidate"].choices)  # type: ignore[union-attr]
    losses = np.array([world.instances({"candidate": k}, 0) for k in range(size)])
    if name == "ours":
        return _ours(losses, case)
    losses = np.random.default_rng(case.seed).permutation(losses, axis=1)
    picks = (
        _rejects(losses, budget * size)
        if name == "rejects"
        else losses[:, :budget].mean(1).argmin()
        for budget in case.budgets
    )
    return [{"loss": float(losses[pick].mean())} for pick in picks]


def _ours(losses: np.ndarray, case: Case) -> list[Outcome]:
    from optuna_budget import OCBASampler, recommend, suggest_instance

    def objective(trial: optuna.Trial) -> float:
        candidate = trial.suggest_int("candidate", 0, len(losses) - 1)
        return losses[candidate, suggest_instance(trial, losses.shape[1])]

    sampler = OCBASampler([{"candidate": k} for k in range(len(losses))], seed=case.seed)
    study, outcomes, start = optuna.create_study(sampler=sampler), [], time.process_time()
    for budget in case.budgets:
        study.optimize(objective, budget * len(losses) - len(study.get_trials(deepcopy=False)))
        best, seconds = recommend(study), time.process_time() - start
        truth = float(losses[best.params["candidate"]].mean())
        answer = {"interval": best.interval, "caveat": best.caveat, "seconds": seconds}
        outcomes.append(answer | {"loss": truth, "truth": truth})
    return outcomes


def _rejects(losses: np.ndarray, budget: int) -> int:
    """Return the pick of successive rejects (Audibert, Bubeck and Munos 2010)."""
    size, alive = len(losses), list(range(len(losses)))
    scale = (budget - size) / (0.5 + sum(1 / k for k in range(2, size + 1)))
    while len(alive) > 1:
        alive.pop(losses[alive, : int(np.ceil(scale / len(alive)))].mean(axis=1).argmax())
    return alive[0]
