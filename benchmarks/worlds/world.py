"""What every world gives: a noisy loss to minimise, and its true mean."""

import math
import os
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

Params = dict[str, Any]
Runs = Sequence[tuple[Params, int]]  # The design and the seed of each trial.
Distribution = FloatDistribution | IntDistribution | CategoricalDistribution


class Unavailable(Exception):
    """A world's data or package is missing. The message says how to get it."""


def data_file(task: str, how: str) -> Path:
    """Return a task's table from the data folder. `how` says where to get it."""
    folder = os.environ.get("BENCHMARK_DATA")
    files = sorted(Path(folder).rglob(f"{task}.csv*")) if folder else []
    if not files:
        raise Unavailable(how)
    return files[0]


@dataclass(frozen=True)
class World:
    """Functions of a design, and of a seed where they are random.

    With several objectives, `run` and `truth` return arrays.
    """

    space: dict[str, Distribution]
    run: Callable[[Params, int], Any]  # NaN is a failed run.
    truth: Callable[[Params], Any]
    # The lowest true mean, or the true front. With None, the truth is costly and not exact.
    optimum: Any = None
    # A conditional parameter's parent, and the parent's value that switches it on.
    conditions: dict[str, tuple[str, Any]] = field(default_factory=dict)
    shares_seeds: bool = False  # Whether the objective calls `replication_seed`.
    # One run's reports, step by step or instance by instance.
    curve: Callable[[Params, int], np.ndarray] | None = None
    instances: Callable[[Params, int], np.ndarray] | None = None
    # A constraint under a seed, or its true mean for None.
    constraint: Callable[[Params, int | None], float] | None = None
    penalty: float = 0.0  # Added to the score per unit by which the true constraint is broken.
    cheap: Callable[[Params], float] | None = None  # A low-fidelity model without noise.
    rough: Callable[[Params, int], float] | None = None  # A run of about a tenth of the work.
    earlier: Callable[[Params, int], float] | None = None  # A run of a related task.
    cost: Callable[[Params, int], float] | None = None  # What a run costs.
    recorded: Sequence[Params] = ()  # Where only some designs were recorded, those.
    # The mean of a design's recorded runs, without those that a study has drawn.
    held_out: Callable[[Params, Runs], float] | None = None

    def score(self, params: Params, runs: Runs = ()) -> float:
        """Return the loss that a choice is charged, given the study that made it."""
        loss = self.held_out(params, runs) if self.held_out else self.truth(params)
        return loss + (
            (self.constraint and self.penalty * max(self.constraint(params, None), 0)) or 0
        )

    def suggest(self, trial: optuna.Trial, given: Params | None = None) -> Params:
        """Ask the trial for the active parameters, less those that are `given`."""
        params = dict(given or {})
        for name, kind in self.space.items():
            if name in params or not self._is_active(name, params):
                continue
            if isinstance(kind, CategoricalDistribution):
                params[name] = trial.suggest_categorical(name, kind.choices)
            elif isinstance(kind, IntDistribution):
                params[name] = trial.suggest_int(name, kind.low, kind.high, log=kind.log)
            else:
                params[name] = trial.suggest_float(name, kind.low, kind.high, log=kind.log)
        return params

    def active(self, params: Params) -> Params:
        """Return a design without the parameters that are switched off."""
        return {name: params[name] for name in self.space if self._is_active(name, params)}

    def random_designs(self, size: int, seed: int) -> list[Params]:
        """Return uniform designs, or else recorded ones without repeats."""
        rng = np.random.default_rng([seed, 7])
        if self.recorded:
            return [self.recorded[row] for row in rng.permutation(len(self.recorded))[:size]]
        kinds = self.space.items()
        return [
            self.active({name: from_unit(kind, rng.random()) for name, kind in kinds})
            for _ in range(size)
        ]

    def _is_active(self, name: str, params: Params) -> bool:
        parent, value = self.conditions.get(name, (None, None))
        return parent is None or bool(self._is_active(parent, params) and params[parent] == value)


def from_unit(kind: Distribution, unit: float) -> Any:
    """Return the value at a position from 0 to 1."""
    if isinstance(kind, CategoricalDistribution):
        return kind.choices[min(int(unit * len(kind.choices)), len(kind.choices) - 1)]
    pad = 0.5 if isinstance(kind, IntDistribution) else 0.0
    low, high = kind.low - pad, kind.high + pad
    value = low * math.pow(high / low, unit) if kind.log else low + unit * (high - low)
    return min(max(round(value) if pad else float(value), kind.low), kind.high)


def to_unit(kind: Distribution, value: Any) -> float:
    """Return a value's position from 0 to 1."""
    if isinstance(kind, CategoricalDistribution):
        return kind.choices.index(value) / (len(kind.choices) - 1)
    if kind.log:
        return math.log(value / kind.low) / math.log(kind.high / kind.low)
    return (value - kind.low) / (kind.high - kind.low)


def positions(space: Mapping[str, Distribution], params: Params, off: float = 0.5) -> np.ndarray:
    """Return a design in the unit cube, with `off` for each inactive parameter."""
    return np.array([to_unit(d, params[k]) if k in params else off for k, d in space.items()])


def own_stream(params: Params, seed: int) -> np.random.Generator:
    """Return random numbers that no other design shares."""
    return np.random.default_rng([seed, zlib.crc32(repr(sorted(params.items())).encode())])


def random_wave(size: int, frequency: float, seed: int) -> Callable[[np.ndarray], float]:
    """Return a smooth random function on the unit cube, with a deviation of about 1."""
    rng = np.random.default_rng([seed, 2])
    waves, phases = rng.normal(0, frequency / size**0.5, (8, size)), rng.uniform(0, 7, 8)
    return lambda x: float(np.cos(waves @ x + phases).sum() / 2)
