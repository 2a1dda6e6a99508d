"""Which designs of a space are still untried, conditional parameters and varying ranges included.

An objective asks for one parameter after another, and may choose each by those before. So the
trials form a tree, and a space is used up when no branch of it has an untried value.
"""

from collections.abc import Hashable, Iterator
from itertools import count
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_budget.space.dimensions import Dimension, Params, Space, freeze
from optuna_budget.study.encoding import dimension_of


class DesignTree:
    """The designs that begin with some values. Without a dimension, those are a whole design."""

    def __init__(self) -> None:
        self._dimension: Dimension | None = None
        self._children: dict[Hashable, DesignTree] = {}
        self._endings: set[int] = set()  # The trials that drew no more than these values.
        self._used_up = False

    def add(self, trial: FrozenTrial, state: TrialState) -> None:
        """Take in a trial that has ended."""
        node, path, left = self, [], dict(trial.distributions)
        while left:
            if node._dimension is None or node._dimension.name not in left:
                node._children, name = {}, next(iter(left))  # New, or the objective was edited.
            else:
                name = node._dimension.name
            node._dimension = dimension_of(name, left.pop(name))
            path.append(node)
            node = node._children.setdefault(freeze(trial.params[name]), DesignTree())
        # A trial that failed may not have drawn all of its design, so that takes a second one to
        # believe, unless a sibling branch has ended at the same depth.
        node._endings.add(trial.number)
        siblings = path[-1]._children.values() if path else ()
        is_whole = state == TrialState.COMPLETE or len(node._endings) > 1
        is_whole |= any(each._used_up and each._dimension is None for each in siblings)
        if node._dimension is None and is_whole and (path or state == TrialState.COMPLETE):
            node._used_up = True
        for node in reversed(path):
            size = _n_values(node._dimension)
            node._used_up = (
                len(node._children) >= size and next(node.untried({}, None), None) is None
            )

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


def _n_values(dimension: Dimension | None) -> float:
    if dimension is None or dimension.low == dimension.high:
        return 1
    return (
        round((dimension.high - dimension.low) / dimension.step) + 1 if dimension.step else np.inf
    )


def _values(dimension: Dimension, first: Any, rng: np.random.Generator | None) -> Iterator[Any]:
    """Yield a parameter's values, outwards from the one nearest to `first`."""
    start = dimension.number(first)
    start = dimension.number(dimension.value(start if start == start else dimension.low))
    yield dimension.value(start)
    size, rng = _n_values(dimension), rng or np.random.default_rng(0)
    for distance in count(1):
        if distance >= size:
            return
        if dimension.step is None:
            yield Space([dimension]).decode(rng.random(1))[dimension.name]
            continue
        for number in (start + distance * dimension.step, start - distance * dimension.step):
            if dimension.low - dimension.step / 2 < number < dimension.high + dimension.step / 2:
                yield dimension.value(number)
