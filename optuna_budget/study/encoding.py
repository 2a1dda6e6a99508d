"""Optuna's distributions as a `Space`, and planned values as Optuna's parameters."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from optuna_budget.space.changing_ranges import SETTLED, follows_a_parameter
from optuna_budget.space.dimensions import Dimension, Params, Space

MAX_PARAMETERS, MAX_CATEGORIES = 500, 5000  # Per space. Categories are summed over parameters.
NOT_IN_RANGE = object()  # Marks a value that a parameter cannot take. None could be a real choice.
_N_COMPARED = 100  # Most trials on each side of a change that are searched for its cause.
_MOST_EDITS = 3  # Most changes of a range that pass for user edits; with more, it varies by trial.


def dimension_of(name: str, distribution: BaseDistribution) -> Dimension:
    """Describe one distribution."""
    if isinstance(distribution, CategoricalDistribution):
        return Dimension(
            name, 0, len(distribution.choices) - 1, step=1, choices=distribution.choices
        )
    if isinstance(distribution, (FloatDistribution, IntDistribution)):
        integer = isinstance(distribution, IntDistribution)
        low, high = distribution.low, distribution.high
        return Dimension(name, low, high, distribution.log, distribution.step, integer)
    raise ValueError(f"Parameter {name!r} has {distribution}; use a float, int or categorical one.")


def distribution_of(dimension: Dimension) -> BaseDistribution:
    """Return the distribution that `dimension_of` describes so."""
    low, high, step = dimension.low, dimension.high, dimension.step
    if dimension.choices is not None:
        with warnings.catch_warnings(action="ignore"):  # Choices such as tuples are fine in memory.
            return CategoricalDistribution(dimension.choices)
    if dimension.integer:
        return IntDistribution(int(low), int(high), dimension.log, int(step or 1))
    return FloatDistribution(low, high, dimension.log, step)


def exact_value(dimension: Dimension, value: Any) -> Any:
    """Return the parameter's own form of a value (3 for 3.0), or `NOT_IN_RANGE` if it has none."""
    number = dimension.number(value)
    return dimension.value(number) if dimension.holds(number) else NOT_IN_RANGE


@dataclass
class _Range:
    """What is known of one parameter's range."""

    distribution: BaseDistribution  # The latest.
    dimension: Dimension  # The range to search, which may cover earlier distributions too.
    latest: int = -1  # The highest number of a finished trial with this parameter; -1 if none.
    n_changes: int = 0
    streak: list[Params] = field(default_factory=list)  # Trials in a row with `distribution`.
    before: list[Params] = field(default_factory=list)  # The streak before that.
    is_dependent: bool = False  # Whether another parameter accounts for the last change.

    @property
    def may_be_edited(self) -> bool:
        """Whether the range has changed, but rarely and with no cause among the parameters."""
        return 0 < self.n_changes <= _MOST_EDITS and not self.is_dependent

    @property
    def is_edited(self) -> bool:
        """Whether the last change looks like a user edit, even before the new range has settled."""
        return self.may_be_edited and len(self.before) >= SETTLED


