"""A parameter's range, scale and precision, from the values that a table has for it."""

import math
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.space.dimensions import Dimension, Params, Space, freeze

_LOG_RATIO = 8  # The least ratio of the highest value to the lowest, for a log scale.
_LOG_ODDS = 1.3  # How much likelier a log scale must make the values.
_COARSE = 20  # Values that are at most so many times a common unit lie on a plain grid.
_MOST_STEPS = 1000  # A finer grid of decimals is taken as continuous.
_FEWEST_STEPS = 10  # Rounding leaves at least so many steps in a continuous range.
_MOST_DIGITS = 6  # Values with more significant digits were not typed, and need no rounding.


def is_number(value: Any) -> bool:
    """Tell whether a value can lie on a numeric range."""
    return type(value) in (int, float) and math.isfinite(value)


def inferred(name: str, values: Sequence[Any]) -> Dimension:
    """Return the narrowest range that has these values.

    It stays the same when values that `Precision` has rounded are added after them.
    """
    levels = list({(type(value) is bool, freeze(value)): value for value in values}.values())
    if not all(map(is_number, levels)):
        levels.sort(key=lambda value: (0, value, "") if is_number(value) else (1, 0, str(value)))
        return Dimension(name, 0, len(levels) - 1, step=1, choices=tuple(levels))
    numbers = np.sort(np.array(levels, dtype=float))
    is_whole = all(type(value) is int and abs(value) < 2**53 for value in values)
    kind = int if is_whole else float
    low, high = kind(numbers[0]), kind(numbers[-1])
    exact = [Decimal(f"{number:.12g}") for number in [*numbers[: _MOST_STEPS + 1], numbers[-1]]]
    scale = 10 ** max(0, *(-int(each.as_tuple().exponent) for each in exact))
    if low > 0 and high >= _LOG_RATIO * low:
        n_units = exact[-1] * scale / math.gcd(*(int(each * scale) for each in exact))
        if _is_logarithmic(list(map(float, levels)), n_units > _COARSE):
            return Dimension(name, low, high, True, 1 if is_whole else None, is_whole)
    if is_whole:
        step: float | None = math.gcd(*(int(number) - int(low) for number in levels)) or 1
    else:
        step = math.gcd(*(int((each - exact[0]) * scale) for each in exact)) / scale
        low, high = float(exact[0]), float(exact[-1])
        if not step or high - low > _MOST_STEPS * step:
            step, low, high = None, float(numbers[0]), float(numbers[-1])
    return Dimension(name, low, high, step=step, integer=is_whole)


def _is_logarithmic(numbers: list[float], is_fine: bool) -> bool:
    """Tell whether distinct numbers, in the order of the rows, are on a log scale.

    Round ones on a fine grid are. Others must be likelier under a log-uniform law than under a
    uniform one. For that, only those up to the last that we cannot have proposed count.
    """
    low, high = min(numbers), max(numbers)
    if _are_powers(numbers):
        return True
    if not is_fine or len(numbers) == 2 or all(_n_digits(x) == 1 for x in numbers):
        return is_fine and (len(numbers) > 2 or (high >= 100 * low and _n_digits(low, high) == 1))
    places = reversed(list(enumerate(numbers)))
    last = next(p for p, x in places if x in (low, high) or _n_digits(x) > _MOST_DIGITS)
    inner = np.sort(numbers[: max(2, last) + 1])[1:-1]
    level = (high - low) / (math.log(high) - math.log(low))  # Where the two densities are equal.
    return bool(np.log(level / inner).sum() > math.log(_LOG_ODDS))


def _are_powers(numbers: Collection[float]) -> bool:
    return len(numbers) > 2 and all(math.frexp(number)[0] == 0.5 for number in numbers)


def _n_digits(*numbers: float) -> int:
    return max(len(Decimal(f"{number:.12g}").normalize().as_tuple().digits) for number in numbers)


def n_decimals(numbers: Iterable[float]) -> int:
    """Return the decimal places that some numbers need. It is negative for tens, hundreds..."""
    return max(
        -int(Decimal(f"{number:.12g}").normalize().as_tuple().exponent) for number in numbers
    )


class Precision:
    """Rounds points as a study's own values are rounded: by digits, or to powers of two.

    `dimensions` are the space's, with a step where they are rounded to decimal places.
    """

    def __init__(self, space: Space, designs: Sequence[Params], ruled: Collection[str]) -> None:
        """The `ruled` parameters are rounded to decimal places or not at all."""
        self._space, self.dimensions = space, list(space.dimensions)
        self._digits: dict[int, int] = {}  # By axis. 0 stands for powers of two.
        for axis, d in enumerate(space.dimensions):
            if d.choices is not None or (d.step and (d.name in ruled or not d.log)):
                continue
            numbers = {each[d.name] for each in designs if is_number(each.get(d.name))}
            digits, is_wide = _n_digits(*numbers or [11]), 0 < _LOG_RATIO * d.low <= d.high
            if digits > _MOST_DIGITS:
                self._digits |= {axis: _MOST_DIGITS} if is_wide and d.name not in ruled else {}
            elif d.log and d.name not in ruled:
                self._digits[axis] = 0 if _are_powers(numbers) else max(digits, 3 * (not is_wide))
            else:
                size = min(d.high - d.low, d.low if d.log else math.inf) / _FEWEST_STEPS
                places = -math.floor(math.log10(size))
                step = 10.0 ** -(max(places, n_decimals(numbers)) if numbers else places + 1)
                low, high = math.ceil(d.low / step - 1e-9), math.floor(d.high / step + 1e-9)
                ends = [float(f"{end * step:.12g}") for end in (low, high)]
                self.dimensions[axis] = Dimension(d.name, ends[0], ends[1], d.log, step)

    def design(self, point: Floats) -> Params:
        """Return the rounded design at a point."""
        params = self._space.decode(point)
        for axis, dimension in enumerate(self.dimensions):
            if dimension.name not in params or dimension.choices is not None:
                continue
            number = params[dimension.name]
            if (digits := self._digits.get(axis)) is not None:
                number = float(f"{number:.{digits}g}") if digits else 2 ** round(math.log2(number))
            params[dimension.name] = dimension.value(number)
        return params

    def snap(self, points: Floats) -> Floats:
        """Return the points of the rounded designs."""
        if self._digits or self.dimensions != list(self._space.dimensions):
            return self._space.encode(list(map(self.design, points)))
        return points
