"""What a cheap model buys: the whole pipeline against the same search without one."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import optuna
import pandas as pd
from optuna.samplers import BaseSampler, TPESampler
from scipy.stats import spearmanr

from benchmarks.cache import cached, run_all
from benchmarks.low_fidelity import BOWLS, MADE_UP, NATURAL, load, smooth_noise
from benchmarks.peers.catalogue import Evaluator
from benchmarks.peers.problem import Params
from benchmarks.statistics import ratio, resampled_score, table, with_interval
from optuna_budget import BAQMSampler, TSOCBASampler, recommend
from sklearn_ext import LowFidelityKMeans

CHECKPOINTS, SHOWN = (12, 20, 40, 100), (2, 3)
SEEDS, N_CANDIDATES = range(100, 112), 500
# How the model is given, and the way without a model that it is compared with.
WAYS = {
    "model": "plain",
    "inverted model": "plain",
    "useless model": "plain",
    "column": "plain",
    "labels": "plain",
    "model, then TPE": "TPE",
}
Groups = dict[str, tuple[list[str], list[str]]]  # Problems, and the ways that they are run in.
GROUPS: Groups = {
    "natural": (list(NATURAL), list(WAYS)),
    "made up": (list(MADE_UP), ["model", "inverted model", "useless model", "column", "labels"]),
    "bowls": (list(BOWLS), ["model"]),
}


def _random_designs(name: str, size: int, seed: int) -> list[Params]:
    problem = load(name).problem
    return list(map(problem.decode, np.random.default_rng(seed).random((size, len(problem.space)))))


def _useless(designs: list[Params], seed: int) -> Callable[[Params], float]:
    """Return a smooth function that has nothing to do with the problem, which misleads most."""
    levels = {
        key: sorted(
            {str(d[key]) if d[key] is None or isinstance(d[key], str) else d[key] for d in designs}
        )
        for key in designs[0]
    }
    wave = smooth_noise(len(levels), 6, seed)

    def place(value: Any, known: list[Any]) -> float:
        return np.searchsorted(known, str(value) if isinstance(known[0], str) else value) / len(
            known
        )

    return lambda d: wave(np.array([place(d[k], known) for k, known in levels.items()]))


def _sampler(way: str, name: str, seed: int, calls: list[int]) -> BaseSampler:
    successor = TPESampler(seed=seed) if way.endswith("TPE") else TSOCBASampler(seed=seed)
    if way in WAYS.values():
        return successor
    designs, sign = _random_designs(name, N_CANDIDATES, seed), -1 if "inverted" in way else 1
    cheap = _useless(designs, seed) if "useless" in way else load(name).cheap

    def model(X: pd.DataFrame) -> list[float]:
        calls.append(len(X))
        rows = X.astype(object).where(X.notna(), None).to_dict("records")
        return [sign * cheap(row) for row in rows]

    frame, groups = pd.DataFrame(designs), LowFidelityKMeans(models=[model], random_state=0)
    if way == "column":
        frame["score"], groups = model(frame), groups.set_params(models=[lambda X: X["score"]])
    elif way == "labels":
        groups = groups.fit_predict(frame)
    return BAQMSampler(candidates=frame, groups=groups, sampler=successor, seed=seed)


@cache
def _truth(name: str, items: tuple[tuple[str, Any], ...]) -> float:
    return load(name).problem.truth(dict(items))


def informed_run(way: str, name: str, seed: int) -> dict[str, Any]:
    """Return the true losses, whether the intervals hold them, and the new designs scored."""
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    problem, losses, held = load(name).problem, [], []
    calls: list[int] = []
    evaluate = Evaluator(problem, seed)
    study = optuna.create_study(sampler=_sampler(way, name, seed, calls))
    for done, size in zip((0, *CHECKPOINTS), CHECKPOINTS, strict=False):
        study.optimize(lambda trial: evaluate(problem.suggest(trial)), n_trials=size - done)
        best = None if way.endswith("TPE") else recommend(study)
        losses.append(_truth(name, tuple((best.params if best else study.best_params).items())))
        held.append(bool(best and best.interval[0] <= losses[-1] <= best.interval[1]))
    return {"losses": losses, "held": held, "calls": sum(calls[1:])}


def random_designs(name: str) -> list[float]:
    """Return their median true loss, and the cheap model's rank correlation with the truth."""
    (problem, cheap), designs = load(name), _random_designs(name, 51, 0)
    truths = list(map(problem.truth, designs))
    return [float(np.median(truths)), float(spearmanr(truths, list(map(cheap, designs)))[0])]


