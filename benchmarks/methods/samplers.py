"""Optuna samplers by name. The library is imported late, since a worker may use any commit's."""

import optuna
import pandas
from optuna.samplers import BaseSampler

from benchmarks.worlds.world import Params, World, positions, random_wave

PEERS = {
    "random": optuna.samplers.RandomSampler,
    "tpe": optuna.samplers.TPESampler,
    "gp": optuna.samplers.GPSampler,
    "nsga": optuna.samplers.NSGAIISampler,
}


def sampler(name: str, world: World, seed: int, budget: int) -> BaseSampler:
    """Return a peer at its defaults, or one of ours."""
    if name in PEERS:
        return PEERS[name](seed=seed)
    import optuna_budget as ob

    if name in ("cheap", "inverted", "useless", "labels"):
        return _with_cheap_model(name, world, seed)
    return {
        "ours": lambda: ob.TSOCBASampler(seed=seed),
        "priced": lambda: ob.TSOCBASampler(seed=seed, cost_budget=budget),
        "hinted": lambda: ob.TSOCBASampler(seed=seed, budget=budget),
        "equal": lambda: ob.TSOCBASampler(seed=seed, allocation="equal"),
        "no-tabu": lambda: ob.TSOCBASampler(seed=seed, tabu_tenure=0),
        "published": lambda: ob.TSOCBASampler(seed=seed, guided=False, n_initial_replications=2),
        "quantile": lambda: ob.QuantilePartitionSampler(seed=seed),
        "lookahead": lambda: ob.LookaheadPartitionSampler(seed=seed, budget=budget),
    }[name]()


def _with_cheap_model(form: str, world: World, seed: int) -> BaseSampler:
    """Return BAQM on 500 candidates, then the search. A smooth wave is the useless model."""
    import optuna_budget as ob
    from sklearn_ext import LowFidelityKMeans

    wave = random_wave(len(world.space), 6, seed)

    def score(params: Params) -> float:
        assert world.cheap is not None
        if form == "useless":
            return wave(positions(world.space, params))
        return (-1 if form == "inverted" else 1) * world.cheap(params)

    def model(table: pandas.DataFrame) -> list[float]:
        rows = table.astype(object).where(table.notna(), None).to_dict("records")
        return [score(world.active(row)) for row in rows]

    table = pandas.DataFrame(world.random_designs(500, seed), columns=list(world.space))
    groups = LowFidelityKMeans(models=[model], random_state=0)
    if form == "labels":
        groups = groups.fit_predict(table)
    search = ob.TSOCBASampler(seed=seed)
    return ob.BAQMSampler(candidates=table, groups=groups, sampler=search, seed=seed)
