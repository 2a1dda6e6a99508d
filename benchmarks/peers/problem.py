"""What a benchmark problem is."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import optuna
from optuna.distributions import (
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

Params = dict[str, Any]
Distribution = FloatDistribution | IntDistribution | CategoricalDistribution


@dataclass(frozen=True)
class Problem:
    """A loss to minimise, with its noisy evaluation and its true mean."""

    space: dict[str, Distribution]
    evaluate: Callable[[Params, int], float]  # One evaluation under a seed.
    truth: Callable[[Params], float]
    optimum: float | None  # None: the lowest true loss that any method returned.
    # A conditional parameter's parent, and the value of the parent that switches it on.
    conditions: dict[str, tuple[str, Any]] = field(default_factory=dict)

    def suggest(self, trial: optuna.Trial) -> Params:
        """Ask the trial for the active parameters."""
        params: Params = {}
        for name, kind in self.space.items():
            if not self._is_active(name, params):
                continue
            if isinstance(kind, CategoricalDistribution):
                params[name] = trial.suggest_categorical(name, kind.choices)
            elif isinstance(kind, IntDistribution):
                params[name] = trial.suggest_int(name, kind.low, kind.high, log=kind.log)
            else:
                params[name] = trial.suggest_float(name, kind.low, kind.high, log=kind.log)
        return params

    def decode(self, point: Sequence[float] | np.ndarray) -> Params:
        """Return the active parameters at a point of the unit cube."""
        params: Params = {}
        for (name, kind), unit in zip(self.space.items(), np.clip(point, 0, 1), strict=True):
            if self._is_active(name, params):
                params[name] = _from_unit(kind, float(unit))
        return params

    def _is_active(self, name: str, params: Params) -> bool:
        if name not in self.conditions:
            return True
        parent, value = self.conditions[name]
        return bool(params[parent] == value)


def _from_unit(kind: Distribution, unit: float) -> Any:
    if isinstance(kind, CategoricalDistribution):
        return kind.choices[min(int(unit * len(kind.choices)), len(kind.choices) - 1)]
    pad = 0.5 if isinstance(kind, IntDistribution) else 0.0
    low, high = kind.low - pad, kind.high + pad
    value = low * math.pow(high / low, unit) if kind.log else low + unit * (high - low)
    return min(max(round(value) if pad else value, kind.low), kind.high)
