"""Judges designs by joint draws from a model of all the results, which discounts a lucky value."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from optuna_budget.allocation import Floats, Ints
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.surrogate import Surrogate
from optuna_budget.selection.by_replication import Replications
from optuna_budget.selection.caveats import constraint_caveats, model_caveats
from optuna_budget.selection.feasibility import feasibility_caveats, is_narrow
from optuna_budget.selection.front import FrontJudge
from optuna_budget.selection.own_runs import steady
from optuna_budget.selection.records import Estimate, Verdict, centre
from optuna_budget.space.dimensions import Space

_MOST_JUDGED = 500  # Most designs that are judged, best first. The rest are far behind.


def close_look(
    ledgers: Sequence[Ledger], space: Space, since: int = 0, with_features: bool = True
) -> Surrogate:
    """Return a freshly fitted model of the trials from `since` on."""
    results = np.flatnonzero(np.array(ledgers[0].tickets) >= since)
    model = Surrogate(ledgers, space, results, {}, [], with_features)
    if all(objective.quantity.fits_all for objective in model.objectives):
        return model
    # The fit used a subset of the rows. Refit with a subset centred on the best designs.
    luckiest = np.where(model.finished, np.array(ledgers[0].losses)[results], np.inf).argmin()
    centres = [*_best_first(model, model.modelled)[:3].tolist(), int(model.owners[luckiest])]
    return Surrogate(ledgers, space, results, {}, centres, with_features)


def _best_first(model: Surrogate, designs: Ints) -> Ints:
    """Order designs by the likeliest model: the feasible first, then by how many dominate each."""
    losses = model.design_losses(designs)
    n_ahead = [(losses <= row).all(axis=1).sum() for row in losses]
    flaws = ~model.in_range[designs], model.violations(model.points[designs], designs)
    return designs[np.lexsort((n_ahead, *flaws))]


class Modelled(FrontJudge):
    """Judges designs by a model. Every figure summarises joint draws of the true means."""

    def __init__(
        self,
        ledgers: Sequence[Ledger],
        space: Space,
        since: int = 0,
        among: Sequence[int] | None = None,
        *,
        also: Sequence[int] = (),
        quick: bool = False,
    ) -> None:
        """Judge the designs `among`, or all, on the trials from `since` on.

        The designs `also` get draws too. `quick` keeps to the likeliest hyperparameters.
        """
        self._ledgers, self._since = ledgers, since
        self.model = model = close_look(ledgers, space, since)
        finished = np.unique(model.owners[model.finished])
        self._finished = finished if among is None else np.intersect1d(finished, among)
        designs = np.array(steady(ledgers[0], self._finished.tolist()), dtype=np.intp)
        leading = _best_first(model, np.intersect1d(designs, model.modelled))[:_MOST_JUDGED]
        leading = leading if len(leading) else designs[-_MOST_JUDGED:]
        self.designs = np.sort(leading)
        if not quick:
            model.sample_settings()
        drawn, size = (
            np.append(self.designs, np.setdiff1d(also, self.designs)).astype(np.intp),
            len(leading),
        )
        draws, limits = model.draws(model.points[drawn], drawn, np.random.default_rng(0))
        self._draws_of = dict(zip(drawn.tolist(), draws[..., 0].T, strict=True))
        self._limits_of = dict(zip(drawn.tolist(), limits.swapaxes(0, 1), strict=True))
        self.draws, limits = draws[:, :size], limits[:, :size]

        self.means = centre(self.draws)
        self.feasible_draws = limits.max(axis=2, initial=0) <= 0
        scales = np.array([limit.scale for limit in model.constraints.values()])
        self.violations = (centre(limits).clip(0) / scales).sum(axis=1)
        # A design ranks later if it is barely feasible, or too often gives no value.
        self.narrow = is_narrow((limits <= 0).mean(axis=0))
        self.narrow |= model.excess_failures(model.points[self.designs]) > 0
        self.outside = ~model.in_range[self.designs]
        self._order = np.lexsort((self.means[:, 0], self.narrow, self.outside, self.violations))

    def leaders(self, m: int) -> list[int]:
        """Return the best `m` designs, feasible ones first."""
        return self.designs[self._order[:m]].tolist()

    def best_of_all(self) -> int:
        """Return the design that would lead if ranges played no part."""
        return int(self.designs[np.lexsort((self.means[:, 0], self.narrow, self.violations))[0]])

    def verdicts(self, m: int, confidence: float) -> list[Verdict]:
        """Return the best `m` designs' figures. Designs that only ever blew up fill any gaps."""
        found = [self.verdicts_of(row, confidence)[0] for row in self._order[:m].tolist()]
        ordinary = self.model.owners[self.model.objectives[0].ordinary]
        ledger, blown = self._ledgers[0], np.setdiff1d(self._finished, ordinary).tolist()
        if blown and sum(verdict.feasible for verdict in found) < m:
            found += Replications(ledger, blown, np.array(ledger.tickets) >= self._since).verdicts(
                m, confidence
            )
        return sorted(found, key=lambda verdict: not verdict.feasible)[:m]

    def verdicts_of(self, row: int, confidence: float) -> list[Verdict]:
        """Return what is known of one design, per objective."""
        model, design = self.model, int(self.designs[row])
        results = tuple(model.results[model.finished & (model.owners == design)].tolist())
        limits = self.limits(design, confidence)
        losses = (Estimate.of(draws, confidence) for draws in self.draws[:, row].T)
        caveats = (model_caveats(objective, model.points, design) for objective in model.objectives)
        is_feasible = not self.violations[row]
        warning = feasibility_caveats(limits) + self._constraint_caveats
        return [
            Verdict(design, results, "model", loss, limits, is_feasible, remarks + warning)
            for loss, remarks in zip(losses, caveats, strict=True)
        ]

    @cached_property
    def _constraint_caveats(self) -> tuple[str, ...]:
        """The caveats on the constraints' models, which are the same for every design."""
        return constraint_caveats(self.model.constraints.values())

    def knows(self, design: int) -> bool:
        """Tell whether a design has draws."""
        return design in self._draws_of

    def estimate(self, design: int, confidence: float) -> Estimate:
        """Return one design's loss."""
        return Estimate.of(self._draws_of[design], confidence)

    def limits(self, design: int, confidence: float) -> dict[str, Estimate]:
        """Return one design's constraints."""
        return {
            name: Estimate.of(self._limits_of[design][:, column], confidence)
            for column, (name, limit) in enumerate(self.model.constraints.items())
            if limit.is_set[design]
        }

    def gain(self, design: int, baseline: int, confidence: float) -> Estimate:
        """Return by how much a design's loss is below a baseline's."""
        return Estimate.of(self._draws_of[baseline] - self._draws_of[design], confidence)

    def probability_correct(self, m: int, indifference: float) -> float:
        """Return the share of draws in which the top `m` are right, and in the right order."""
        order = self._order[~self.outside[self._order] | self.outside.all()]
        losses: Floats = self.draws[:, order, 0]
        feasible = self.feasible_draws[:, order]
        size = min(m, int((self.violations[order] == 0).sum()))
        if not size:  # The claim is then that there is no feasible design.
            return float(np.mean(~feasible.any(axis=1)))
        rest = np.where(feasible[:, size:], losses[:, size:] if size == m else -np.inf, np.inf)
        chain = np.column_stack([losses[:, :size], rest.min(axis=1, initial=np.inf)])
        in_order = (chain[:, :-1] <= chain[:, 1:] + indifference).all(axis=1)
        return float(np.mean(in_order & feasible[:, :size].all(axis=1)))
