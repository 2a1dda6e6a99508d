"""ARLBench: reinforcement-learning runs, recorded for 256 designs, 10 seeds and 10 steps.

Any other design gets the runs of the nearest recorded one.
"""

import numpy as np
import pandas
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from benchmarks.worlds.world import Distribution, Params, Runs, World, data_file, positions

_HOW = (
    "pass --data a folder with ARLBench's tasks, as TASK.csv or TASK.csv.gz, from "
    "results_combined/sobol/ of github.com/automl/arlbench at commit 1c67583"
)


def _distribution(column: pandas.Series) -> Distribution:
    values = column.dropna()
    if values.nunique() <= 4:
        return CategoricalDistribution(sorted(set(values.tolist())))
    low, high = float(values.min()), float(values.max())
    log = bool(low > 0 and values.median() < 0.2 * high)
    if (values % 1 == 0).all():
        return IntDistribution(int(low), int(high), log=log)
    return FloatDistribution(low, high, log=log)


def world(task: str) -> World:
    """Return a task, with the negated return as its loss."""
    rows = pandas.read_csv(data_file(task, _HOW)).sort_values(["run_id", "seed", "budget"])
    table = rows.groupby("run_id").first().filter(like="hp_config.")
    table = table.loc[:, table.nunique() > 1].rename(columns=lambda name: name.split(".")[1])
    curves = -rows.performance.to_numpy().reshape(len(table), rows.seed.nunique(), -1)
    finals, always = curves[..., -1], [name for name in table if table[name].notna().all()]
    space = {name: _distribution(table[name]) for name in dict.fromkeys([*always, *table])}
    conditions = {}
    for name in space.keys() - always:
        on = table[name].notna()
        parent = next(p for p in always if table[p].nunique() == 2 and table[p][on].nunique() == 1)
        conditions[name] = parent, table[parent][on].tolist()[0]
    designs = [
        {
            k: int(v) if isinstance(space[k], IntDistribution) else v
            for k, v in row.items()
            if v == v
        }
        for row in table.to_dict("records")
    ]
    points = np.array([positions(space, design) for design in designs])
    # A design that always fails is charged the worst mean of any.
    counts = np.isfinite(finals).sum(axis=1)
    means = np.nansum(finals, axis=1) / counts.clip(1)
    means[counts == 0] = means[counts > 0].max()

    def nearest(params: Params) -> int:
        return int(np.square(points - positions(space, params)).sum(axis=1).argmin())

    def curve(params: Params, seed: int) -> np.ndarray:
        return curves[nearest(params), seed % finals.shape[1]]

    def held_out(params: Params, runs: Runs) -> float:
        row = nearest(params)
        drawn = [seed % finals.shape[1] for design, seed in runs if nearest(design) == row]
        others = np.delete(finals[row], drawn)
        others = others[np.isfinite(others)]
        return float(others.mean() if len(others) else means[row])

    return World(
        space,
        lambda params, seed: float(curve(params, seed)[-1]),
        lambda params: float(means[nearest(params)]),
        float(means.min()),
        conditions,
        curve=curve,
        recorded=designs,
        held_out=held_out,
    )