def favourite(name: str) -> float:
    """Return the true loss at the cheap model's own optimum, as three searches of it find that."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    (problem, cheap), losses = load(name), []
    for seed in range(3):
        study = optuna.create_study(sampler=TSOCBASampler(seed=seed, deterministic_objective=True))
        study.optimize(lambda trial: cheap(problem.suggest(trial)), n_trials=200)
        losses.append(problem.truth(study.best_params))
    return float(np.mean(losses))


def _saving(regrets: np.ndarray, goals: np.ndarray, at: int) -> str:
    """Return the share of the evaluations that is not needed to reach the goals' score."""
    curve = np.minimum.accumulate([resampled_score(list(each), 0, 1e-3)[0] for each in regrets])
    goal = resampled_score(list(goals[at]), 0, 1e-3)[0]
    needed = np.exp(np.interp(-np.log(goal), -np.log(curve), np.log(CHECKPOINTS)))
    if goal < curve[-1]:
        return "none"
    bound = "at least " if goal > curve[0] else ""
    return f"{bound}{1 - needed / CHECKPOINTS[at]:.0%}"


class _Runs:
    """The runs of some groups of problems. Regret is 1 at the median random design."""

    def __init__(self, groups: Groups, seeds: range, n_jobs: int) -> None:
        self._seeds = seeds
        jobs = [
            (way, name, seed)
            for seed in seeds
            for names, ways in groups.values()
            for name in names
            for way in dict.fromkeys([*map(WAYS.get, ways), *ways])
        ]
        self._runs = run_all(informed_run, jobs, n_jobs)

    def field(self, way: str, name: str, key: str) -> np.ndarray:
        """Return a figure of each seed's run."""
        return np.array([self._runs[way, name, seed][key] for seed in self._seeds])

    def regret(self, name: str, losses: np.ndarray) -> np.ndarray:
        """Return true losses as regrets."""
        if (best := load(name).problem.optimum) is None:
            best = min(min(run["losses"]) for job, run in self._runs.items() if job[1] == name)
        return (losses - best) / (cached(random_designs, name)[0] - best)

    def regrets(self, way: str, names: list[str]) -> np.ndarray:
        """Return them by checkpoint, problem and seed."""
        return np.stack([self.regret(n, self.field(way, n, "losses").T) for n in names], axis=1)

    def summary(self, way: str, names: list[str]) -> list[str]:
        """Return a way's ratios, savings and coverage."""
        own, base = self.regrets(way, names), self.regrets(WAYS[way], names)
        return [
            *(ratio(list(own[at]), list(base[at])) for at in (1, *SHOWN)),
            *(_saving(own, base, at) for at in SHOWN),
            "" if way.endswith("TPE") else self.coverage(way, names),
        ]

    def coverage(self, way: str, names: list[str]) -> str:
        """Return how often the intervals held at the two early checkpoints, and at the others."""
        exact = [name for name in names if load(name).problem.optimum is not None]
        held = np.vstack([self.field(way, name, "held") for name in exact])
        return f"{held[:, : SHOWN[0]].mean():.0%}, {held[:, SHOWN].mean():.0%}"


def tables(quick: bool, n_jobs: int) -> dict[str, str]:
    """Return the tables by name."""
    groups = {"natural": (["inventory, short run"], list(WAYS))} if quick else GROUPS
    runs = _Runs(groups, SEEDS[:2] if quick else SEEDS, n_jobs)
    header = ["given as", "regret at 20", "at 40", "at 100", "saved of 40", "of 100", "holds"]
    found = {}
    for group, (names, ways) in groups.items():
        if group != "bowls":
            rows = [[way, *runs.summary(way, names)] for way in ways]
            rows.append(["no model", "1", "1", "1", "", "", runs.coverage("plain", names)])
            found[f"startup-{group.replace(' ', '-')}"] = table(header, rows)
    each = [
        [
            name,
            f"{cached(random_designs, name)[1]:.2f}",
            f"{runs.regret(name, cached(favourite, name)):.3f}",
            *(
                with_interval(runs.regrets(way, [name])[at, 0])
                for at in SHOWN
                for way in ("plain", "model")
            ),
            f"{runs.field('model', name, 'calls').mean():.0f}",
        ]
        for names, _ in groups.values()
        for name in names
    ]
    columns = [f"{way} at {CHECKPOINTS[at]}" for at in SHOWN for way in ("plain", "model")]
    header = ["problem, model", "correlation", "its optimum", *columns, "calls"]
    return found | {"startup-problems": table(header, each)}
