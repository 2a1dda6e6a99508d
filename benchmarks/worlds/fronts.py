"""Problems with several objectives. Their `optimum` holds true means that include the front."""

from collections.abc import Callable

import numpy as np
from optuna.distributions import FloatDistribution

from benchmarks.worlds import tables
from benchmarks.worlds.world import Params, World


def _vector(params: Params) -> np.ndarray:
    return np.array([params[name] for name in sorted(params)])


def _formula(means: Callable[[np.ndarray], np.ndarray], noise: list[float], rest: float) -> World:
    """Five parameters. On the front, the last ones are all `rest`."""
    n_free = len(noise) - 1
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 1000 if n_free == 1 else 50)] * n_free), -1)
    return World(
        {f"x{i}": FloatDistribution(0, 1) for i in range(5)},
        lambda params, seed: np.random.default_rng(seed).normal(means(_vector(params)), noise),
        lambda params: means(_vector(params)),
        np.array([means(np.append(x, [rest] * (5 - n_free))) for x in grid.reshape(-1, n_free)]),
    )


def _curve(x: np.ndarray) -> np.ndarray:
    """ZDT1, with its optimum moved off the bounds."""
    height = 1 + 6 * np.square(x[1:] - 0.35).mean()
    return np.array([x[0], height * (1 - np.sqrt(x[0] / height))])


def _sphere(x: np.ndarray) -> np.ndarray:
    """DTLZ2, with its optimum moved off the centre."""
    (cos, cos2), (sin, sin2) = np.cos(x[:2] * np.pi / 2), np.sin(x[:2] * np.pi / 2)
    return (1 + np.square(x[2:] - 0.65).sum()) * np.array([cos * cos2, cos * sin2, sin])


def _queues() -> World:
    """The exact cost of four M/M/1 desks, against the time that 300 customers spend at them."""
    prices = np.array([1.0, 2.0, 4.0, 8.0])

    def run(params: Params, seed: int) -> np.ndarray:
        rng, rates = np.random.default_rng(seed), _vector(params)
        work, gaps = rng.exponential(size=(300, 4)) / rates, rng.exponential(size=(300, 4))
        first = (rng.random(4) < 1 / rates) * rng.exponential(size=4) / (rates - 1)  # Steady state.
        walk = np.vstack([np.zeros(4), (work - gaps)[:-1].cumsum(axis=0)])
        waits = walk - np.minimum(np.minimum.accumulate(walk), -first)  # Lindley's recursion.
        return np.array([prices @ rates, (waits + work).mean(axis=0).sum()])

    def means(rates: np.ndarray) -> np.ndarray:
        return np.stack([rates @ prices, (1 / (rates - 1)).sum(axis=-1)], -1)

    return World(
        {f"rate{i}": FloatDistribution(1.2, 3) for i in range(4)},
        run,
        lambda params: means(_vector(params)),
        means((1 + np.geomspace(0.2, 6, 1000)[:, None] / np.sqrt(prices)).clip(1.2, 3)),
        shares_seeds=True,
    )


def world(task: str) -> World:
    """Return a formula, the queues, or an HPOBench table's error against its training time."""
    if task == "curve":
        return _formula(_curve, [0.05, 0.1], 0.35)
    if task == "sphere":
        return _formula(_sphere, [0.1, 0.1, 0.1], 0.65)
    if task == "queues":
        return _queues()
    return World(
        tables.SPACE,
        lambda params, seed: tables.cell(task, params)[seed % 5],
        lambda params: tables.cell(task, params).mean(axis=0),
        tables.runs_of(task).mean(axis=-2).reshape(-1, 2),
    )
