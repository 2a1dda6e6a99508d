"""One iteration of the guided search: its pool of designs, and the runs that they have had."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.cost_model import CostModel
from optuna_budget.model.matrices import distances
from optuna_budget.search.cheap.guides import Guides
from optuna_budget.search.guided.drawing import Drawn
from optuna_budget.search.guided.pool import Pool, SlotRun
from optuna_budget.search.guided.proposals import Proposals, Standings
from optuna_budget.space.dimensions import Params, agree, point_keys

MOST_PENDING = 300  # The latest of a batch's unfinished runs, which lower the variances.
_N_SCORED = 40  # New designs of a pool that cheap models are called for. The rest are emulated.


class Progress(NamedTuple):
    """What has become of the pool's slots."""

    runs: list[SlotRun]  # The pending ones come last.
    seed: int  # The next run's seed, numbered as in `runs`.
    drawn: dict[int, Params]  # By slot, the parameters that the objective really took.
    known: Mask  # Evaluated, in this iteration or before.
    barred: Mask  # Not to be picked again: a run failed, blew up, or took other parameters.
    n_pending: Ints  # Unfinished runs of each slot.
    n_met: Ints  # The instances that each slot has met, or is meeting.


class Iteration:
    """Builds the pool: `Standings.leaders` take the first slots, and the drawn designs the rest."""

    def __init__(
        self,
        ledgers: Sequence[Ledger],
        proposals: Proposals,
        standings: Standings,
        drawn: Drawn,
        *,
        cheap: Guides | None = None,
        cost_model: CostModel | None = None,
        is_rival: bool = False,
        waiting: Sequence[Params] = (),
    ) -> None:
        """With `is_rival`, the proposals hold a branch that the best design is not in.

        The designs `waiting` are running already. They get slots, so that they count as pending.
        """
        self._proposals = proposals
        self._ledgers, self.standings, self.is_rival = ledgers, standings, is_rival
        self.surrogate = surrogate = proposals.surrogate
        ledger, space, held = ledgers[0], surrogate.space, proposals.held
        leaders = ledger.points(space)[standings.leaders]
        designs = [ledger.designs[design] for design in standings.leaders] + drawn.designs
        fresh = np.vstack([proposals.pinned(space.encode(drawn.designs)), drawn.points])
        # Inactive parameters keep a value here, in case they turn out to be active.
        points = np.vstack([proposals.pinned(leaders), fresh])
        active = np.vstack([points[: len(leaders)], proposals.active(fresh)])
        n_offered, running = len(points), space.encode(waiting[-MOST_PENDING:])
        points, active = np.vstack([points, running]), np.vstack([active, running])
        keep, matches = proposals.distinct(active)
        described = proposals.described(active[keep])
        described[matches >= 0] = surrogate.points[matches[matches >= 0]]
        if cheap and cheap.calls_models:
            order = standings.promising(described, matches)
            chosen = order[matches[order] < 0][:_N_SCORED]
            described[chosen, len(space) :] = cheap.features(active[keep[chosen]], call=True)

        self.pool, self._points = Pool(surrogate, described, matches), points[keep]
        self._known = (matches >= 0) & ~np.isin(matches, surrogate.unlucky)
        self._active = active[keep]
        self.surprising: Mask = np.isin(matches, standings.surprising)
        self.costs = self.high_costs = np.ones(len(keep))  # A run's: likely, and cautious.
        if cost_model:
            self.costs, self.high_costs = np.clip(cost_model(self._active), 1e-100, None)
        self._barred = self._known & ~np.isin(matches, surrogate.modelled)
        self._designs = {  # The slots that have exact parameters, not just a point.
            slot: (designs[place] if place < len(designs) else ledger.designs[match]) | held
            for slot, (place, match) in enumerate(zip(keep.tolist(), matches.tolist(), strict=True))
            if place < len(designs) or match >= 0
        }
        # How many instances each slot has met, and how many designs have met all the folds.
        self.n_folds, n_met = ledger.n_folds, ledger.n_met(len(surrogate.results))
        self.n_met, self.n_complete = np.append(n_met, 0)[matches], np.sum(n_met >= self.n_folds)
        self.permitted: Mask = keep < n_offered
        for slot in np.flatnonzero(keep < len(leaders)).tolist():
            self.permitted[slot] = proposals.permits(self._designs[slot])
        self._barred |= ~self.permitted
        if earlier := waiting[:-MOST_PENDING]:
            is_earlier = np.isin(point_keys(self._active), point_keys(space.encode(earlier)))
            self._barred |= is_earlier & ~self._known
        slots = {key: slot for slot, key in enumerate(point_keys(self._active).tolist())}
        self.waiting = [slots[key] for key in point_keys(running).tolist()]

    def params(self, slot: int) -> Params:
        """Return a slot's design."""
        return self._designs.get(slot) or self._proposals.design(self._points[slot])

    def active_params(self, slot: int) -> Params:
        """Return it without the parameters that would not be asked for."""
        return self._designs.get(slot) or self._proposals.design(self._active[slot])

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
        n_met = self.n_met + np.bincount(
            [run.slot for run in finished + pending], minlength=len(known)
        )
        barred |= n_met >= ledgers[0].most_runs
        seed = len(started) // block_size
        return Progress(finished + pending, seed, drawn, known, barred, n_pending, n_met)

    def _is_as_planned(self, slot: int, params: Params) -> bool:
        """Tell whether a run had a slot's values, but for the rounding of a computed range."""
        if agree(planned := self.params(slot), params):
            return True
        return not (
            np.abs(np.diff(self.surrogate.space.encode([planned, params]), axis=0)) > 1e-5
        ).any()
