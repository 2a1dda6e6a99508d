"""Judges designs by their own means."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from optuna_budget._arrays import Floats, Mask
from optuna_budget._streams import stream
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.posterior import MOST_CELLS
from optuna_budget.model.quantity import N_DRAWS
from optuna_budget.selection.caveats import Caveat, Kind
from optuna_budget.selection.confirmed_limits import ConfirmedLimits
from optuna_budget.selection.estimates import Estimate
from optuna_budget.selection.feasibility import probability_feasible
from optuna_budget.selection.judge import Judge, Terms
from optuna_budget.selection.own_means import OwnMeans
from optuna_budget.selection.own_runs import OwnRuns, has_drifted

_FEWEST_DRAWS = 200  # Joint draws, however many designs there are.


class Replicated(Judge):
    """Judges designs on their own values, and on what they share with others under one seed."""

    basis = "replications"

    def __init__(
        self,
        ledgers: Sequence[Ledger],
        results: Mapping[int, Sequence[int]],
        terms: Terms,
        counted: Mask | None = None,
        also: Sequence[int] = (),
        *,
        is_confirmation: bool = False,
    ) -> None:
        """Take each design's results, and use the `counted` ones, or all.

        In a confirmation, the intervals allow for rare runs that a design has not had.
        """
        self._runs = runs = OwnRuns(ledgers[0], results, counted)
        super().__init__(ledgers, runs.designs, terms, np.array(also, dtype=np.intp))
        self._objectives = [
            OwnMeans(ledger, runs, is_confirmation, len(ledgers) > 1) for ledger in ledgers
        ]
        self._first = first = self._objectives[0]  # It also speaks for the constraints.
        self.means = np.column_stack([each.means[:, 0] for each in self._objectives])
        self.violations = first.means[:, 1:].clip(0).sum(axis=1)
        self.has_errors = all(each.freedom[:, 0].all() for each in self._objectives)
        self.failing, self.counts = runs.failing, np.array(list(map(len, runs.counted)))
        self.lacks_constraints = runs.lacks_constraints
        limits = (self.limits(design, self.confidence) for design in self._rows)
        self.chances = np.array(list(map(probability_feasible, limits)))

    @property
    def confirmed(self) -> ConfirmedLimits:
        """A confirmation's figures on the constraints."""
        return self._first.confirmed

    @cached_property
    def draws(self) -> tuple[Floats, Mask]:
        size = int(np.clip(MOST_CELLS // len(self.designs), _FEWEST_DRAWS, N_DRAWS))
        rng = stream(0)
        draws = [each.draws(rng, size) for each in self._objectives]
        feasible = draws[0][..., 1:].max(axis=2, initial=0) <= 0
        return np.stack([each[..., 0] for each in draws], -1), feasible

    @cached_property
    def drift(self) -> Caveat | None:
        is_found = any(has_drifted(ledger, self._runs.counted) for ledger in self.ledgers)
        return Caveat(Kind.DRIFT) if is_found else None

    def losses(self, design: int, confidence: float) -> tuple[Estimate, ...]:
        return tuple(each.loss(self._rows[design], confidence) for each in self._objectives)

    def limits(self, design: int, confidence: float) -> dict[str, Estimate]:
        return self._first.limits(self._rows[design], confidence)

    def gain(self, design: int, baseline: int, confidence: float) -> Estimate:
        return self._first.gain(self._rows[design], self._rows[baseline], confidence)

    def probability_correct(self, m: int, indifference: float) -> float:
        # The formula is for the order of the means alone.
        if (self.order()[:m] != self.order(safe=False)[:m]).any():
            return super().probability_correct(m, indifference) if self.has_errors else math.nan
        inside = self.ranked & ~self.outside
        rows = np.flatnonzero(inside if inside.any() else self.ranked)
        return self._first.probability_correct(rows, m, indifference)

    def _results(self, design: int) -> list[int]:
        results = self._runs.counted[self._rows[design]]
        return [result for result in results if math.isfinite(self.ledger.losses[result])]

    def _caveats(self, design: int) -> list[Caveat]:
        caveats, ledger, results = [], self.ledger, self._results(design)
        if self.lacks_constraints:
            caveats.append(Caveat(Kind.LOST_CONSTRAINT))
        cut_short = ledger.reports().cut_short
        if len(results) > 1:  # Then only its own runs matter, from the first that counts.
            cut_short = cut_short[
                [each for each in ledger.results_of[design] if each >= results[0]]
            ]
        if cut_short.any() and not ledger.exact:
            caveats.append(Caveat(Kind.SURVIVORS))
        return caveats
