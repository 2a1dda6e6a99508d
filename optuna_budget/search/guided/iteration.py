"""One iteration of the guided search: its pool of designs, and the runs that they have had."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.costs import CostModel
from optuna_budget.model.matrices import distances
from optuna_budget.model.surrogate import Surrogate, penalised
from optuna_budget.search.cheap.base import CheapModels
from optuna_budget.search.guided.pool import Pool, SlotRun
from optuna_budget.search.guided.pricing import Budget
from optuna_budget.search.guided.proposals import Proposals, Standings
from optuna_budget.search.neighbours import (
    Neighbourhood,
    descend,
    pool_points,
    random_neighbours,
    walk_neighbours,
)
from optuna_budget.space.dimensions import Params, agree

_GOOD_SHARE = 0.6  # The share of the designs, best first, whose differences serve as steps.
_N_CANDIDATES = 16  # This many of a table's candidates, the best by the model, join each pool.
_N_THRIFTY = 30  # Neighbours of the end of the priced descent.
_PRICE = 0.3  # In that descent, what a log cost weighs against the loss on the link's scale.
_CAUTION = 0.5  # A run must fit the budget at so many standard errors above its likely log cost.
_N_SCORED = 40  # New designs of a pool that cheap models are called for. The rest are emulated.


class Progress(NamedTuple):
    """What has become of the pool's slots."""

    runs: list[SlotRun]  # The pending ones come last.
    seed: int  # The next run's seed, numbered as in `runs`.
    drawn: dict[int, Params]  # By slot, the parameters that the objective really took.
    known: Mask  # Evaluated, in this iteration or before.
    barred: Mask  # Not to be picked again: a run failed, blew up, or took other parameters.
    n_pending: Ints  # Unfinished runs of each slot.


