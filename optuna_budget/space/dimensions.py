"""Parameter spaces, their map to the unit cube, and the identity of a design."""

import math
import zlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optuna_budget._arrays import Floats
from optuna_budget._text import value_text

Params = dict[str, Any]
Key = frozenset[tuple[str, Hashable]]
# Draws keep this fraction of a continuous range away from its ends, where objectives may fail.
EDGE = 1e-6
# Relative tolerance within which a float matches a choice, as when saved with fewer digits.
_SAME_CHOICE = 5e-6
_NO_PLACE = -0.5
_MOST_SHOWN = 8  # Choices of one parameter.


class StrictFloat(float):
    """A whole float that differs from the integer, where both 1.0 and 1 are choices."""

    __hash__ = float.__hash__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, float) and float(self) == float(other)

    def __ne__(self, other: object) -> bool:
        return not self == other


def freeze(value: Any) -> Hashable:
    """Return a hashable stand-in that is equal for values that mean the same."""
    if isinstance(value, float):
        if value.is_integer():
            return value
        # Fourteen digits make 0.1 + 0.2 and 0.3 one value.
        return float(f"{value:.14g}") if value == value else ("nan",)
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, np.generic):
        return freeze(value.item())
    try:
        hash(value)
    except TypeError:
        return ("unhashable", repr(value))
    return value


def design_key(params: Mapping[str, Any]) -> Key:
    """Return a design's identity. Trials with equal keys are replications of one design."""
    return frozenset([(name, freeze(value)) for name, value in params.items()])


def checksum(params: Mapping[str, Any]) -> int:
    """Return a number for a design that is the same in every process."""
    return zlib.crc32(repr(sorted((str(name), freeze(v)) for name, v in params.items())).encode())


