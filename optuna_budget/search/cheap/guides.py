"""Some guides over today's space: what the guided search asks of them, and their candidates."""

import zlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from optuna_budget._arrays import Floats, Ints
from optuna_budget._streams import sample, stream
from optuna_budget.model.matrices import distances
from optuna_budget.search.baqm.clusters import RankClusters
from optuna_budget.search.cheap.guide import N_BEST, Guide, best_designs
from optuna_budget.search.neighbours import sobol_points
from optuna_budget.space.dimensions import Params, Space

_DIGITS = 4  # Decimals kept of a feature, so that it is the same when read back from storage.
_LOG_SPREAD = 9  # Without a table, two to this power candidates are spread over the space.
_N_OFFERED = 200  # Random candidates that are offered to each iteration of the search.
_N_GROUPED = 2000  # Candidates among which a new design finds its group.
_N_GROUPS = 4


class Guides:
    """Gives the standardised features of points of the unit cube: two columns for each guide.

    No value depends on earlier calls, so a resumed search gets the same ones.
    """

    def __init__(
        self,
        guides: Sequence[Guide],
        space: Space,
        table: Floats | None = None,
        groups: Sequence[Any] | None = None,
    ) -> None:
        """The candidates are the points of the user's `table`, with its `groups`, if it has any."""
        self._guides, self._space, self._groups = guides, space, groups
        self.names = [guide.name for guide in guides]
        # A checksum: features from different sources are not comparable.
        self.source = zlib.crc32(repr([guide.checksum for guide in guides]).encode())
        self.is_trusted = all(guide.is_trusted for guide in guides)
        self.calls_models = any(guide.can_call for guide in guides)
        if table is None:
            spread = space.snap(sobol_points(len(space), _LOG_SPREAD, 0))
            best = space.encode([_on_offer(design, space) for design in best_designs(guides)])
            best = space.snap(np.where(np.isnan(best), spread[: len(best)], best))
            table = np.vstack([best, spread])
        self.points = table
        self._values = np.column_stack([g.values(space, table) for g in guides]).round(_DIGITS)
        self._inside = np.flatnonzero(~(np.abs(table - 0.5) > 0.5 + 1e-9).any(axis=1))

    @cached_property
    def order(self) -> Ints:
        """The candidates, best first if the guides are trusted."""
        return self._values.mean(axis=1).argsort(kind="stable")

    @cached_property
    def labels(self) -> Ints:
        """Each candidate's group, by the guides. Group 0 is the best by the first guide."""
        rng = np.random.RandomState(stream(0).integers(2**31))
        return RankClusters.fit(self._values, _N_GROUPS, rng).distances(self._values).argmin(axis=1)

    def features(self, points: Floats, call: bool = False) -> Floats:
        """Return the features. With `call`, a cheap model scores the points that are new to it."""
        if not len(points):
            return np.empty((0, 2 * len(self._guides)))
        columns = [guide.features(self._space, points, call) for guide in self._guides]
        return np.hstack(columns).round(_DIGITS)

    def candidates(self, rng: np.random.Generator) -> Floats:
        """Return points for an iteration to consider, the most promising among them."""
        rows = self._inside[sample(len(self._inside), _N_OFFERED, rng)]
        return self.points[np.union1d(rows, self._promising)]

    def groups_of(self, features: Floats) -> list[Any]:
        """Return the group of the candidate that is most like each row of features."""
        rows = sample(len(self.points), _N_GROUPED, stream(0))
        nearest = rows[distances(features[:, ::2], self._values[rows]).argmin(axis=1)].tolist()
        groups = self.labels.tolist() if self._groups is None else self._groups
        return [groups[row] for row in nearest]

    @cached_property
    def _promising(self) -> Ints:
        """The best candidates; or those at both ends of each guide, if either end may be good."""
        if self.is_trusted:
            return self.order[np.isin(self.order, self._inside)][:N_BEST]
        orders = self._inside[self._values[self._inside].argsort(axis=0, kind="stable")]
        return np.union1d(orders[:N_BEST], orders[-N_BEST:])


Source = Callable[[Space], Guides | None]  # Gives the guides over a space, if there are any.


def _on_offer(design: Params, space: Space) -> Params:
    """Return a design with the nearest choice in place of a number that is no longer one."""
    choices = (d for d in space.dimensions if d.choices and d.name in design)
    places = ((d, d.nearest_number(design[d.name])) for d in choices)
    return design | {d.name: d.value(place) for d, place in places if place == place}
