"""Low-fidelity features from other studies, through their models.

Each guide gives two columns: the mean of its model, and how unsure the model is there.
"""

import zlib
from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest

import numpy as np

from optuna_budget._arrays import Floats, Ints
from optuna_budget._streams import stream
from optuna_budget.evidence.costs import are_declared, costs_of, usual_cost
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.surrogate import Surrogate, best_first, close_look
from optuna_budget.search.baqm.clusters import RankClusters
from optuna_budget.search.cheap.base import DIGITS, CheapModels
from optuna_budget.search.cheap.emulator import sample
from optuna_budget.search.neighbours import sobol_points
from optuna_budget.space.conditions import Activity
from optuna_budget.space.dimensions import Dimension, Params, Space, checksum

_N_BEST = 30  # Of each guide's designs, so many of the best are candidates.
_LOG_SPREAD = 9  # Two to this power is the number of further candidates, spread over the space.
_N_OFFERED = 100  # Of those, so many are offered to each iteration.
_N_GROUPS = 4
# What a unit of a guide's violations adds to its feature, which has a deviation of 1.
_BROKEN = 3.0


class Guide:
    """One finished or running study, modelled in its own space."""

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
        return [self.ledger.designs[design] for design in best_first(model, finished)[:_N_BEST]]

    def cost_of(self, design: Params, guided: Ledger) -> float:
        """Return what a design cost here; 0 if it never ran, or if `guided` has other units."""
        runs, index = self.ledger.runs, self.ledger.find(design)
        if index is None or (guided.n_usable and are_declared(guided.runs) != are_declared(runs)):
            return 0.0
        return usual_cost(costs_of(runs)[self.ledger.results_of[index]])

    def features(self, space: Space, points: Floats) -> Floats:
        """Return the two columns at points of another space.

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


def _on_offer(design: Params, space: Space) -> Params:
    """Return a design with the nearest choice in place of a number that is no longer one."""
    choices = (d for d in space.dimensions if d.choices and d.name in design)
    places = ((d, d.nearest_number(design[d.name])) for d in choices)
    return design | {d.name: d.value(place) for d, place in places if place == place}


class GuideModels(CheapModels):
    """The guides' features over today's space, and candidates that are grouped by them."""

    is_trusted = True

    def __init__(self, guides: Sequence[Guide], space: Space, table: Floats | None = None) -> None:
        """The candidates are the points of the user's `table`, if there is one."""
        self._guides, self._space = guides, space
        self.names = [guide.name for guide in guides]
        self.source = zlib.crc32(repr([guide.checksum for guide in guides]).encode())
        if table is None:
            spread = space.snap(sobol_points(len(space), _LOG_SPREAD, 0))
            best = space.encode([_on_offer(design, space) for design in best_designs(guides)])
            best = space.snap(np.where(np.isnan(best), spread[: len(best)], best))
            table = np.vstack([best, spread])
        self.points = table
        self._values = np.vstack([self.guess(part)[:, ::2] for part in _parts(table)])
        self.order: Ints = self._values.mean(axis=1).argsort(kind="stable")  # Best first.

    @cached_property
    def labels(self) -> Ints:
        """Each candidate's group. Group 0 is the best by the first guide."""
        rng = np.random.RandomState(stream(0).integers(2**31))
        return RankClusters.fit(self._values, _N_GROUPS, rng).distances(self._values).argmin(axis=1)

    @property
    def _groups(self) -> Sequence[int]:  # type: ignore[override]
        return self.labels.tolist()

    def guess(self, points: Floats) -> Floats:
        if not len(points):
            return np.empty((0, 2 * len(self._guides)))
        return np.hstack([g.features(self._space, points) for g in self._guides]).round(DIGITS)

    def candidates(self, rng: np.random.Generator) -> Floats:
        rows = np.union1d(self.order[:_N_BEST], sample(len(self.points), _N_OFFERED, rng))
        return self.points[rows]


def _parts(points: Floats) -> list[Floats]:
    return np.array_split(points, 1 + len(points) // 2000)
