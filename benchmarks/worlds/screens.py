"""Laboratory screens, in which each cell was run once. docs/benchmarks.md names their sources."""

import numpy as np
import pandas
from optuna.distributions import CategoricalDistribution, FloatDistribution

from benchmarks.worlds.world import Distribution, Params, World, data_file

_HOW = "pass --data a folder with the screens, as docs/benchmarks.md describes"
_HIGH_IS_GOOD = {"aryl_amination": "value", "suzuki": "value", "lnp3": "encap_efficiency"}


def world(task: str) -> World:
    """Return a screen. A design that it lacks stands for the nearest one that it has."""
    rows = pandas.read_csv(data_file(task, _HOW))
    losses = -rows[_HIGH_IS_GOOD[task]] if task in _HIGH_IS_GOOD else rows["value"]
    settings = rows.filter(regex="^p_").rename(columns=lambda name: name.removeprefix("p_"))
    means = losses.groupby([settings[name] for name in settings]).mean()
    cells, space = means.index.to_frame(index=False), dict[str, Distribution]()
    for name, column in cells.items():
        if column.dtype.kind in "fi":
            space[name] = FloatDistribution(float(column.min()), float(column.max()))
        else:
            space[name] = CategoricalDistribution(sorted(set(column)))
    columns = {name: column.to_numpy() for name, column in cells.items()}

    def truth(params: Params) -> float:
        distances = np.zeros(len(cells))
        for name, kind in space.items():
            if isinstance(kind, CategoricalDistribution):
                distances += columns[name] != params[name]
            else:
                distances += ((columns[name] - params[name]) / (kind.high - kind.low)) ** 2
        return float(means.iloc[distances.argmin()])

    designs = cells.to_dict("records")
    return World(space, lambda params, _: truth(params), truth, means.min(), recorded=designs)
