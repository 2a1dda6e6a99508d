"""A search space of scikit-learn's, as Optuna's distributions."""

from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from optuna import Trial
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from sklearn.model_selection import ParameterSampler
from sklearn.utils import check_random_state

from optuna_budget._arrays import native
from optuna_budget.space.dimensions import Params, Space
from optuna_budget.study.encoding import dimension_of

_TAIL = 1e-3  # A distribution's quantiles are searched up to so near its ends.


class _Drawn(NamedTuple):
    """One of Optuna's ranges, with the method by which scikit-learn draws."""

    distribution: BaseDistribution

    def rvs(self, random_state: Any = None) -> Any:
        place = check_random_state(random_state).random(1)
        return Space([dimension_of("", self.distribution)]).decode(place)[""]


class _Axis(NamedTuple):
    """What is searched, and the parameter's value for each of its own."""

    distribution: BaseDistribution
    value: Callable[[Any], Any] | None = None  # None where they are the same.


class SearchSpace:
    """A dict of lists and distributions, or a list of such dicts."""

    def __init__(self, given: Any) -> None:
        def readable(values: Any) -> Any:
            if isinstance(values, CategoricalDistribution):
                return list(values.choices)
            return _Drawn(values) if isinstance(values, BaseDistribution) else values

        parts = [given] if isinstance(given, Mapping) else given
        parts = [
            {k: readable(v) for k, v in p.items()} if isinstance(p, Mapping) else p for p in parts
        ]
        self.parts = ParameterSampler(parts, 1).param_distributions  # It checks them.
        drawn = [each for part in self.parts for each in part.values() if hasattr(each, "rvs")]
        self.is_grid = not drawn
        self.can_be_guided = all(isinstance(each, _Drawn) or hasattr(each, "ppf") for each in drawn)

    def axes(self) -> list[dict[str, _Axis]]:
        """Return each dict's axes."""
        return [{name: _axis(name, part[name]) for name in sorted(part)} for part in self.parts]

    def ranges(self) -> dict[str, BaseDistribution]:
        """Return the numeric ranges that are searched as they are, if there is a single dict."""
        if len(self.parts) > 1 or not self.can_be_guided:
            return {}
        axes = self.axes()[0].items()
        return {
            k: a.distribution for k, a in axes if a.value is None and not a.distribution.single()
        }


def suggest(trial: Trial, axes: list[dict[str, _Axis]]) -> tuple[Any, Params]:
    """Return a candidate, after a key that is equal for equal candidates."""
    part = int(trial.suggest_categorical("dict", range(len(axes)))) if len(axes) > 1 else 0
    key, params = list[Any]([part]), {}
    for name, (kind, value) in axes[part].items():
        label, found = f"{part} {name}", None
        if isinstance(kind, CategoricalDistribution):
            found = trial.suggest_categorical(label, kind.choices)
        elif isinstance(kind, IntDistribution):
            found = trial.suggest_int(label, kind.low, kind.high, step=kind.step, log=kind.log)
        elif isinstance(kind, FloatDistribution):
            found = trial.suggest_float(label, kind.low, kind.high, step=kind.step, log=kind.log)
        params[name] = value(found) if value else found
        key.append(params[name] if isinstance(kind, FloatDistribution) else found)
    return tuple(key), params


def _axis(name: str, values: Any) -> _Axis:
    if isinstance(values, _Drawn):
        return _Axis(values.distribution)
    if not hasattr(values, "rvs"):
        if not len(values):
            raise ValueError(f"The list for {name!r} is empty. Give it at least one value.")
        if len(values) > 2 and all(
            isinstance(each, Real) for each in values
        ):  # They have an order.
            return _Axis(IntDistribution(0, len(values) - 1), sorted(values).__getitem__)
        return _Axis(CategoricalDistribution(range(len(values))), values.__getitem__)
    family, (low, high) = getattr(getattr(values, "dist", None), "name", ""), values.ppf([0, 1])
    if family == "randint":
        return _Axis(IntDistribution(int(low) + 1, int(high)))
    if family == "uniform" or (
        family in ("loguniform", "reciprocal") and (low, high) == values.args
    ):
        return _Axis(FloatDistribution(float(low), float(high), log=family != "uniform"))
    kind = int if isinstance(native(values.rvs(random_state=0)), Integral) else float
    return _Axis(
        FloatDistribution(_TAIL, 1 - _TAIL), lambda share: kind(np.asarray(values.ppf(share)))
    )