def agree(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Tell whether two designs have the same value for each parameter that both have."""
    return all(freeze(value) == freeze(second[k]) for k, value in first.items() if k in second)


def has_values(params: Mapping[str, Any], values: Mapping[str, Any]) -> bool:
    """Tell whether a design has all of these parameters, with these values."""
    return values.keys() <= params.keys() and agree(values, params)


def ranges_broken(params: Params, ranges: Iterable["Dimension"]) -> list["Dimension"]:
    """Return the ranges that a design lies outside."""
    used = (dimension for dimension in ranges if dimension.name in params)
    return [d for d in used if not d.low <= d.number(params[d.name]) <= d.high]


def point_keys(points: Floats) -> NDArray[np.void]:
    """Return a sortable key per point of the cube, equal for points that are one design."""
    rounded = np.ascontiguousarray(np.nan_to_num(points, nan=-1e9).round(12) + 0.0)
    return rounded.view(f"V{rounded.itemsize * rounded.shape[1]}").ravel()


@dataclass(frozen=True)
class Dimension:
    """One parameter. A category is numbered by its place among the choices."""

    name: str
    low: float
    high: float
    log: bool = False
    step: float | None = None
    integer: bool = False
    choices: tuple[Any, ...] | None = None

    def __str__(self) -> str:
        if self.choices is not None:
            shown = ", ".join(map(value_text, self.choices[:_MOST_SHOWN]))
            n_more = len(self.choices) - _MOST_SHOWN
            return f"one of {shown}" + (f" and {n_more} more" if n_more > 0 else "")
        if self.low == self.high:
            return f"always {self.low:g}"
        text = (
            f"{'whole numbers' if self.integer else 'numbers'} from {self.low:g} to {self.high:g}"
        )
        if self.log:
            return f"{text}, on a log scale"
        return f"{text}, in steps of {self.step:g}" if self.step not in (None, 1) else text

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {freeze(c): i for i, c in reversed(list(enumerate(self.choices or ())))}

    @property
    def n_values(self) -> float:
        """The number of values that it can take."""
        if self.low == self.high:
            return 1.0
        return round((self.high - self.low) / self.step) + 1.0 if self.step else math.inf

    def number(self, value: Any) -> float:
        """Return the value as a float, or its place among the choices; NaN if it has neither."""
        if self.choices is not None:
            place = self._places.get(freeze(value))
            return self._nearest_place(value) if place is None else place
        usable = isinstance(value, (int, float, np.number)) and (value > 0 or not self.log)
        return float(value) if usable else np.nan

    def _nearest_place(self, value: Any) -> float:
        if not isinstance(value, (float, np.floating)):
            return np.nan
        near = [
            place
            for choice, place in self._places.items()
            if isinstance(choice, float) and math.isclose(choice, value, rel_tol=_SAME_CHOICE)
        ]
        return near[0] if len(near) == 1 else np.nan

    def holds(self, numbers: Any) -> Any:
        """Tell whether a number, or each of an array, is a value of the range but for rounding."""
        nearest, step = numbers, self.step or 0.0
        if step:
            nearest = self.low + np.rint((numbers - self.low) / step) * step
        nearest = np.minimum(np.maximum(nearest, self.low), self.high)
        rounding = np.maximum(1e-7 * abs(nearest), 1e-9 * step)  # Allows for float32.
        return abs(nearest - numbers) <= np.minimum(rounding, 1e-3 * step or np.inf)

    def nearest_number(self, value: Any) -> float:
        """Like `number`, but a number that is none of the choices counts as the nearest one."""
        if (number := self.number(value)) == number or not isinstance(value, (int, float)):
            return number
        gaps = [
            abs(c - value) if isinstance(c, (int, float)) else np.nan for c in self.choices or ()
        ]
        return np.nan if np.isnan(gaps).all() else float(np.nanargmin(gaps))

    def drawn(self, number: float) -> Any:
        """Return the nearest value as `value` does, but never an end of a continuous range."""
        if self.step is None and not self.low < number < self.high:
            end, other = (self.low, self.high) if number <= self.low else (self.high, self.low)
            inset = end * (other / end) ** EDGE if self.log else end + EDGE * (other - end)
            number = inset if inset != end else math.nextafter(end, other)
        return self.value(number)

    def value(self, number: float) -> Any:
        """Return the nearest value that this parameter can take, as a native Python object."""
        if self.step is not None:
            number = self.low + round((number - self.low) / self.step) * self.step
            if not self.integer:
                number = round(number, 10 - int(np.log10(self.step)))
        number = min(max(number, self.low), self.high)
        if self.choices is not None:
            return self.choices[int(number)]
        return round(number) if self.integer else float(number)


class Space:
    """Parameters in name order. Each discrete value owns an interval of its axis of the cube."""

    def __init__(self, dimensions: Iterable[Dimension] = ()) -> None:
        self.dimensions = tuple(sorted(dimensions, key=lambda dimension: dimension.name))
        self.names = [dimension.name for dimension in self.dimensions]
        self.n_choices = np.array([len(d.choices or ()) for d in self.dimensions], dtype=np.intp)
        self.categorical = self.n_choices > 0
        self.steps = np.array([d.step or 0.0 for d in self.dimensions])
        self._low = np.array([d.low for d in self.dimensions], dtype=float)
        self._high = np.array([d.high for d in self.dimensions], dtype=float)
        self._log = np.array([d.log for d in self.dimensions], dtype=bool)
        self._start = self._scaled(self._low - self.steps / 2)
        span = self._scaled(self._high + self.steps / 2) - self._start
        self._span = np.where(span > 0, span, 1.0)

    def __len__(self) -> int:
        return len(self.dimensions)

    @property
    def n_designs(self) -> float:
        """The number of points in the grid; infinite if a parameter is continuous."""
        return math.prod(dimension.n_values for dimension in self.dimensions)

    def encode(self, designs: Sequence[Mapping[str, Any]]) -> Floats:
        """Return a row per design, with NaN for each parameter that it lacks."""
        rows = [
            [d.number(params[d.name]) if d.name in params else np.nan for d in self.dimensions]
            for params in designs
        ]
        points = self.to_unit(np.array(rows, dtype=float).reshape(len(rows), len(self)))
        # A value with no place on its axis, such as 0 on a log scale, lies outside the cube.
        for row, axis in np.argwhere(np.isnan(points) & ~self.categorical).tolist():
            if self.names[axis] in designs[row]:
                points[row, axis] = _NO_PLACE
        return points

    def decode(self, point: Floats) -> Params:
        """Return the design at a point, without the parameters that are NaN."""
        numbers = self.to_numbers(point).tolist()
        return {d.name: d.drawn(x) for d, x in zip(self.dimensions, numbers, strict=True) if x == x}

    def snap(self, points: Floats) -> Floats:
        """Return the points moved inside the cube, and onto a value where there are steps."""
        points = points.clip(EDGE, 1 - EDGE)
        if not self.steps.any():
            return points
        numbers = self.to_numbers(points)
        steps = np.where(self.steps > 0, self.steps, 1)
        on_grid = self._low + np.rint((numbers - self._low) / steps) * steps
        return np.where(self.steps > 0, self.to_unit(on_grid.clip(self._low, self._high)), points)

    def to_unit(self, numbers: Floats) -> Floats:
        """Map parameter values, as numbers, into the cube."""
        return (self._scaled(numbers) - self._start) / self._span

    def to_numbers(self, points: Floats) -> Floats:
        """Map points of the cube back to numbers, without rounding."""
        scaled = self._start + points * self._span
        return np.exp(scaled, out=scaled, where=self._log)

    def _scaled(self, numbers: Floats) -> Floats:
        return np.log(numbers, out=numbers.copy(), where=self._log)