class SpaceTracker:
    """Follows the distributions that trials use.

    If a range varies from trial to trial, the space covers all its versions. If it changes and
    then settles, and no other parameter changed with it, the user is taken to have edited the
    objective. Then only the new range is kept.
    """

    def __init__(self) -> None:
        self._ranges: dict[str, _Range] = {}
        self._space: Space | None = Space()

    @property
    def space(self) -> Space:
        """The parameters that can take more than one value. A new object after each change."""
        if self._space is None:
            dimensions = [known.dimension for known in self._ranges.values()]
            self._space = Space(d for d in dimensions if d.low < d.high)
        return self._space

    @property
    def dimensions(self) -> list[Dimension]:
        """Every parameter, those with one value too, in the order in which they were first seen."""
        return [known.dimension for known in self._ranges.values()]

    @property
    def varied(self) -> set[str]:
        """The parameters whose range has not been the same in all trials."""
        return {name for name, known in self._ranges.items() if known.n_changes}

    @property
    def distributions(self) -> dict[str, BaseDistribution]:
        """The latest distribution of each parameter of the space, in a new dict."""
        return {name: self._ranges[name].distribution for name in self.space.names}

    def ranges_today(self) -> list[Dimension]:
        """Return every parameter's range. Unlike `space`, follow a user edit before it settles."""
        return [
            dimension_of(name, known.distribution) if known.is_edited else known.dimension
            for name, known in sorted(self._ranges.items())
        ]

    def introduce(self, distributions: Mapping[str, BaseDistribution]) -> None:
        """Take in the new parameters of a trial that may still be running."""
        for name in [name for name in distributions if name not in self._ranges]:
            self._ranges[name] = _Range(
                distributions[name], dimension_of(name, distributions[name])
            )
            self._space = None

    def add(
        self, number: int, distributions: Mapping[str, BaseDistribution], params: Params
    ) -> None:
        """Take in the distributions and the values of a finished trial."""
        self.introduce(distributions)
        changed = []
        for name, distribution in distributions.items():
            known = self._ranges[name]
            if distribution == known.distribution:
                if len(known.streak) < _N_COMPARED:
                    known.streak.append(params)
                    changed.append(known)
            elif known.latest < 0:  # What a running trial showed was only provisional.
                known.distribution, known.streak = distribution, [params]
                self._set(known, dimension_of(name, distribution))
            elif number > known.latest or not known.is_edited:  # Else it predates a user edit.
                known.distribution = distribution
                known.before = known.streak
                known.streak = [params]
                known.n_changes, known.is_dependent = known.n_changes + 1, True
                self._set(known, _cover(known.dimension, dimension_of(name, distribution)))
                changed.append(known)
            known.latest = max(known.latest, number)
        for known in changed:
            if 0 < known.n_changes <= _MOST_EDITS:
                self._review(known)

    def _review(self, known: _Range) -> None:
        """Look for the cause of a range's last change. Adopt the new range if it is an edit."""
        if known.is_dependent or len(known.streak) == SETTLED:
            unvaried = self._ranges.keys() - self.varied
            known.is_dependent = follows_a_parameter(known.before, known.streak, unvaried)
        if known.may_be_edited and len(known.streak) >= SETTLED:
            self._set(known, dimension_of(known.dimension.name, known.distribution))

    def varying(self, distributions: Mapping[str, BaseDistribution]) -> dict[str, Dimension]:
        """Return those of a trial's ranges that have not been the same in all trials."""
        names = (name for name in distributions if self._ranges[name].n_changes)
        return {name: dimension_of(name, distributions[name]) for name in names}

    def _set(self, known: _Range, dimension: Dimension) -> None:
        if dimension != known.dimension:
            known.dimension, self._space = dimension, None


def check_size(space: Space) -> None:
    """Refuse a space too large to model in reasonable time."""
    if len(space) > MAX_PARAMETERS or space.n_choices.sum() > MAX_CATEGORIES:
        raise ValueError(
            f"The space has {len(space)} parameters and {space.n_choices.sum()} categories; the "
            f"limits are {MAX_PARAMETERS} and {MAX_CATEGORIES}. Fix some parameters, or use "
            "optuna.samplers.TPESampler."
        )


def _cover(old: Dimension, new: Dimension) -> Dimension:
    """Return a range that covers both, or `new` if they are categorical or differ in scale."""
    if old.choices is not None or new.choices is not None or old.log != new.log:
        return new
    step = new.step
    if step and (step != old.step or abs(math.remainder(old.low - new.low, step)) > 1e-8 * step):
        step = 1 if new.integer else None
    return replace(new, low=min(old.low, new.low), high=max(old.high, new.high), step=step)
