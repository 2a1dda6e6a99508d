"""A screen is searched in batches. Every method starts from the same random batch."""

from collections.abc import Callable

import numpy as np
import optuna
import pandas

from benchmarks.worlds.load import Case, load
from benchmarks.worlds.world import Params, World

BATCH = 5
Proposer = Callable[[list[Params]], list[Params]]  # From the rows so far to the next batch.


def screening(name: str, case: Case) -> list[dict[str, float]]:
    """Return the best loss so far at each budget."""
    world, rows = load(case.family, case.task), list[Params]()
    propose = {"ours": _ours, "tpe": _tpe, "baybe": _baybe, "random": _random}[name](
        world, case.seed
    )
    while len(rows) < case.budgets[-1]:
        batch = propose(rows) if rows else world.random_designs(BATCH, case.seed)
        rows += [design | {"loss": world.truth(design)} for design in batch]
    best = np.minimum.accumulate([row["loss"] for row in rows])
    return [{"loss": float(best[budget - 1])} for budget in case.budgets]


def _ours(world: World, seed: int) -> Proposer:
    from optuna_budget import next_runs, read_results

    listed = pandas.DataFrame(world.recorded)

    def propose(rows: list[Params]) -> list[Params]:
        study = read_results(rows, "loss", direction="minimize", params=list(world.space))
        return next_runs(study, BATCH, candidates=listed)

    return propose


def _random(world: World, seed: int) -> Proposer:
    return lambda rows: world.random_designs(len(rows) + BATCH, seed)[-BATCH:]


def _tpe(world: World, seed: int) -> Proposer:
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    asked: list[optuna.Trial] = []

    def propose(rows: list[Params]) -> list[Params]:
        if not asked:
            for row in rows:
                study.enqueue_trial({name: row[name] for name in world.space})
                asked.append(study.ask(dict(world.space)))
        for trial, row in zip(asked, rows[-BATCH:], strict=True):
            study.tell(trial, row["loss"])
        asked[:] = [study.ask(dict(world.space)) for _ in range(BATCH)]
        return [trial.params for trial in asked]

    return propose


def _baybe(world: World, seed: int) -> Proposer:
    from baybe import Campaign, Settings
    from baybe.parameters import CategoricalParameter, NumericalDiscreteParameter
    from baybe.searchspace import SearchSpace
    from baybe.targets import NumericalTarget

    Settings(random_seed=seed).activate()
    listed = pandas.DataFrame(world.recorded)
    parameters = [
        (NumericalDiscreteParameter if column.dtype.kind in "fi" else CategoricalParameter)(
            name, sorted(set(column))
        )
        for name, column in listed.items()
    ]
    target = NumericalTarget("loss", minimize=True)
    space = SearchSpace.from_dataframe(listed, parameters)
    campaign = Campaign(space, target.to_objective(), allow_recommending_already_measured=False)

    def propose(rows: list[Params]) -> list[Params]:
        campaign.add_measurements(pandas.DataFrame(rows[-BATCH:]))
        return campaign.recommend(BATCH).to_dict("records")

    return propose
