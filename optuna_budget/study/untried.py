"""Keeps trials off the designs that have been tried or are running."""

from collections.abc import Iterable, Iterator
from itertools import islice, product
from typing import TypeVar

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_budget.space.dimensions import Key, Params, Space, design_key
from optuna_budget.study.design_tree import DesignTree

P = TypeVar("P", bound=Params)
N_REDRAWS = 20  # Random draws, before the search for an untried design turns to enumeration.
MOST_SEARCHED = 2000  # Designs that one such search may look at, so that a trial stays quick.


class Tried:
    """The designs of a study's trials: a tree of the finished ones, and the pending ones."""

    def __init__(self) -> None:
        self._tree, self._not_in_tree = DesignTree(), list[FrozenTrial]()
        self._pending: dict[int, Params] = {}
        self._discrete: set[frozenset[str]] = set()  # The names in wholly discrete designs.

    def add(self, trial: FrozenTrial, planned: Params, space: Space) -> None:
        """Take in a trial as it stands now, with the design that was planned for it."""
        drawn = {name: trial.params[name] for name in space.names if name in trial.params}
        if not trial.state.is_finished():
            is_whole = frozenset(drawn) in self._discrete  # The rest of the plan may be inactive.
            self._pending[trial.number] = drawn if is_whole else planned | drawn
            return
        self._pending.pop(trial.number, None)
        self._not_in_tree.append(trial)
        is_whole = trial.state == TrialState.COMPLETE or len(drawn) == len(space)
        if drawn and is_whole and all(d.step for d in space.dimensions if d.name in drawn):
            self._discrete.add(frozenset(drawn))

    @property
    def tree(self) -> DesignTree:
        """The finished designs. It is built on demand, since it is large for many parameters."""
        for trial in self._not_in_tree:
            self._tree.add(trial, trial.state)
        self._not_in_tree.clear()
        return self._tree

    def first_new(self, designs: Iterable[P]) -> P | None:
        """Return the first design that is neither finished nor pending."""
        pending: dict[frozenset[str], set[Key]] = {}
        for design in filter(None, self._pending.values()):
            pending.setdefault(frozenset(design), set()).add(design_key(design))
        for design in islice(designs, MOST_SEARCHED):
            is_pending = any(
                names <= design.keys() and design_key({k: design[k] for k in names}) in keys
                for names, keys in pending.items()
            )
            # Continuous values never meet by chance.
            if not (is_pending or (self._discrete and self.tree.holds(design))):
                return design
        return None


def alternatives(space: Space, first: Params, rng: np.random.Generator) -> Iterator[Params]:
    """Yield a design, then random ones, then every combination of the discrete values."""
    yield first
    for _ in range(N_REDRAWS):
        yield space.decode(rng.random(len(space)))
    yield from grid(space, first, MOST_SEARCHED)


def grid(space: Space, first: Params, most: int) -> Iterator[Params]:
    """Yield every combination of values. A parameter with over `most` keeps its `first` one."""
    axes = [
        [d.value(d.low + i * (d.step or 0)) for i in range(int(d.n_values))]
        if d.n_values <= most
        else [first[d.name]]
        for d in space.dimensions
    ]
    for values in product(*axes):
        yield dict(zip(space.names, values, strict=True))
