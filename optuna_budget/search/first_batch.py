"""A batch for when there is nothing to model: designs apart from each other and the runs so far."""

from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget._streams import stream
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.search.neighbours import Neighbourhood, random_walk, sobol_points
from optuna_budget.space.changing_ranges import OfferedRanges
from optuna_budget.space.conditions import Activity
from optuna_budget.space.dimensions import Params, Space, agree, point_keys
from optuna_budget.space.inferring import Precision
from optuna_budget.space.keeping import Keeper
from optuna_budget.space.listed import Listed

_LOG_DRAWS = 11  # A batch is chosen among 2 to this power of designs, or ten times as many rows.
_WALK = 20  # Random walks for each run, and the most steps of one.
_WIDTH = 0.25  # As a share of a range: nearer values crowd each other.
_MOST_COMPARED = 200  # Earlier runs that crowd the new ones, and draws that stand for all.


class FirstBatch:
    """Chooses `size` designs with the `held` values, from one of three sources."""

    def __init__(self, space: Space, known: Sequence[Params], size: int, held: Params) -> None:
        self._space, self._known, self._size, self._held = space, known, size, held
        self._tried, self._rng = space.encode(known), stream(len(known))

    def of_list(self, listed: Listed) -> list[Params]:
        """Return rows of a list."""
        places = self._rng.permutation(listed.having(self._held))[: 10 << _LOG_DRAWS]
        return [listed.design(places[row]) for row, _ in self._spread(listed.points[places])]

    def of_walks(self, neighbourhoods: Sequence[Neighbourhood]) -> list[Params]:
        """Return designs that the user's neighbourhoods reach from the first known one."""
        turns, rng = islice(cycle(neighbourhoods), _WALK * self._size), self._rng
        drawn = [random_walk(t, self._known[0], int(rng.integers(1, _WALK)), rng) for t in turns]
        drawn = [design for design in drawn if agree(self._held, design)] or drawn
        return [drawn[row] for row, _ in self._spread(self._space.encode(drawn))]

    def of_ranges(self, ledger: Ledger, precision: Precision) -> list[Params]:
        """Return designs from anywhere within the ranges and the ledger's rules."""
        space, keeper = self._space, Keeper(ledger.rules, precision.dimensions, self._held)
        by_result = {result: ledger.designs[d] for result, d in enumerate(ledger.design_ids)}
        points, pins = sobol_points(len(space), _LOG_DRAWS, 0), space.encode([self._held])
        points = np.where(np.isnan(pins), space.snap(points), pins)
        points = precision.snap(OfferedRanges(space, ledger.ranges, by_result).allowed(points))
        # Half of them stay on the rules' edges, where a mixture is often best.
        points[::2] = keeper.points(space, points[::2], rng=self._rng)
        points[1::2] = keeper.points(space, points[1::2])
        if self._known:
            points = Activity(self._tried, space.categorical).mask(points)
        chosen = self._spread(points, may_alter=not (ledger.ranges or np.isnan(points).any()))
        return [keeper.design(precision.design(point) | self._held) for _, point in chosen]

    def _spread(self, points: Floats, may_alter: bool = False) -> list[tuple[int, Floats]]:
        """Return rows with their points: the untried first, then those with most unused choices.

        Of those the least crowded wins. With `may_alter`, it then trades used choices for unused.
        """
        categorical, keys = self._space.categorical, point_keys(points)
        is_unused, crowding = categorical & ~np.isnan(points), np.zeros(len(points))
        n_equal = 1 * np.isin(keys, point_keys(self._tried[:-_MOST_COMPARED]))

        def nearness(point: Floats) -> Floats:  # Along each axis, and in all together.
            gaps = np.nan_to_num(np.abs(points - point), nan=1)
            each = np.where(categorical, gaps < 1e-9, np.exp(-np.square(gaps / _WIDTH)))
            return each.mean(axis=1) + each.mean(axis=1) ** 4

        # An edge is always less crowded, and would otherwise get most runs.
        usual = np.mean(list(map(nearness, points[:_MOST_COMPARED])), axis=0)

        def count(point: Floats) -> None:
            crowding[:] += nearness(point) - usual
            n_equal[:] += keys == point_keys(point[None])
            is_unused[np.abs(points - point) < 1e-9] = False

        for point in self._tried[-_MOST_COMPARED:]:
            count(point)
        chosen = []
        for _ in range(self._size):
            row = int(np.lexsort((crowding, -is_unused.sum(axis=1), n_equal))[0])
            chosen.append((row, point := points[row].copy()))
            for axis in np.flatnonzero(may_alter & is_unused.any(axis=0) & ~is_unused[row]):
                point[axis] = points[is_unused[:, axis].argmax(), axis]
            count(point)
        return chosen
