"""Problems with a cheap model that arises by itself, and others with one that is made up."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from optuna.distributions import FloatDistribution, IntDistribution
from sklearn.datasets import load_breast_cancer
from sklearn.svm import SVC

from benchmarks.peers import applied, catalogue
from benchmarks.peers.functions import normal, on_cube
from benchmarks.peers.problem import Params, Problem
from benchmarks.simulators import inventory, servers, transfer_line

_SPARE = sum(servers.OPTIMUM) - servers.LEAST.sum()
_CENTRE = np.array([0.7, 0.25, 0.6, 0.35])
_MISPLACED = _CENTRE + np.array([-0.2, 0.2, -0.2, 0.2])


class Pair(NamedTuple):
    """A problem, and a repeatable cheap score of one design."""

    problem: Problem
    cheap: Callable[[Params], float]


def _vector(params: Params) -> np.ndarray:
    return np.array([params[f"x{i}"] for i in range(len(params))])


def _servers() -> Pair:
    """The paper's shop. The parameters are the stations' shares of the spare servers."""

    def design(params: Params) -> np.ndarray:
        shares = _vector(params).cumsum() / _vector(params).sum()
        return servers.LEAST + np.diff(np.rint(shares * _SPARE).astype(int), prepend=0)

    shops = [servers.Shop(2000, 2**40 + run) for run in range(40)]
    lead_time = cache(lambda counts: float(np.mean([shop.lead_time(counts) for shop in shops])))
    problem = Problem(
        {f"x{i}": FloatDistribution(0.01, 1) for i in range(6)},
        lambda params, seed: servers.Shop(2000, seed).lead_time(tuple(design(params))),
        lambda params: lead_time(tuple(design(params))),
        None,
    )
    return Pair(problem, lambda params: servers.jackson_time(design(params)[None])[0])


def _transfer_line() -> Pair:
    """The paper's line. The cheap model adds up what each pair of stations would lose alone."""

    def evaluate(params: Params, seed: int) -> float:
        buffers = _vector(params).astype(float)
        measured = np.random.default_rng(seed).normal(1, 0.05)
        return transfer_line.cost(buffers) * measured

    def pairs(params: Params) -> float:
        buffers = _vector(params)
        return buffers.sum() + 5000 * max(0.83 - transfer_line.pairwise_throughput(buffers), 0)

    problem = Problem(
        {f"x{i}": IntDistribution(4, 120, log=True) for i in range(12)},
        evaluate,
        lambda params: transfer_line.cost(_vector(params)),
        transfer_line.cost(transfer_line.BEST_BUFFERS),
    )
    return Pair(problem, pairs)


def _short_run() -> Pair:
    """The inventory over 100 periods, and over 10 under one seed."""

    def run(periods: int, params: Params, seed: int) -> float:
        policy = min(params["reorder"], params["target"] - 1), params["target"]
        return inventory.simulate(*policy, periods, np.random.default_rng(seed))

    problem = replace(catalogue.load("inventory"), evaluate=partial(run, 100))
    return Pair(problem, partial(run, 10, seed=0))


def _subsample() -> Pair:
    """A support vector machine on 120 rows, and on 40 under one seed."""
    problem = catalogue.load("live-svm")
    small = applied.live(problem.space, SVC, load_breast_cancer(return_X_y=True), 40)
    return Pair(problem, lambda params: small.evaluate(params, 0))


def _other_table(target: str, source: str) -> Pair:
    return Pair(applied.hpobench(target), applied.hpobench(source).truth)


def smooth_noise(dimension: int, frequency: float, seed: int) -> Callable[[np.ndarray], float]:
    """Return a random function on the unit cube, with a deviation of about 1."""
    rng = np.random.default_rng([seed, 2])
    waves, phases = rng.normal(0, frequency / dimension**0.5, (8, dimension)), rng.uniform(0, 7, 8)
    return lambda x: float(np.cos(waves @ x + phases).sum() / 2)


def _distorted(name: str) -> Pair:
    """The true mean 0.03 away in each parameter, plus a wave a tenth of the median regret."""
    problem = catalogue.load(name)
    assert problem.optimum is not None
    size, height = len(problem.space), 0.1 * (catalogue.median_loss(name) - problem.optimum)
    wave, shift = smooth_noise(size, 3, 0), 0.03 * (-1) ** np.arange(size)

    def cheap(params: Params) -> float:
        x = _vector(params)
        return problem.truth(problem.decode(x + shift)) + height * wave(x)

    return Pair(problem, cheap)


def _easy() -> Pair:
    """The manual's example."""
    problem = on_cube(2, lambda x: float(np.square(x - [0.7, 0.2]).sum()), normal(0.02))
    return Pair(problem, lambda params: float(np.square(_vector(params) - [0.6, 0.3]).sum()))


def _misplaced() -> Pair:
    def bowl(centre: np.ndarray, x: np.ndarray) -> float:
        return float(np.log1p(8 * np.square(x - centre).sum()))

    problem = on_cube(4, partial(bowl, _CENTRE), normal(0.1))
    return Pair(problem, lambda params: bowl(_MISPLACED, _vector(params)))


NATURAL: dict[str, Callable[[], Pair]] = {
    "servers, Jackson network": _servers,
    "transfer line, pairs of stations": _transfer_line,
    "inventory, short run": _short_run,
    "SVM, subsample": _subsample,
    "HPOBench vehicle, car": partial(_other_table, "vehicle", "car"),
    "HPOBench credit_g, australian": partial(_other_table, "credit_g", "australian"),
}
MADE_UP: dict[str, Callable[[], Pair]] = {
    name: partial(_distorted, name)
    for name in ("branin-2", "heavy-tails-4", "unequal-noise-5", "hartmann-6", "large-noise-10")
}
BOWLS: dict[str, Callable[[], Pair]] = {"easy bowl": _easy, "misplaced optimum": _misplaced}


@cache
def load(name: str) -> Pair:
    """Return the named problem with its cheap model."""
    return (NATURAL | MADE_UP | BOWLS)[name]()
