"""Judges designs by joint draws from a model of all the results, which discounts a lucky value."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from optuna_budget._arrays import Floats, Mask
from optuna_budget._streams import stream
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model import diagnostics
from optuna_budget.model.surrogate import Surrogate, best_first
from optuna_budget.selection.by_replication import Replicated
from optuna_budget.selection.caveats import Caveat, Kind
from optuna_budget.selection.estimates import Estimate, centre
from optuna_budget.selection.fit_caveats import fit_caveats, run_caveats
from optuna_budget.selection.judge import Judge, Terms, Verdict
from optuna_budget.selection.own_runs import mostly_finite

_MOST_JUDGED = 500  # Most designs that are judged, best first. The rest are far behind.


class Modelled(Judge):
    """Judges designs by a model. Every figure summarises joint draws of the true means."""

    basis = "model"

    def __init__(
        self,
        ledgers: Sequence[Ledger],
        model: Surrogate,
        among: Collection[int],
        terms: Terms,
        also: Sequence[int] = (),
    ) -> None:
        """Rank those of the designs `among` that have finished a run in the model."""
        self.model = model
        self._finished = np.intersect1d(model.owners[model.finished], list(among))
        designs = np.array(mostly_finite(ledgers[0], self._finished.tolist()), dtype=np.intp)
        leading = best_first(model, np.intersect1d(designs, model.modelled))[:_MOST_JUDGED]
        leading = np.sort(leading if len(leading) else designs[-_MOST_JUDGED:])
        others = np.setdiff1d(also, leading).astype(np.intp)
        super().__init__(ledgers, np.append(leading, others), terms, others)

        points = model.points[self.designs]
        self._losses, self._limits = model.draws(points, self.designs, stream(0))
        self.means = centre(self._losses)
        scales = np.array([limit.scale for limit in model.constraints.values()])
        self.violations = (centre(self._limits).clip(0) / scales).sum(axis=1)
        self.chances = (self._limits <= 0).mean(axis=0).prod(axis=1)
        self.counts = np.bincount(model.owners)[self.designs]
        self.failing = model.excess_failures(points, self.designs) > 0

    @cached_property
    def draws(self) -> tuple[Floats, Mask]:
        return self._losses, self._limits.max(axis=2, initial=0) <= 0

    def can_be_shown_safe(self, n_runs: float) -> Mask:
        """Tell, by draw and row, whether so many runs would show a design to be feasible."""
        points, errors = self.model.points[self.designs], ndtri(self.confidence) / n_runs**0.5
        bars = [limit.bars(points, errors) for limit in self.model.constraints.values()]
        return (self._limits - np.reshape(bars, (-1, len(points))).T).max(axis=2, initial=0) <= 0

    @cached_property
    def drift(self) -> Caveat | None:
        model = self.model
        noisy = [o.quantity for o in model.objectives if o.quantity.probability_exact < 0.5]
        noisy += [limit.quantity for limit in model.constraints.values() if not limit.is_exact]
        drifted = [each.posterior for each in noisy if diagnostics.has_drifted(each.posterior)]
        if any(map(diagnostics.has_jumped_after_added, drifted)):
            return Caveat(Kind.DRIFT_AFTER_ADDED)
        return Caveat(Kind.DRIFT) if drifted else None

    def verdicts(self, m: int) -> list[Verdict]:
        """Return the best `m` designs' figures. Designs that only ever blew up fill any gaps."""
        found, model = super().verdicts(m), self.model
        blown = np.setdiff1d(self._finished, model.owners[model.objectives[0].ordinary])
        blown = np.setdiff1d(blown, [verdict.design for verdict in found]).tolist()
        if blown and sum(verdict.feasible for verdict in found) < m:
            runs = {design: self.ledger.results_of[design] for design in blown}
            counted = np.isin(np.arange(len(self.ledger)), model.results)
            found += Replicated(self.ledgers, runs, self._terms, counted).verdicts(m)
        return sorted(found, key=lambda verdict: not verdict.feasible)[:m]

    def passed_over(self, verdict: Verdict) -> list[Caveat]:
        """Also name the luckiest design, unless a repeat, a seed or an error shows noise."""
        ledger, caveats = self.ledger, super().passed_over(verdict)
        is_declared = any(run.seed is not None or run.stderr > 0 for run in ledger.runs)
        if is_declared or np.bincount(self.model.owners, self.model.finished).max() > 1:
            return caveats
        for result in ledger.luckiest([d for d in self._finished if not self.out_of_range(d)]):
            if ledger.losses[result] < min(ledger.losses[own] for own in verdict.results):
                params = ledger.designs[ledger.design_ids[result]]
                caveats.append(Caveat(Kind.LUCKIEST, (ledger.tickets[result], params)))
        return caveats

    def losses(self, design: int, confidence: float) -> tuple[Estimate, ...]:
        return tuple(Estimate.of(own, confidence) for own in self._losses[:, self._rows[design]].T)

    def limits(self, design: int, confidence: float) -> dict[str, Estimate]:
        return {
            name: Estimate.of(self._limits[:, self._rows[design], column], confidence)
            for column, (name, limit) in enumerate(self.model.constraints.items())
            if limit.is_set[design]
        }

    def gain(self, design: int, baseline: int, confidence: float) -> Estimate:
        ours, theirs = (self._losses[:, self._rows[each], 0] for each in (design, baseline))
        return Estimate.of(theirs - ours, confidence)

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
