"""Explain a banked study, beside what the whole world's truth says."""

import time
from functools import cache

import numpy as np
from optuna.importance import FanovaImportanceEvaluator, get_param_importances
from optuna.trial import FrozenTrial

from benchmarks.cache import cached
from benchmarks.jobs.reading import restored
from benchmarks.jobs.running import Outcome
from benchmarks.worlds.load import Case, load, typical_loss
from benchmarks.worlds.world import Params, from_unit

_N_POINTS = 1024


def true_shares(family: str, task: str) -> dict[str, float]:
    """Return each parameter's share of the true mean's total effects."""
    from scipy.stats import qmc

    world = load(family, task)
    first, second = np.split(qmc.Sobol(2 * len(world.space), rng=1).random(_N_POINTS), 2, axis=1)

    def runs(design: Params) -> bool:  # A grid has holes.
        return not world.recorded or bool(np.isfinite(world.run(design, 0)))

    def truths(points: np.ndarray) -> np.ndarray:
        rows = (zip(world.space.items(), row, strict=True) for row in points)
        designs = ({name: from_unit(kind, unit) for (name, kind), unit in row} for row in rows)
        actives = map(world.active, designs)
        return np.array([world.truth(d) if runs(d) else np.nan for d in actives])

    base, axes = truths(first), np.arange(len(world.space))
    effects = [np.nanmean((truths(np.where(axes == a, second, first)) - base) ** 2) for a in axes]
    return dict(zip(world.space, np.divide(effects, sum(effects)).tolist(), strict=True))


@cache
def _truth(family: str, task: str) -> tuple[dict[str, float], float]:
    gap = typical_loss(family, task) - load(family, task).optimum
    return cached(true_shares, family, task), gap or 1.0


def explaining(name: str, case: Case, trials: list[FrozenTrial]) -> Outcome:
    """Return the errors of "fanova" or "ours". Only ours has intervals, edges and a headroom."""
    run, (shares, gap) = restored("tpe", case, trials), _truth(*case[:2])

    def error(found: dict[str, float]) -> float:
        return sum(abs(found.get(key, 0) - share) for key, share in shares.items()) / 2

    if name == "fanova":
        evaluator = FanovaImportanceEvaluator(seed=0)
        return {"error": error(get_param_importances(run.study, evaluator=evaluator))}
    from optuna_budget import explain, recommend

    start, world = time.process_time(), run.world
    found, seconds = explain(run.study), time.process_time() - start
    ends = [(*found.importance_intervals[key], shares[key]) for key in found.importances]
    return {
        "error": error(found.importances),
        "held": [low - 1e-3 <= share <= high + 1e-3 for low, high, share in ends],
        "widths": [high - low for low, high, _ in ends],
        "unused claimed": [low > 0.01 for low, _, share in ends if share == 0],
        "headroom": found.headroom / gap,
        "regret": (world.truth(recommend(run.study).params) - world.optimum) / gap,
        "edges": found.at_edge,
        "caveat": found.caveat,
        "seconds": seconds,
    }
