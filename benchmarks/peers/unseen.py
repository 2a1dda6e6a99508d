"""Problems that play no part in tuning the defaults. Keep it so, or replace them."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.peers.applied import hpobench
from benchmarks.peers.functions import normal, on_cube
from benchmarks.peers.problem import Problem

_CENTRE = np.random.default_rng(2).uniform(0.2, 0.8, 7)
_PENALTY, _CRASH = 1e9, 30.0


def _budgeted(x: np.ndarray) -> float:
    """Diminishing returns on four spends. Going over their budget scores as spending nothing."""
    return 0 if x.sum() > 1.6 else -np.sqrt(x).sum()


def _budgeted_run(mean: float, x: np.ndarray, rng: np.random.Generator) -> float:
    return _PENALTY if x.sum() > 1.6 else mean + 0.08 * rng.standard_normal()


def _crash_rate(x: np.ndarray) -> float:
    return 0.6 * max(0, x[0] - 0.5)


def _calm_loss(x: np.ndarray) -> float:
    return 1 - 0.6 * x[0] + 1.5 * np.square(x[1:] - _CENTRE[:4]).sum()


def _unstable(x: np.ndarray) -> float:
    """A higher first parameter helps, but from halfway up it crashes ever more runs."""
    return _calm_loss(x) + _crash_rate(x) * (_CRASH - _calm_loss(x))


def _unstable_run(_: float, x: np.ndarray, rng: np.random.Generator) -> float:
    return _CRASH if rng.random() < _crash_rate(x) else _calm_loss(x) + 0.08 * rng.standard_normal()


def _alpine(x: np.ndarray) -> float:
    z = 12 * (x - _CENTRE[4:])
    return np.abs(z * np.sin(z) + 0.1 * z).sum() + 0.05 * z @ z


def _dixon_price(x: np.ndarray) -> float:
    z = 5 * x - 2
    return (z[0] - 1) ** 2 + np.arange(2, 8) @ (2 * z[1:] ** 2 - z[:-1]) ** 2


def _well(x: np.ndarray) -> float:
    """A broad bowl, and a narrow well far from it that is twice as deep."""
    bowl = 0.5 * math.exp(-4 * np.square(x - 0.3).sum())
    return -max(bowl, math.exp(-150 * np.square(x - [0.8, 0.75]).sum()))


UNSEEN: dict[str, Callable[[], Problem]] = {
    "hpobench-blood": partial(hpobench, "blood_transfusion"),
    "hpobench-kc1": partial(hpobench, "kc1"),
    "hpobench-segment": partial(hpobench, "segment"),
    "penalty-4": lambda: on_cube(4, _budgeted, _budgeted_run, -4 * math.sqrt(0.4)),
    "unstable-5": lambda: on_cube(5, _unstable, _unstable_run, 0.7),
    "alpine-3": lambda: on_cube(3, _alpine, normal(0.5)),
    "dixon-price-7": lambda: on_cube(7, _dixon_price, normal(3)),
    "narrow-well-2": lambda: on_cube(2, _well, normal(0.05), -1.0),
}
