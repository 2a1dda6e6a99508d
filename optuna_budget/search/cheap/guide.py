"""A guide: cheaper or earlier results, with a model that says what they expect of any design."""

import zlib
from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.evidence.costs import are_declared, costs_of, usual_cost
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.surrogate import Surrogate, best_first, close_look
from optuna_budget.space.conditions import Activity
from optuna_budget.space.dimensions import Dimension, Params, Space, checksum

N_BEST = 30  # Of each guide's designs, so many of the best are candidates.
# What a unit of a guide's violations adds to its feature, which has a deviation of 1.
_BROKEN = 3.0


class Guide:
    """Some results, such as a finished or running study's, modelled in their own space."""

    is_trusted = True  # A low value is known to stand for a good design.
    can_call = False  # Whether it has a cheap model, which can score a new design.

    def __init__(self, name: str, ledger: Ledger, space: Space) -> None:
        """Take a ledger with a finite loss. It must not change afterwards."""
        self.name, self.ledger, self.space = name, ledger, space
        facts = list(map(checksum, ledger.designs)), ledger.design_ids, ledger.losses
        self.checksum = zlib.crc32(repr(facts).encode())

    @cached_property
    def _model(self) -> Surrogate:
        return close_look([self.ledger], self.space, with_features=False)

    @cached_property
    def best(self) -> list[Params]:
        """The best designs that have finished a run, best first."""
        model = self._model
        finished = np.intersect1d(model.modelled, model.owners[model.finished])
        return [self.ledger.designs[design] for design in best_first(model, finished)[:N_BEST]]

    def cost_of(self, design: Params, guided: Ledger) -> float:
        """Return what a design cost here; 0 if it never ran, or if `guided` has other units."""
        runs, index = self.ledger.runs, self.ledger.find(design)
        if index is None or (guided.n_usable and are_declared(guided.runs) != are_declared(runs)):
            return 0.0
        return usual_cost(costs_of(runs)[self.ledger.results_of[index]])

    def values(self, space: Space, candidates: Floats) -> Floats:
        """Return the first column of `features`, for any number of candidates."""
        parts = np.array_split(candidates, 1 + len(candidates) // 2000)
        return np.concatenate([self.features(space, part, False)[:, 0] for part in parts])

    def features(self, space: Space, points: Floats, call: bool) -> Floats:
        """Return two columns at points of another space: the model's mean, and its error.

        A value beyond the guide's range counts as that range's end. A parameter that only the
        guide has takes the value of its best design.
        """
        model, own = self._model, np.tile(self._home, (len(points), 1))
        numbers = space.to_numbers(points)
        for axis, dimension in enumerate(self.space.dimensions):
            if dimension.name in space.names:
                other = space.names.index(dimension.name)
                own[:, axis] = _converted(numbers[:, other], space.dimensions[other], dimension)
        own = self._activity.mask(own)
        means, variances = model.objectives[0].quantity.posterior.marginals(own)
        means += model.objectives[0].charges(own)
        means += _BROKEN * model.violations(own, np.full(len(own), -1)).clip(max=1)
        return np.column_stack([means, np.sqrt(variances)])

    @cached_property
    def _home(self) -> Floats:
        return self.space.encode(self.best[:1])

    @cached_property
    def _activity(self) -> Activity:
        return Activity(self._model.points, self.space.categorical)


def _converted(numbers: Floats, source: Dimension, target: Dimension) -> Floats:
    """Return the places in one range of another range's numbers. NaN is no place."""
    if source.choices is not None or target.choices is not None:
        levels, codes = np.unique(numbers, return_inverse=True)
        values = (source.value(level) if level == level else level for level in levels.tolist())
        numbers = np.array([target.nearest_number(value) for value in values], float)[codes]
    return Space([target]).to_unit(numbers.clip(target.low, target.high)[:, None])[:, 0]


def best_designs(guides: Sequence[Guide]) -> list[Params]:
    """Return the guides' best designs, taking the guides in turn."""
    turns = zip_longest(*(guide.best for guide in guides))
    return [design for turn in turns for design in turn if design is not None]
