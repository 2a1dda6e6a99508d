"""What BAQM's start-up trials buy, with low-fidelity models of several qualities."""

import warnings
from functools import cache
from typing import Any

import numpy as np
import optuna
import pandas as pd
from optuna.samplers import BaseSampler, QMCSampler, RandomSampler, TPESampler
from scipy.stats import norm, rankdata

from benchmarks.cache import cached, run_all
from benchmarks.peers.catalogue import Evaluator, load, median_loss
from benchmarks.statistics import ratio, resampled_score, table
from optuna_budget import BAQMSampler, TSOCBASampler, recommend
from sklearn_ext import LowFidelityKMeans

PROBLEMS = [
    "hartmann-6",
    "large-noise-10",
    "unequal-noise-5",
    "rosenbrock-4",
    "irrelevant-15",
    "hpobench-vehicle",
]
N_STARTUP, CHECKPOINTS = 20, (20, 30, 42, 60)
# The low-fidelity model, the number of groups, and whether the sampler gets only their labels.
STARTS: dict[str, tuple[str | None, int, bool]] = {
    "BAQM, no model": (None, 0, False),
    **{
        f"BAQM, {model} model, {size} groups": (model, size, False)
        for size in (4, 64)
        for model in ("useless", "useful", "inverted")
    },
    "BAQM, useful model, 4 bare labels": ("useful", 4, True),
}


@cache
def _candidates(
    name: str, model: str, n_groups: int, seed: int
) -> tuple[list[dict[str, Any]], LowFidelityKMeans]:
    """Return 2,000 random designs and their clusterer. A useful model's rank correlation is 0.9."""
    problem, rng = load(name), np.random.default_rng(seed)
    designs = [problem.decode(point) for point in rng.random((2000, len(problem.space)))]
    quality = norm.ppf(rankdata([problem.truth(design) for design in designs]) / 2001)
    sign = {"useful": 1, "inverted": -1, "useless": 0}[model]
    scores = sign * quality + 0.45 * rng.standard_normal(2000)
    rows = [design | {"score": score} for design, score in zip(designs, scores, strict=True)]
    clusterer = LowFidelityKMeans(n_groups, models=[lambda X: X["score"]], random_state=0)
    return rows, clusterer.fit(pd.DataFrame(rows))


def first_sampler(start: str, name: str, seed: int) -> BaseSampler:
    """Return the sampler of the start-up trials."""
    if start not in STARTS:
        return RandomSampler(seed) if start == "random" else QMCSampler(scramble=True, seed=seed)
    model, n_groups, bare = STARTS[start]
    if model is None:
        return BAQMSampler(seed=seed)
    rows, clusterer = _candidates(name, model, n_groups, seed % 3)
    return BAQMSampler(candidates=rows, groups=clusterer.labels_ if bare else clusterer, seed=seed)


def started_run(start: str, successor: str, name: str, seed: int) -> list[float]:
    """Return the true regret of the returned design at each checkpoint."""
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    problem = load(name)
    evaluate, losses = Evaluator(problem, seed), []
    study = optuna.create_study(sampler=first_sampler(start, name, seed))
    for done, size in zip((0, *CHECKPOINTS), CHECKPOINTS, strict=False):
        study.optimize(lambda trial: evaluate(problem.suggest(trial)), n_trials=size - done)
        losses.append(
            problem.truth(study.best_params if successor == "TPE" else recommend(study).params)
        )
        if size == N_STARTUP:
            study.sampler = (
                TPESampler(seed=seed) if successor == "TPE" else TSOCBASampler(seed=seed)
            )
    optimum = problem.optimum or 0.0
    return [(loss - optimum) / (cached(median_loss, name) - optimum) for loss in losses]


def _saving(regrets: np.ndarray, goal: float) -> str:
    """Return the share of 42 evaluations that is not needed to reach the goal."""
    curve = np.minimum.accumulate([resampled_score(list(at), 0, 1e-3)[0] for at in regrets])
    needed = np.interp(-np.log(goal), -np.log(curve), CHECKPOINTS)
    bound = "at least " if goal > curve[0] else "at most " if goal < curve[-1] else ""
    return f"{bound}{1 - needed / CHECKPOINTS[2]:.0%}"


def tables(quick: bool, n_jobs: int) -> dict[str, str]:
    """Return the tables by name."""
    names, n_seeds, rows = PROBLEMS[: 1 if quick else None], 2 if quick else 20, []
    for successor in ("TPE", "TSOCBASampler"):
        regrets = {}
        for start in ("Sobol", "random", *STARTS):
            runs = run_all(
                started_run,
                [(start, successor, n, s) for n in names for s in range(n_seeds)],
                n_jobs,
            )
            regrets[start] = np.reshape(list(runs.values()), (len(names), n_seeds, -1)).transpose(
                2, 0, 1
            )
        base = np.concatenate([regrets["Sobol"], regrets["random"]], axis=2)
        goal = resampled_score(list(base[2]), 0, 1e-3)[0]
        rows += [
            [
                successor,
                start,
                *(ratio(list(found[i]), list(base[i])) for i in (0, 3)),
                _saving(found, goal),
            ]
            for start, found in regrets.items()
        ]
    header = ["then", "start", "regret at 20", "regret at 60", "evaluations saved"]
    return {"startup": table(header, rows)}
