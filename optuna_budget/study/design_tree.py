"""Which designs of a space are still untried, conditional parameters and varying ranges included.

An objective asks for one parameter after another, and may choose each by those before. So the
trials form a tree, and a space is used up when no branch of it has an untried value.
"""

from collections import deque
from collections.abc import Collection, Hashable, Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_budget._streams import stream
from optuna_budget.space.dimensions import Dimension, Params, Space, freeze
from optuna_budget.study.encoding import dimension_of


class _Rest(NamedTuple):
    """A trial's parameters below some node of the tree, each with its range and its value."""

    draws: dict[str, tuple[Dimension, Any]]
    is_complete: bool


class DesignTree:
    """A node: the designs that begin with the same values. A leaf has no `_dimension`."""

    def __init__(self) -> None:
        self._dimension: Dimension | None = None  # The parameter that the children differ in.
        self._children: dict[Hashable, DesignTree] = {}
        self._trials: dict[int, _Rest] = {}  # By number, the trials that go on below this node.
        self._common: dict[str, Dimension] = {}  # The ranges that all of those were offered.
        self._endings: set[int] = set()  # The trials that end at this node.
        self._used_up = False

    def add(self, trial: FrozenTrial, state: TrialState) -> None:
        """Take in a trial that has ended."""
        left = {k: (dimension_of(k, d), trial.params[k]) for k, d in trial.distributions.items()}
        is_complete = state == TrialState.COMPLETE
        if not left:
            self._used_up |= is_complete and self._dimension is None
            return
        steps, visited = deque([(self, trial.number, _Rest(left, is_complete))]), []
        while steps:
            node, number, rest = steps.popleft()
            steps += node._pass_on(number, rest)
            visited.append(node)
        for node in reversed(visited):
            is_full = len(node._children) >= (node._dimension.n_values if node._dimension else 1)
            node._used_up = is_full and next(node.untried({}, None), None) is None

    def _pass_on(self, number: int, rest: _Rest) -> list[tuple["DesignTree", int, _Rest]]:
        """Take in a trial, and return the trials that the children must now take in.

        A storage need not keep the order in which the parameters were asked for. But the next one
        has the same range in all this node's trials, so the node splits on any such parameter.
        """
        ranges = {name: dimension for name, (dimension, _) in rest.draws.items()}
        earlier = self._common if self._trials else ranges
        self._common = {name: d for name, d in earlier.items() if ranges.get(name) == d}
        self._trials[number] = rest
        name, trials = self._dimension.name if self._dimension else "", {number: rest}
        if name not in self._common and (self._common or name not in ranges):
            name = next(iter(self._common or ranges))  # None in common: the objective was edited.
            self._children, trials = {}, self._trials
        self._dimension, steps = ranges[name], []
        for each, (draws, is_complete) in trials.items():
            if name not in draws:
                continue
            child = self._children.setdefault(freeze(draws[name][1]), DesignTree())
            if left := {other: draw for other, draw in draws.items() if other != name}:
                steps.append((child, each, _Rest(left, is_complete)))
            else:
                child._end(each, is_complete, self._children.values())
        return steps

    def _end(self, number: int, is_complete: bool, siblings: Collection["DesignTree"]) -> None:
        """Record that a trial ends here. A failed one may have drawn only part of its design.

        So one failure uses up a leaf only where the siblings are leaves, and one is used up.
        Otherwise it takes two, and one more for each sibling that failed and then went on.
        """
        self._endings.add(number)
        if self._dimension or self._used_up:
            return
        if is_complete:
            self._used_up = True
        elif len(self._endings) > 1:
            n_chance = sum(bool(each._dimension and each._endings) for each in siblings)
            self._used_up = len(self._endings) > 1 + n_chance
        else:
            is_any_used_up = any(each._used_up for each in siblings)
            self._used_up = is_any_used_up and not any(each._dimension for each in siblings)

    def holds(self, design: Params) -> bool:
        """Tell whether the design has been tried, whatever its inactive parameters are."""
        node: DesignTree | None = self
        while node and (dimension := node._dimension) and not node._used_up:
            if dimension.name not in design and dimension.n_values > 1:
                return False
            value = design.get(dimension.name, dimension.drawn(dimension.low))
            node = node._children.get(freeze(value))
        return node is not None and node._used_up

    def untried(self, near: Params, rng: np.random.Generator | None) -> Iterator[Params]:
        """Yield untried designs, those that share most of their first values with `near` first."""
        if self._dimension is None:
            yield from () if self._used_up else [near]
            return
        name = self._dimension.name
        for value in _values(self._dimension, near.get(name), rng):
            child = self._children.get(freeze(value))
            if child is None:
                yield near | {name: value}
            elif not child._used_up:
                yield from child.untried(near | {name: value}, rng)


def _values(dimension: Dimension, first: Any, rng: np.random.Generator | None) -> Iterator[Any]:
    """Yield a parameter's values, outwards from the one nearest to `first`."""
    start = dimension.number(first)
    value = dimension.value(start) if start == start else dimension.drawn(dimension.low)
    yield value
    start = dimension.number(value)
    size, rng = dimension.n_values, rng or stream(0)
    for distance in count(1):
        if distance >= size:
            return
        if dimension.step is None:
            yield Space([dimension]).decode(rng.random(1))[dimension.name]
            continue
        for number in (start + distance * dimension.step, start - distance * dimension.step):
            if dimension.low - dimension.step / 2 < number < dimension.high + dimension.step / 2:
                yield dimension.value(number)
