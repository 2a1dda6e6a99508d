"""Draws the new designs of an iteration's pool."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optuna_budget._arrays import Floats, Ints
from optuna_budget.model.cost_model import CostModel
from optuna_budget.model.kernel import N_SHAPES
from optuna_budget.model.posterior import MOST_CELLS
from optuna_budget.model.surrogate import penalised
from optuna_budget.search.cheap.guides import Guides
from optuna_budget.search.guided.proposals import Proposals, Standings
from optuna_budget.search.neighbours import (
    Neighbourhood,
    pool_points,
    walk_neighbours,
)
from optuna_budget.space.dimensions import Params
from optuna_budget.space.listed import Listed

_GOOD_SHARE = 0.6  # The share of the designs, best first, whose differences serve as steps.
_N_CANDIDATES = 16  # This many of a table's candidates, the best by the model, join each pool.
_N_LISTED = 200  # So many of a list's designs join each pool on their promise.
_PRICE = 0.3  # In a priced descent, what a log cost weighs against the loss on the link's scale.


class Drawn(NamedTuple):
    """Designs that have exact parameters, and points of the cube."""

    designs: list[Params]
    points: Floats


class Drawing:
    """Draws around the best design and around the tabu search's `current` one."""

    def __init__(
        self,
        proposals: Proposals,
        standings: Standings,
        current: int,
        rng: np.random.Generator,
        waiting: Sequence[Params],
    ) -> None:
        self._taken = [*proposals.ledger.designs, *waiting]
        self._proposals, self._standings, self._rng = proposals, standings, rng
        self._space, self._current = proposals.surrogate.space, current
        self._known = proposals.ledger.points(self._space)

    def neighbours(
        self,
        neighbourhood: Neighbourhood | None,
        cheap: Guides | None,
        costs: CostModel | None = None,
        power: float = 0.0,
    ) -> Drawn:
        """Return designs of the user's neighbourhood, or else points anywhere in the space.

        With `costs`, the descent to the points' centre trades merit for cost, by `power`.
        """

        def priced(points: Floats) -> Floats:
            return self._score(points) + (_PRICE * power * costs.trend(points) if costs else 0)

        space, rng, order = self._space, self._rng, self._standings.designs
        leaders = self._known[self._standings.leaders]
        if listed := self._proposals.listed:
            return Drawn(list(map(listed.design, self._rows(listed))), leaders[:0])
        if neighbourhood is not None:
            starts = [self._proposals.ledger.designs[d] for d in (order[0], self._current)]
            designs = walk_neighbours(space, neighbourhood, starts, self._score, rng)
            return Drawn(designs, leaders[:0])
        good = self._known[order[: max(len(leaders), int(_GOOD_SHARE * len(order)))]]
        rows = cheap.candidates(rng) if cheap else leaders[:0]
        if len(rows):
            rows = rows[self._score(rows).argsort(kind="stable")[:_N_CANDIDATES]]
        best, current = np.vstack([leaders[:1], rows[:1]]), self._known[self._current]
        points = pool_points(space, best, current, leaders, good, priced, rng)
        return Drawn([], self._proposals.allowed(np.vstack([rows, points])))

    def _rows(self, listed: Listed) -> Ints:
        """Return a list's most promising designs, and some others by chance."""
        proposals, places = self._proposals, listed.having(self._proposals.held)
        most = MOST_CELLS // (N_SHAPES * len(self._space) + self._space.n_choices.sum())
        if len(places) > most:  # Look at those near the best design, and at a sample of the rest.
            places = listed.nearest(proposals.ledger.designs[self._standings.designs[0]], places)
            self._rng.shuffle(places[most // 2 :])
        if len(places := self._rng.permutation(places[:most])) <= _N_LISTED:
            return places
        if not (is_taken := listed.is_among(self._taken, places)).all():
            places = places[~is_taken]
        points = proposals.described(proposals.active(listed.points[places]))
        order = self._standings.promising(points, np.full(len(points), -1))
        return np.append(places[order[:_N_LISTED]], places[: _N_LISTED // 5])

    def _score(self, points: Floats) -> Floats:
        proposals, surrogate = self._proposals, self._proposals.surrogate
        points = proposals.described(proposals.active(proposals.allowed(points, rounded=False)))
        violations = surrogate.violations(points, np.full(len(points), -1))
        return penalised(self._standings.merit(surrogate.losses(points)), violations)
