"""Judges designs by joint draws from a model of all the results, which discounts a lucky value."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from optuna_budget._arrays import Floats, Mask
from optuna_budget._streams import stream
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model import diagnostics
from optuna_budget.model.surrogate import Surrogate, best_first
from optuna_budget.selection.by_replication import Replicated
from optuna_budget.selection.caveats import Caveat, Kind
from optuna_budget.selection.estimates import Estimate, centre
from optuna_budget.selection.feasibility import is_risky
from optuna_budget.selection.fit_caveats import fit_caveats, run_caveats
from optuna_budget.selection.judge import Judge, Verdict
from optuna_budget.selection.own_runs import mostly_finite
from optuna_budget.selection.rare_runs import modelled_estimate
from optuna_budget.space.dimensions import Dimension

_MOST_JUDGED = 500  # Most designs that are judged, best first. The rest are far behind.


class Modelled(Judge):
    """Judges designs by a model. Every figure summarises joint draws of the true means."""

    basis = "model"

    def __init__(
        self,
        ledgers: Sequence[Ledger],
        model: Surrogate,
        among: Collection[int],
        ranges: Sequence[Dimension],
        also: Sequence[int] = (),
    ) -> None:
        """Rank those of the designs `among` that have finished a run in the model."""
        self.model = model
        self._finished = np.intersect1d(model.owners[model.finished], list(among))
        designs = np.array(mostly_finite(ledgers[0], self._finished.tolist()), dtype=np.intp)
        leading = best_first(model, np.intersect1d(designs, model.modelled))[:_MOST_JUDGED]
        leading = np.sort(leading if len(leading) else designs[-_MOST_JUDGED:])
        others = np.setdiff1d(also, leading).astype(np.intp)
        super().__init__(ledgers, np.append(leading, others), ranges, others)

        points = model.points[self.designs]
        self._losses, self._limits = model.draws(points, self.designs, stream(0))
        self.means = centre(self._losses)
        scales = np.array([limit.scale for limit in model.constraints.values()])
        self.violations = (centre(self._limits).clip(0) / scales).sum(axis=1)
        failing = model.excess_failures(points, self.designs) > 0
        self.risky = failing | is_risky((self._limits <= 0).mean(axis=0), self.ranked)
        # A margin from a constraint's edge is the rule, and needs no remark.
        self.doubted = failing & (self.violations == 0)

    @cached_property
    def draws(self) -> tuple[Floats, Mask]:
        return self._losses, self._limits.max(axis=2, initial=0) <= 0

    @cached_property
    def drift(self) -> Caveat | None:
        model = self.model
        noisy = [o.quantity for o in model.objectives if o.quantity.probability_exact < 0.5]
        noisy += [limit.quantity for limit in model.constraints.values() if not limit.is_exact]
        drifted = [each.posterior for each in noisy if diagnostics.has_drifted(each.posterior)]
        if any(map(diagnostics.has_jumped_after_added, drifted)):
            return Caveat(Kind.DRIFT_AFTER_ADDED)
        return Caveat(Kind.DRIFT) if drifted else None

    def verdicts(self, m: int, confidence: float) -> list[Verdict]:
        """Return the best `m` designs' figures. Designs that only ever blew up fill any gaps."""
        found, model = super().verdicts(m, confidence), self.model
        blown = np.setdiff1d(self._finished, model.owners[model.objectives[0].ordinary])
        blown = np.setdiff1d(blown, [verdict.design for verdict in found]).tolist()
        if blown and sum(verdict.feasible for verdict in found) < m:
            runs = {design: self.ledger.results_of[design] for design in blown}
            counted = np.isin(np.arange(len(self.ledger)), model.results)
            found += Replicated(self.ledgers, runs, self._ranges, counted).verdicts(m, confidence)
        return sorted(found, key=lambda verdict: not verdict.feasible)[:m]

    def losses(self, design: int, confidence: float) -> tuple[Estimate, ...]:
        point, n_runs = self.model.points[design], len(self._results(design))
        pairs = zip(self._losses[:, self._rows[design]].T, self.model.objectives, strict=True)
        return tuple(
            modelled_estimate(draws, objective.quantity.posterior, point, n_runs, confidence)
            for draws, objective in pairs
        )

    def limits(self, design: int, confidence: float) -> dict[str, Estimate]:
        return {
            name: Estimate.of(self._limits[:, self._rows[design], column], confidence)
            for column, (name, limit) in enumerate(self.model.constraints.items())
            if limit.is_set[design]
        }

    def gain(self, design: int, baseline: int, confidence: float) -> Estimate:
        ours, theirs = (self._losses[:, self._rows[each], 0] for each in (design, baseline))
        return Estimate.of(theirs - ours, confidence)

    def probability_correct(self, m: int, indifference: float) -> float:
        order = self.order()
        order = order[~self.outside[order] | self.outside[order].all()]
        losses, feasible = self._losses[:, order, 0], self.draws[1][:, order]
        size = min(m, int((self.violations[order] == 0).sum()))
        if not size:  # The claim is then that there is no feasible design.
            return float(np.mean(~feasible.any(axis=1)))
        rest = np.where(feasible[:, size:], losses[:, size:] if size == m else -np.inf, np.inf)
        chain = np.column_stack([losses[:, :size], rest.min(axis=1, initial=np.inf)])
        in_order = (chain[:, :-1] <= chain[:, 1:] + indifference).all(axis=1)
        return float(np.mean(in_order & feasible[:, :size].all(axis=1)))

    def _results(self, design: int) -> list[int]:
        model = self.model
        return model.results[model.finished & (model.owners == design)].tolist()

    def _caveats(self, design: int) -> list[Caveat]:
        caveats = []
        for objective in self.model.objectives:
            if not self.drift:  # A drift also spoils the fit.
                caveats += fit_caveats(objective, design)
            caveats += run_caveats(objective, self.model.points[design])
        return caveats
