"""What every judge gives: the designs' order and figures, on any number of objectives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.selection.caveats import Caveat, Kind
from optuna_budget.selection.estimates import Estimate
from optuna_budget.selection.feasibility import is_unsure, looks_feasible, probability_feasible
from optuna_budget.selection.fit_caveats import hides_its_noise
from optuna_budget.selection.own_runs import mostly_fail
from optuna_budget.space.dimensions import Dimension, ranges_broken


class Verdict(NamedTuple):
    """What is known of one design."""

    design: int  # In the ledger; -1 if it has not run.
    results: tuple[int, ...]  # The ledger's indices of the design's runs that were used.
    basis: str
    losses: tuple[Estimate, ...]  # One per objective.
    constraints: dict[str, Estimate]
    feasible: bool  # No constraint's estimated mean is above 0.
    caveats: tuple[Caveat, ...]


class Terms(NamedTuple):
    """What a design must meet to be preferred."""

    ranges: Sequence[Dimension] = ()
    confidence: float = 0.95  # Of keeping the constraints. It is also the level of the intervals.
    complete: Sequence[int] = ()  # The designs that have met all the folds.


_WILD = 5  # A value is wild if it leads by so many times the range of nine tenths of the others.


class Judge(ABC):
    """Compares designs. Arrays have a row per entry of `designs`."""

    basis: str  # "replications" or "model".
    means: Floats  # Of the losses, a column per objective.
    violations: Floats  # The total excess of the mean constraints; 0 if feasible.
    chances: Floats  # Of keeping all the constraints.
    failing: Mask  # Too often without a value.
    counts: Ints  # Each design's runs.
    lacks_constraints = False  # Whether the latest runs do, so that earlier values stand in.
    has_errors = True  # Whether the data can say how far off the means are.

    def __init__(self, ledgers: Sequence[Ledger], designs: Ints, terms: Terms, also: Ints) -> None:
        """The designs in `also` have figures, but are not ranked."""
        self.ledgers, self.ledger, self.designs = ledgers, ledgers[0], designs
        self._rows = {design: row for row, design in enumerate(designs.tolist())}
        self._terms, ranges, self.confidence = terms, terms.ranges, terms.confidence
        self.partial: Mask = ~np.isin(designs, terms.complete)
        self.ranked: Mask = ~np.isin(designs, also)
        broken = (ranges_broken(self.ledger.designs[design], ranges) for design in self._rows)
        self.outside: Mask = np.array(list(map(bool, broken)), dtype=bool)

    @property
    @abstractmethod
    def draws(self) -> tuple[Floats, Mask]:
        """The true mean losses by draw, row and objective; and feasibility by draw and row."""

    @property
    @abstractmethod
    def drift(self) -> Caveat | None:
        """The caveat that an objective or a constraint has changed over time, if one has."""

    @abstractmethod
    def losses(self, design: int, confidence: float) -> tuple[Estimate, ...]:
        """Return a design's loss on each objective."""

    @abstractmethod
    def limits(self, design: int, confidence: float) -> dict[str, Estimate]:
        """Return a design's constraints."""

    @abstractmethod
    def gain(self, design: int, baseline: int, confidence: float) -> Estimate:
        """Return by how much a design's first loss is below a baseline's."""

    @abstractmethod
    def _results(self, design: int) -> list[int]:
        """Return the design's own runs behind its figures."""

    @abstractmethod
    def _caveats(self, design: int) -> list[Caveat]:
        """Return the caveats that only this kind of judge has."""

    def knows(self, design: int) -> bool:
        """Tell whether a design has figures."""
        return design in self._rows

    @cached_property
    def risky(self) -> Mask:
        """Which designs fail too often, or are not sure enough of the constraints."""
        eligible = self.ranked & ~self.failing & ~self.outside
        return self.failing | is_unsure(self.chances, eligible, self.confidence)

    def order(self, *, in_range: bool = True, safe: bool = True) -> Ints:
        """Return the ranked rows by the first objective: feasible, in range and safe ones first."""
        flaws = self.partial & safe, self.risky & safe, self.outside & in_range, self.violations
        order = np.lexsort((self.means[:, 0], *flaws))
        return order[self.ranked[order]]

    def leaders(self, m: int) -> list[int]:
        """Return the best `m` designs by the first objective."""
        return self.designs[self.order()[:m]].tolist()

    def probability_correct(self, m: int, indifference: float) -> float:
        """Return the approximate chance that the top `m` are right, and in the right order."""
        order = self.order()
        order = order[~self.outside[order] | self.outside[order].all()]
        losses, feasible = self.draws[0][:, order, 0], self.draws[1][:, order]
        size = min(m, int((self.violations[order] == 0).sum()))
        if not size:  # The claim is then that there is no feasible design.
            return float(np.mean(~feasible.any(axis=1)))
        rest = np.where(feasible[:, size:], losses[:, size:] if size == m else -np.inf, np.inf)
        chain = np.column_stack([losses[:, :size], rest.min(axis=1, initial=np.inf)])
        in_order = (chain[:, :-1] <= chain[:, 1:] + indifference).all(axis=1)
        return float(np.mean(in_order & feasible[:, :size].all(axis=1)))

    def verdicts(self, m: int) -> list[Verdict]:
        """Return the verdicts on `leaders`."""
        return [self.verdict(design) for design in self.leaders(m)]

    def passed_over(self, verdict: Verdict) -> list[Caveat]:
        """Return a caveat if a design that looks feasible and better ranks later for its risk."""
        if not (verdict.feasible and self.knows(verdict.design)):
            return []
        boldest, loss = self.order(safe=False)[0], verdict.losses[0]
        gain = float(loss.mean - self.means[boldest, 0])
        if self.failing[boldest]:
            return [Caveat(Kind.FAILS_OFTEN)] if gain > 0 else []
        facts = self.ledger.designs[self.designs[boldest]], gain, self.chances[boldest]
        return [Caveat(Kind.BOLDER, facts)] if self.risky[boldest] and gain > loss.stderr else []

    def verdict(self, design: int) -> Verdict:
        """Return a design's figures, with every caveat on them."""
        ledger, caveats, confidence = self.ledger, [], self.confidence
        losses, limits = self.losses(design, confidence), self.limits(design, confidence)
        if not looks_feasible(limits):
            caveats.append(Caveat(Kind.NONE_FEASIBLE))
        elif (chance := probability_feasible(limits)) < confidence:
            is_any_safe = (self.chances[self.ranked & ~self.risky] >= confidence).any()
            kind = Kind.MAY_BE_INFEASIBLE if is_any_safe else Kind.NONE_SAFE
            caveats.append(Caveat(kind, (chance, confidence)))
        if count := ledger.n_infinite(design):
            caveats.append(Caveat(Kind.INFINITE_RUNS, (count,)))
        if mostly_fail(ledger, ledger.results_of[design]):
            caveats.append(Caveat(Kind.FAILED_RUNS))
        caveats += self._wild_value
        if self.drift:
            caveats.append(self.drift)
        caveats += self._caveats(design)
        if ledger.n_instances > 1 == len({run.seed for run in ledger.runs}):
            caveats.append(Caveat(Kind.ONE_INSTANCE))
        if self._hides_its_noise:
            caveats.append(Caveat(Kind.FIXED_SEED))
        if any(math.isinf(loss.stderr) for loss in losses):
            caveats.append(Caveat(Kind.NO_INTERVAL))
        caveats += self.out_of_range(design)
        results, feasible = tuple(self._results(design)), looks_feasible(limits)
        return Verdict(design, results, self.basis, losses, limits, feasible, tuple(caveats))

    def out_of_range(self, design: int, kind: Kind = Kind.OUTSIDE) -> list[Caveat]:
        """Return a caveat for each of a design's values outside today's ranges."""
        params = self.ledger.designs[design]
        return [
            Caveat(kind, (d.name, params[d.name], d.choices or (d.low, d.high)))
            for d in ranges_broken(params, self._terms.ranges)
        ]

    @cached_property
    def _hides_its_noise(self) -> bool:
        # One exact objective beside a noisy one is common, and does not suggest a fixed seed.
        return all(map(hides_its_noise, self.ledgers))

    @cached_property
    def _wild_value(self) -> list[Caveat]:
        """A caveat if a repeated design has one loss that lies far below all others."""
        ledger = self.ledger
        if len(whole := np.flatnonzero(ledger.reports().whole)) < 6:
            return []
        losses = np.array(ledger.losses)[whole]
        (lowest, second), result = np.sort(losses)[:2], whole[losses.argmin()]
        is_wild = 0 < _WILD * (np.quantile(losses, 0.9) - second) < second - lowest
        is_wild &= len(ledger.results_of[ledger.design_ids[result]]) > 1
        return [Caveat(Kind.WILD_VALUE, (ledger.tickets[result],))] if is_wild else []
