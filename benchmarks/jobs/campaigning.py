"""A stated problem is run from nothing: in batches, live, or live with a penalty for its rules."""

import numpy as np
import optuna

from benchmarks.jobs.running import Outcome
from benchmarks.methods.readers import read
from benchmarks.worlds.campaigns import Campaign
from benchmarks.worlds.load import Case, load
from benchmarks.worlds.world import Params

BATCH = 5
_PENALTY = 1.0  # For missing a total by all of it, in gaps from the best design to the median one.


def campaigning(name: str, case: Case) -> list[Outcome]:
    """Return the answer beside the truth, and how many runs after the first broke a rule."""
    world, (budget,) = load(case.family, case.task), case.budgets
    assert isinstance(world, Campaign)
    study = _in_batches(world, budget) if name == "batches" else _live(world, case, name == "live")
    answer = read("ours", study, world)
    params = world.mended(answer.params)
    n_broken = sum(world.excess(trial.params) > 1e-9 for trial in study.trials[1:])
    assert world.constraint is not None
    figures = {"loss": world.score(params), "truth": world.truth(params), "n_broken": n_broken}
    return [figures | {"feasible": world.constraint(params, None) <= 0} | answer._asdict()]


def _measured(world: Campaign, params: Params, run: int, day: int) -> tuple[float, float]:
    assert world.constraint is not None
    luck = np.random.default_rng([day, int(1e9 * world.gap)]).normal(0, world.luck)
    return world.run(params, 2 * run) + luck, world.constraint(params, 2 * run)


def _in_batches(world: Campaign, budget: int) -> optuna.Study:
    from optuna_budget import next_runs, read_results

    rows: list[Params] = []
    while True:
        study = read_results(
            rows,
            "loss",
            direction="minimize",
            space=world.space,
            rules=world.rules,
            limits=["haze <= 0"],
            block="day",
        )
        if len(rows) >= budget:
            return study
        for params in next_runs(study, BATCH):
            loss, haze = _measured(world, params, len(rows), day := len(rows) // BATCH)
            rows.append(params | {"day": day, "loss": loss, "haze": haze})


def _live(world: Campaign, case: Case, has_rules: bool) -> optuna.Study:
    """Trials with one replication seed share their luck, as the runs of a day do."""
    from optuna_budget import TSOCBASampler, replication_seed

    def objective(trial: optuna.Trial) -> float:
        params = {name: trial._suggest(name, kind) for name, kind in world.space.items()}
        loss, haze = _measured(world, world.mended(params), trial.number, replication_seed(trial))
        trial.set_constraint("haze", haze)
        return loss + _PENALTY * world.gap * world.excess(params)

    sampler = TSOCBASampler(seed=case.seed, rules=world.rules if has_rules else None)
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, case.budgets[-1])
    return study