class Iteration:
    """Builds the pool: `Standings.leaders` take the first slots, and new proposals the rest."""

    def __init__(
        self,
        ledgers: Sequence[Ledger],
        surrogate: Surrogate,
        standings: Standings,
        current: int,
        neighbourhood: Neighbourhood | None,
        cheap: CheapModels | None,
        held: Params,
        rng: np.random.Generator,
        *,
        is_rival: bool,
        budget: Budget | None,
    ) -> None:
        """With `is_rival`, the `held` values are a branch that the best design is not in.

        `budget` is that of a priced search, as it stood when the iteration began.
        """
        self.is_rival = is_rival
        self._ledgers, self.surrogate, self.standings = ledgers, surrogate, standings
        ledger, space = ledgers[0], surrogate.space
        proposals = Proposals(surrogate, ledger, held, cheap.guess if cheap else None)

        def score(points: Floats) -> Floats:
            points = proposals.described(proposals.active(proposals.allowed(points)))
            violations = surrogate.violations(points, np.full(len(points), -1))
            return penalised(standings.merit(surrogate.losses(points)), violations)

        def priced(points: Floats) -> Floats:
            assert cost_model and budget
            return score(points) + _PRICE * budget.power * np.log(cost_model(points).clip(1e-100))

        known = ledger.points(space)
        cost_model = budget and CostModel(ledger, space, len(surrogate.results))
        leaders, designs = known[standings.leaders], [ledger.designs[d] for d in standings.leaders]
        if neighbourhood is not None:
            designs += walk_neighbours(
                space, neighbourhood, [designs[0], ledger.designs[current]], score, rng
            )
            fresh = proposals.pinned(space.encode(designs[len(leaders) :]))
        else:
            good = known[
                standings.designs[: max(len(leaders), int(_GOOD_SHARE * len(standings.designs)))]
            ]
            rows = cheap.candidates(rng) if cheap else leaders[:0]
            rows = rows[score(rows).argsort(kind="stable")[:_N_CANDIDATES]] if len(rows) else rows
            starts = np.vstack([leaders[:1], rows[:1]])
            fresh = proposals.allowed(
                np.vstack(
                    [rows, pool_points(space, starts, known[current], leaders, good, score, rng)]
                )
            )
            if cost_model:  # A second descent trades merit for cost.
                thrifty = descend(space, descend(space, leaders[0], priced, rng), priced, rng)
                around = random_neighbours(space, np.tile(thrifty, (_N_THRIFTY, 1)), rng)
                fresh = np.vstack([fresh, proposals.allowed(np.vstack([thrifty, around]))])
        # Inactive parameters keep a value here, in case they turn out to be active.
        points = np.vstack([proposals.pinned(leaders), fresh])
        active = np.vstack([points[: len(leaders)], proposals.active(fresh)])
        keep, matches = proposals.distinct(active)
        described = proposals.described(active[keep])
        described[matches >= 0] = surrogate.points[matches[matches >= 0]]
        if cheap and cheap.calls_models:
            chosen = self._worth_scoring(described, matches)
            described[chosen, len(space) :] = cheap.features(active[keep[chosen]])

        self.pool, self._points = Pool(surrogate, described, matches), points[keep]
        self._known, self._active = matches >= 0, active[keep]
        self.costs = self.high_costs = np.ones(
            len(keep)
        )  # Of a run: the likely, and a cautious one.
        if cost_model:
            self.costs, self.high_costs = (
                cost_model(self._active, z).clip(1e-100) for z in (0, _CAUTION)
            )
        self._barred = self._known & ~np.isin(matches, surrogate.modelled)
        self._designs = {  # The slots that have exact parameters, not just a point.
            slot: (designs[place] if place < len(designs) else ledger.designs[match]) | held
            for slot, (place, match) in enumerate(zip(keep.tolist(), matches.tolist(), strict=True))
            if place < len(designs) or match >= 0
        }

    def params(self, slot: int) -> Params:
        """Return a slot's design."""
        return self._designs.get(slot) or self.surrogate.space.decode(self._points[slot])

    def distances(self) -> Floats:
        """Return each slot's distance from the nearest evaluated design."""
        known = self.surrogate.points[:, : self._active.shape[1]]
        slots, known = (np.nan_to_num(points, nan=0.5) for points in (self._active, known))
        return distances(slots, known).min(axis=1)

    def progress(self, started: Mapping[int, int], block_size: int) -> Progress:
        """Return the state of the slots. `started` maps each evaluation's ticket to its slot."""
        ledgers, objectives = self._ledgers, self.surrogate.objectives
        known, barred = self._known.copy(), self._barred.copy()
        n_pending = np.zeros(len(known), np.intp)
        finished, pending, drawn, seen = [], [], {}, set()
        for index, (ticket, slot) in enumerate(started.items()):
            if slot >= len(barred):  # It is from another worker's pool.
                continue
            block = index // block_size
            seed = -1 - index if (slot, block) in seen else block
            seen.add((slot, block))
            if (result := ledgers[0].result_of(ticket)) is None:
                pending.append(SlotRun(slot, seed, [math.nan] * len(ledgers)))
                n_pending[slot] += 1
                continue
            params = ledgers[0].designs[ledgers[0].design_ids[result]]
            losses = [each.losses[result] for each in ledgers]
            pairs = zip(losses, objectives, strict=True)
            ordinary = (math.isfinite(loss) and loss <= each.ceiling for loss, each in pairs)
            if all(ordinary) and self._is_as_planned(slot, params):
                known[slot], drawn[slot] = True, params
                finished.append(SlotRun(slot, seed, losses))
            else:
                barred[slot] = True
        seed = len(started) // block_size
        return Progress(finished + pending, seed, drawn, known, barred, n_pending)

    def _is_as_planned(self, slot: int, params: Params) -> bool:
        """Tell whether a run had a slot's values, but for the rounding of a computed range."""
        if agree(planned := self.params(slot), params):
            return True
        return not (
            np.abs(np.diff(self.surrogate.space.encode([planned, params]), axis=0)) > 1e-5
        ).any()

    def _worth_scoring(self, points: Floats, designs: Ints) -> Ints:
        """Return the new slots with the best means or the best confidence bounds."""
        moments = (o.quantity.posterior.marginals(points) for o in self.surrogate.objectives)
        hopes = np.column_stack([mean - 2 * np.sqrt(variance) for mean, variance in moments])
        merits = penalised(self.standings.merit(hopes), self.surrogate.violations(points, designs))
        means = self.standings.merit(self.surrogate.losses(points))
        ranks = np.minimum(merits.argsort().argsort(), 2 * means.argsort().argsort())
        new = np.flatnonzero(designs < 0)
        return new[ranks[new].argsort(kind="stable")[:_N_SCORED]]
