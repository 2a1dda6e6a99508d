"""What the user has stated of a table, and the TOML file that can hold it."""

import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from optuna.distributions import BaseDistribution

from optuna_budget.space.candidates import Candidates
from optuna_budget.space.dimensions import Dimension, freeze
from optuna_budget.space.inferring import is_number
from optuna_budget.space.rules import parse_rules
from optuna_budget.study.encoding import distribution_of
from optuna_budget.tables.roles import header_role


@dataclass(frozen=True)
class Problem:
    """The arguments of `read_results`."""

    value: Sequence[str] = ()
    direction: Sequence[Any] = ()
    params: Sequence[str] | None = None
    space: Mapping[str, BaseDistribution] = field(default_factory=dict)
    rules: Sequence[str] | None = None
    seed: str | None = None
    block: str | None = None
    cost: str | None = None
    limits: Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None


_LISTS = "maximize", "minimize", "params", "rules", "limits"  # Each may also be a single text.
_TEXTS = "block", "seed", "cost", "sheet", "encoding", "candidates"


def read_problem(path: Path) -> tuple[dict[str, Any], Path | None]:
    """Return a problem file's arguments of `Problem`, and the path of its candidates."""
    try:
        found = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path.name} is not TOML in UTF-8: {error}. Put texts, and names with spaces, in "
            "straight quotes, and write decimals with a point."
        ) from None
    stated: dict[str, Any] = {}
    for key, given in found.items():
        texts = given if isinstance(given, list) and key in _LISTS else [given]
        if key == "space" and isinstance(given, dict):
            stated[key] = {name: _distribution(name, each, path) for name, each in given.items()}
        elif key not in _LISTS + _TEXTS:
            keys = ", ".join([*_LISTS, *_TEXTS])
            raise ValueError(f"{path.name} has the key {key!r}. It may have {keys} and [space].")
        elif not all(isinstance(text, str) for text in texts):
            kind = "a text in quotes" + ", or a list of them" * (key in _LISTS)
            raise ValueError(f"{key} in {path.name} must be {kind}, got {given!r}.")
        elif key in ("maximize", "minimize"):
            stated.setdefault("value", []).extend(texts)
            stated.setdefault("direction", []).extend([key] * len(texts))
        else:
            stated[key] = texts if key in _LISTS else given
    listed = stated.pop("candidates", None)
    return stated, None if listed is None else path.parent / Path(listed).expanduser()


def stated_params(problem: Problem, listed: Candidates | None) -> Sequence[str] | None:
    """Return a problem file's parameters beyond its `space`. The sheet's columns are not guessed.

    They are the list's columns that have no role, and do not follow from those in `space`.
    """
    if problem.params is not None or listed is None:
        return [] if problem.params is None and problem.space else problem.params

    def n_kinds(headers: Sequence[str]) -> int:
        return len(set(zip(*(listed.columns[h].cells.tolist() for h in headers), strict=True)))

    stated = [header for name in problem.space for header in listed.headers(name)]
    others = [*problem.value, *filter(None, (problem.block, problem.seed, problem.cost))]
    others += [name for limit in parse_rules(problem.limits, "limits") for name in limit.weights]
    taken = [header for name in others for header in listed.headers(name)]
    free = (h for h in listed.columns if not (h in taken or header_role(h)))
    return [header for header in free if n_kinds([*stated, header]) > n_kinds(stated)]


def _distribution(name: str, given: Any, path: Path) -> BaseDistribution:
    def refuse(cause: str) -> ValueError:
        return ValueError(f"{name!r} in the [space] of {path.name} {cause}.")

    if isinstance(given, list) and given and all(isinstance(c, (str, int, float)) for c in given):
        if name in ("rules", "limits", "params"):
            raise refuse("would be a parameter. Move that line above [space]")
        if len(set(map(freeze, given))) < len(given):
            raise refuse("has one choice twice")
        return distribution_of(Dimension(name, 0, len(given) - 1, step=1, choices=tuple(given)))
    if not isinstance(given, dict):
        fix = ". Move that line above [space]" * (name in _LISTS + _TEXTS)
        raise refuse(f"must be a list of choices, or a range such as {{ low = 0, high = 9 }}{fix}")
    if unknown := sorted(given.keys() - {"low", "high", "step", "log"}):
        raise refuse(f"has the key {unknown[0]!r}. It may have low, high, step and log")
    low, high, step, log = *map(given.get, ("low", "high", "step")), given.get("log", False)
    numbers: list[Any] = [low, high, *([] if step is None else [step])]
    if not all(map(is_number, numbers)) or numbers[0] > numbers[1] or not isinstance(log, bool):
        raise refuse("needs numbers with low <= high. log may be true or false")
    is_whole = step is not None and all(type(number) is int for number in numbers)
    if log and (numbers[0] <= 0 or not (step is None or (is_whole and step == 1))):
        raise refuse("has a log scale. That needs low above 0, and either no step or step = 1")
    if step is not None and not (
        step > 0 and abs(math.remainder(numbers[1] - numbers[0], step)) < 1e-9 * step
    ):
        raise refuse("needs a step above 0 that leads from low to high")
    return distribution_of(Dimension(name, numbers[0], numbers[1], log, step, is_whole))
