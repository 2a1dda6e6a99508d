"""A parameter's range, scale and precision, from the values that a table has for it."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.space.dimensions import Dimension, Params, Space, freeze

_LOG_RATIO = 8  # The least ratio of the highest value to the lowest, for a log scale.
_LOG_ODDS = 1.3  # How much likelier a log scale must make the values. 1, 2, 4, 8 just passes.
_MOST_STEPS = 1000  # A finer grid of decimals is taken as continuous.
_FEWEST_STEPS = 10  # Rounding leaves at least so many steps in a continuous range.
_MOST_DIGITS = 6  # Values with more significant digits were not typed, and need no rounding.


def is_number(value: Any) -> bool:
    """Tell whether a value can lie on a numeric range."""
    return type(value) in (int, float) and math.isfinite(value)


def inferred(name: str, values: Sequence[Any]) -> Dimension:
    """Return the narrowest range that has these values. The order of the values plays no part."""
    levels = list({(type(value) is bool, freeze(value)): value for value in values}.values())
    if not all(map(is_number, levels)):
        levels.sort(key=lambda value: (0, value, "") if is_number(value) else (1, 0, str(value)))
        return Dimension(name, 0, len(levels) - 1, step=1, choices=tuple(levels))
    numbers = np.sort(np.array(levels, dtype=float))
    is_whole = all(type(value) is int and abs(value) < 2**53 for value in values)
    kind = int if is_whole else float
    low, high = kind(numbers[0]), kind(numbers[-1])
    if low > 0 and high >= _LOG_RATIO * low and _is_logarithmic(numbers):
        return Dimension(name, low, high, log=True, step=1 if is_whole else None, integer=is_whole)
    exact = [Decimal(f"{number:.12g}") for number in numbers.tolist()]
    scale = 10 ** max(0, *(-int(each.as_tuple().exponent) for each in exact))
    if is_whole:
        step: float | None = math.gcd(*(int(number) - int(low) for number in levels)) or 1
    else:
        step = math.gcd(*(int((each - exact[0]) * scale) for each in exact)) / scale
        low, high = float(exact[0]), float(exact[-1])
        if not step or high - low > _MOST_STEPS * step:
            step, low, high = None, float(numbers[0]), float(numbers[-1])
    return Dimension(name, low, high, step=step, integer=is_whole)


def _is_logarithmic(numbers: Floats) -> bool:
    """Tell whether sorted numbers are likelier under a log-uniform law than under a uniform one."""
    low, high = numbers[0], numbers[-1]
    if len(numbers) == 2:
        return bool(high >= 100 * low)
    level = (high - low) / (math.log(high) - math.log(low))  # Where the two densities are equal.
    return bool(np.log(level / numbers[1:-1]).sum() > math.log(_LOG_ODDS))


class Precision:
    """Rounds points as a study's own values are rounded: by digits, or to powers of two."""

    def __init__(self, space: Space, designs: Sequence[Params]) -> None:
        self._space, self._rules = space, dict[int, tuple[str, int]]()
        for axis, dimension in enumerate(space.dimensions):
            numbers = {
                each[dimension.name] for each in designs if is_number(each.get(dimension.name))
            }
            if (
                dimension.choices is not None
                or not numbers
                or (dimension.step and not dimension.log)
            ):
                continue
            exact = [Decimal(f"{number:.12g}").normalize().as_tuple() for number in numbers]
            digits = max(len(each.digits) for each in exact)
            if dimension.log and len(numbers) > 2 and all(math.frexp(n)[0] == 0.5 for n in numbers):
                self._rules[axis] = "power", 0
            elif digits <= _MOST_DIGITS and dimension.log:
                is_narrow = dimension.high < _LOG_RATIO * dimension.low
                self._rules[axis] = "digits", max(digits, 3) if is_narrow else digits
            elif digits <= _MOST_DIGITS:
                least = -math.floor(math.log10((dimension.high - dimension.low) / _FEWEST_STEPS))
                self._rules[axis] = "decimals", max(least, *(-int(e.exponent) for e in exact))

    def design(self, point: Floats) -> Params:
        """Return the rounded design at a point."""
        params = self._space.decode(point)
        for axis, (rule, size) in self._rules.items():
            dimension = self._space.dimensions[axis]
            if (number := params.get(dimension.name)) is None:
                continue
            if rule == "power":
                number = 2.0 ** round(math.log2(number))
            else:
                number = float(f"{number:.{size}g}") if rule == "digits" else round(number, size)
            params[dimension.name] = dimension.value(number)
        return params

    def snap(self, points: Floats) -> Floats:
        """Return the points of the rounded designs."""
        return self._space.encode(list(map(self.design, points))) if self._rules else points
