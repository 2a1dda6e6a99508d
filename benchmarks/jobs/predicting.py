"""Predict: a banked study is asked about designs that it has not tried."""

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from benchmarks.jobs.reading import restored
from benchmarks.jobs.running import Outcome
from benchmarks.methods.readers import inputs
from benchmarks.worlds.load import Case
from benchmarks.worlds.world import Params, World

_N_DESIGNS = 6  # Of each kind.


def predicting(name: str, case: Case, trials: list[FrozenTrial]) -> dict[str, list[Outcome]]:
    """Return intervals at random designs, and at the luckiest with one parameter drawn anew."""
    run = restored("tpe", case, trials)
    world, done = run.world, run.study.get_trials(states=[TrialState.COMPLETE])
    tried, best = [t.params for t in trials], min(done, key=lambda trial: trial.values[0]).params
    drawn, rng = world.random_designs(20 * _N_DESIGNS, case.seed + 1), np.random.default_rng(0)
    names = sorted(best.keys() - {parent for parent, _ in world.conditions.values()})
    near = [best | {(k := str(rng.choice(names))): d.get(k, best[k])} for d in drawn if names]
    found = {}
    for kind, offered in {"random": drawn, "near the best": near}.items():
        designs = [design for design in offered if design not in tried][:_N_DESIGNS]
        if name == "ours":
            from optuna_budget import predict

            intervals = [each.interval for each in predict(run.study, designs)]
        else:
            intervals = _of_trees(world, done, designs)
        pairs = zip(intervals, map(world.truth, designs), strict=True)
        found[kind] = [{"interval": ends, "truth": truth, "loss": truth} for ends, truth in pairs]
    return found


def _of_trees(
    world: World, done: list[FrozenTrial], designs: list[Params]
) -> list[tuple[float, float]]:
    """Return the mean of extra trees, give or take 1.96 times their spread."""
    from sklearn.ensemble import ExtraTreesRegressor

    if not designs:
        return []
    forest = ExtraTreesRegressor(100, bootstrap=True, random_state=0)
    forest.fit(inputs(world, [trial.params for trial in done]), [trial.value for trial in done])
    each = np.array([tree.predict(inputs(world, designs)) for tree in forest.estimators_])
    means, reach = each.mean(axis=0), 1.96 * each.std(axis=0)
    return list(zip((means - reach).tolist(), (means + reach).tolist(), strict=True))
