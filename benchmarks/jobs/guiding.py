"""Search with a guide: an earlier study, or one of a cheaper form of the objective."""

from collections.abc import Callable

import numpy as np
import optuna

from benchmarks.jobs.running import Outcome, Run
from benchmarks.jobs.searching import checkpoints
from benchmarks.worlds.load import Case
from benchmarks.worlds.world import Params, World, from_unit, positions, random_wave, to_unit

_N_EARLIER = 100  # The trials of an earlier study.
_CHEAP_COST = 0.1  # Of one cheap run, in real ones.
_N_ENQUEUED = 5


def guided(name: str, case: Case) -> list[Outcome]:
    """Run "guide", or "enqueue-ours" or "enqueue-tpe", which first try the guide's best designs.

    The case's variant is "earlier", "useless", "misleading", or "cheap" with the share of the
    budget that the cheap study gets, such as "cheap 0.33". The real trials get the rest.
    """
    import optuna_budget as ob

    kind, _, share = case.variant.partition(" ")
    run = Run(name.removeprefix("enqueue-") if name != "guide" else "random", case)
    sampler = (ob.TSOCBASampler if kind == "cheap" else optuna.samplers.TPESampler)(seed=case.seed)
    guide, source = optuna.create_study(sampler=sampler), _source(kind, run.world, case.seed)
    run.spent = round(float(share or 0) * case.budgets[-1])
    seeds = np.random.default_rng([case.seed, 9]).integers(2**31 - 3, size=10_000).tolist()

    def objective(trial: optuna.Trial) -> float:
        params = run.world.suggest(trial)
        if kind == "cheap" and run.world.shares_seeds:  # As the real objective does.
            return source(params, ob.replication_seed(trial))
        return source(params, seeds[trial.number])

    guide.optimize(objective, round(run.spent / _CHEAP_COST) or _N_EARLIER)
    if name == "guide":
        run.study.sampler = ob.BAQMSampler(low_fidelity=guide, seed=case.seed)
        run.shares_seeds = run.world.shares_seeds
    else:
        finished = guide.get_trials(states=[optuna.trial.TrialState.COMPLETE])
        best = {repr(t.params): t.params for t in sorted(finished, key=lambda t: t.values[0])}
        for params in list(best.values())[:_N_ENQUEUED]:
            run.study.enqueue_trial(params)
    return checkpoints(run, "luckiest" if name.endswith("tpe") else "ours", case)


def _source(kind: str, world: World, seed: int) -> Callable[[Params, int], float]:
    """Return the guide's objective. A misleading one has every parameter's range turned round."""
    source, wave = (
        world.rough if kind == "cheap" else world.earlier,
        random_wave(len(world.space), 6, seed),
    )
    assert source is not None

    def mirrored(params: Params, seed: int) -> float:
        places = {
            k: 1 - to_unit(d, params[k]) if k in params else 0.5 for k, d in world.space.items()
        }
        return source(
            world.active({k: from_unit(world.space[k], u) for k, u in places.items()}), seed
        )

    if kind == "useless":
        return lambda params, _: wave(positions(world.space, params))
    return mirrored if kind == "misleading" else source
