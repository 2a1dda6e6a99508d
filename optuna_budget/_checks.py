"""Argument checks whose errors name the argument and the fix."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import NamedTuple


class Argument(NamedTuple):
    """An argument that an error names, perhaps with the value to pass."""

    name: str
    value: str | list[str] | None = None

    def __str__(self) -> str:
        return f"{self.name}={'' if self.value is None else repr(self.value)}"


class ArgumentError(ValueError):
    """A message in parts, texts and `Argument`s, so that the command can name its own options."""

    def __str__(self) -> str:
        return "".join(map(str, self.args))


def check_count(name: str, value: object, least: int = 1) -> int:
    """Return `value` if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}.")
    return int(value)


def check_optional_count(name: str, value: object, least: int = 1) -> int | None:
    """Return `value` if it is None or passes `check_count`."""
    return None if value is None else check_count(name, value, least)


def check_between(name: str, value: object, low: float, high: float) -> float:
    """Return `value` if it lies strictly between the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise ValueError(f"{name} must be strictly between {low} and {high}, got {value!r}.")
    return float(value)


def check_choice(name: str, value: str, choices: Collection[str]) -> str:
    """Return `value` if it is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")
    return value


def check_indifference(value: object) -> float:
    """Return `value` if it is finite and at least 0, as an indifference zone's width must be."""
    if not isinstance(value, Real) or not 0 <= float(value) < float("inf"):
        raise ValueError(f"indifference must be a number of at least 0, got {value!r}.")
    return float(value)
