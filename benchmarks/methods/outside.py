"""Peers that do not run under Optuna, at their defaults. Each returns its design and its runs."""

import logging
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution, IntDistribution

from benchmarks.jobs.running import cost_of, is_too_late
from benchmarks.worlds.load import Case
from benchmarks.worlds.world import Distribution, Params, Runs, World


def ax(world: World, case: Case, budget: int) -> tuple[Params, Runs]:
    """Run Ax. Also return its runs."""
    from ax.api.client import Client
    from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig

    def config(name: str, kind: Distribution) -> Any:
        if isinstance(kind, CategoricalDistribution):
            return ChoiceParameterConfig(name, [f"c{c}" for c in kind.choices], "str", False)
        number: Any = "int" if isinstance(kind, IntDistribution) else "float"
        scaling: Any = "log" if kind.log else "linear"
        return RangeParameterConfig(name, (kind.low, kind.high), number, scaling=scaling)

    def native(params: Any) -> Params:
        choices = {f"{k}c{c}": c for k, d in world.space.items() for c in getattr(d, "choices", ())}
        return world.active({k: choices.get(f"{k}{v}", v) for k, v in params.items()})

    logging.disable(logging.WARNING)
    client, runs = Client(random_seed=case.seed), []
    client.configure_experiment([config(*pair) for pair in world.space.items()])
    client.configure_optimization("-loss", ["limit <= 0"] if world.constraint else None)
    for seed in np.random.default_rng(case.seed).integers(2**31, size=budget).tolist():
        ((index, asked),) = client.get_next_trials(1).items()
        runs.append((params := native(asked), seed))
        outputs = {"limit": world.constraint(params, seed)} if world.constraint else {}
        if np.isfinite(loss := world.run(params, seed)):
            client.complete_trial(index, outputs | {"loss": float(loss)})
        else:
            client.mark_trial_failed(index)
    return native(client.get_best_parameterization()[0]), runs


def simopt_solver(name: str, world: World, case: Case, budget: int) -> tuple[Params, Runs]:
    """Run a solver of SimOpt. Its only one for a noisy constraint is FCSA."""
    from simopt.experiment.run_solver import _run_mrep
    from simopt.solvers import astrodf, fcsa, neldmd, strong

    from benchmarks.worlds.simopt import problem_class

    solvers = {
        "astro-df": astrodf.ASTRODF,
        "nelder-mead": neldmd.NelderMead,
        "strong": strong.STRONG,
    }
    solver = fcsa.FCSA if world.constraint else solvers[name]
    problem = problem_class(case.task)(fixed_factors={"budget": budget})
    path, _ = _run_mrep(solver(), problem, case.seed)
    return dict(zip(world.space, map(float, path["solution"].iloc[-1]), strict=True)), []


def blend_search(world: World, case: Case, budget: int) -> tuple[Params, Runs]:
    """Run FLAML's BlendSearch. It is told the costs and the budget, but no cheap corner."""
    from flaml import BlendSearch, tune

    def domain(kind: Distribution) -> Any:
        if isinstance(kind, CategoricalDistribution):
            return tune.choice(list(kind.choices))
        if isinstance(kind, IntDistribution):
            return (tune.lograndint if kind.log else tune.randint)(kind.low, kind.high + 1)
        return (tune.loguniform if kind.log else tune.uniform)(kind.low, kind.high)

    logging.disable(logging.WARNING)
    space = {name: domain(kind) for name, kind in world.space.items()}
    search = BlendSearch("loss", "min", space, cost_attr="cost", cost_budget=budget, seed=case.seed)
    runs, scores, spent = [], [], 0.0
    for name, seed in enumerate(np.random.default_rng(case.seed).integers(2**31, size=30 * budget)):
        if spent < budget and (asked := search.suggest(str(name))) is not None:
            params = world.active({k: np.asarray(v).item() for k, v in asked.items()})
            spent += (cost := cost_of(case, params, int(seed)))
            if is_too_late(spent, cost, budget):
                break
            loss = world.run(params, int(seed))
            is_broken = bool(world.constraint and world.constraint(params, int(seed)) > 0)
            result = {"loss": loss if np.isfinite(loss) and not is_broken else np.inf, "cost": cost}
            given = {"config": asked} | {f"config/{k}": v for k, v in asked.items()}
            search.on_trial_complete(str(name), result | given)
            runs.append((params, int(seed)))
            scores.append(result["loss"])
    return runs[int(np.argmin(scores))][0], runs
