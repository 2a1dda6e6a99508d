"""What every judge gives: the designs' order and figures, on any number of objectives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.selection.caveats import Caveat, Kind
from optuna_budget.selection.estimates import Estimate
from optuna_budget.selection.feasibility import is_doubtful, looks_feasible
from optuna_budget.selection.fit_caveats import hides_its_noise
from optuna_budget.selection.own_runs import mostly_fail
from optuna_budget.space.dimensions import Dimension, ranges_broken


@dataclass(frozen=True)
class Verdict:
    """What is known of one design."""

    design: int
    results: tuple[int, ...]  # The ledger's indices of the design's runs that were used.
    basis: str
    losses: tuple[Estimate, ...]  # One per objective.
    constraints: dict[str, Estimate]
    feasible: bool  # No constraint's estimated mean is above 0.
    caveats: tuple[Caveat, ...]


_WILD = 5  # A value is wild if it leads by so many times the range of nine tenths of the others.


class Judge(ABC):
    """Compares designs. Arrays have a row per entry of `designs`."""

    basis: str  # "replications" or "model".
    means: Floats  # Of the losses, a column per objective.
    violations: Floats  # The total excess of the mean constraints; 0 if feasible.
    risky: Mask  # Much less surely feasible than the surest design, or too often without a value.
    doubted: Mask  # Ranked later for a risk, though the reader might have chosen it.
    has_errors = True  # Whether the data can say how far off the means are.

    def __init__(
        self, ledgers: Sequence[Ledger], designs: Ints, ranges: Sequence[Dimension], also: Ints
    ) -> None:
        """Prefer the designs within `ranges`. Those in `also` have figures, but are not ranked."""
        self.ledgers, self.ledger, self.designs = ledgers, ledgers[0], designs
        self._rows = {design: row for row, design in enumerate(designs.tolist())}
        self._ranges = ranges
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
    def probability_correct(self, m: int, indifference: float) -> float:
        """Return the approximate chance that the top `m` are right, and in the right order."""

    @abstractmethod
    def _results(self, design: int) -> list[int]:
        """Return the design's own runs behind its figures."""

    @abstractmethod
    def _caveats(self, design: int) -> list[Caveat]:
        """Return the caveats that only this kind of judge has."""

    def knows(self, design: int) -> bool:
        """Tell whether a design has figures."""
        return design in self._rows

    def order(self, *, in_range: bool = True, safe: bool = True) -> Ints:
        """Return the ranked rows by the first objective: feasible, in range and safe ones first."""
        flaws = self.risky & safe, self.outside & in_range, self.violations
        order = np.lexsort((self.means[:, 0], *flaws))
        return order[self.ranked[order]]

    def leaders(self, m: int) -> list[int]:
        """Return the best `m` designs by the first objective."""
        return self.designs[self.order()[:m]].tolist()

    def verdicts(self, m: int, confidence: float) -> list[Verdict]:
        """Return the verdicts on `leaders`. Each says if a better-looking design ranks later."""
        order, found = self.order(), []
        for place, row in enumerate(order[:m].tolist()):
            later = order[place + 1 :]
            rivals = later[self.doubted[later] & ~self.outside[later]]
            is_second = not self.violations[row] and any(self.means[rivals, 0] < self.means[row, 0])
            remarks = [Caveat(Kind.TOO_RISKY)] if is_second else []
            found.append(self.verdict(int(self.designs[row]), confidence, *remarks))
        return found

    def verdict(self, design: int, confidence: float, *remarks: Caveat) -> Verdict:
        """Return a design's figures, with every caveat on them."""
        ledger, caveats = self.ledger, []
        losses, limits = self.losses(design, confidence), self.limits(design, confidence)
        if not looks_feasible(limits):
            caveats.append(Caveat(Kind.NONE_FEASIBLE))
        if count := ledger.n_infinite(design):
            caveats.append(Caveat(Kind.INFINITE_RUNS, (count,)))
        if mostly_fail(ledger, ledger.results_of[design]):
            caveats.append(Caveat(Kind.FAILED_RUNS))
        caveats += _wild_value(ledger, design)
        if self.drift:
            caveats.append(self.drift)
        caveats += self._caveats(design)
        if is_doubtful(limits):
            caveats.append(Caveat(Kind.MAY_BE_INFEASIBLE))
        if self._hides_its_noise:
            caveats.append(Caveat(Kind.FIXED_SEED))
        if any(math.isinf(loss.stderr) for loss in losses):
            caveats.append(Caveat(Kind.NO_INTERVAL))
        caveats += [*self.out_of_range(design), *remarks]
        results, feasible = tuple(self._results(design)), looks_feasible(limits)
        return Verdict(design, results, self.basis, losses, limits, feasible, tuple(caveats))

    def out_of_range(self, design: int, kind: Kind = Kind.OUTSIDE) -> list[Caveat]:
        """Return a caveat for each of a design's values outside today's ranges."""
        params = self.ledger.designs[design]
        return [
            Caveat(kind, (d.name, params[d.name], d.choices or (d.low, d.high)))
            for d in ranges_broken(params, self._ranges)
        ]

    @cached_property
    def _hides_its_noise(self) -> bool:
        # One exact objective beside a noisy one is common, and does not suggest a fixed seed.
        return all(map(hides_its_noise, self.ledgers))


def _wild_value(ledger: Ledger, design: int) -> list[Caveat]:
    """Return a caveat if a repeated design has one loss that lies far below all others."""
    whole = np.flatnonzero(ledger.reports().whole)
    if len(ledger.results_of[design]) < 2 or len(whole) < 6:
        return []
    losses = np.array(ledger.losses)[whole]
    (lowest, second), result = np.sort(losses)[:2], whole[losses.argmin()]
    is_wild = 0 < _WILD * (np.quantile(losses, 0.9) - second) < second - lowest
    is_own = ledger.design_ids[result] == design
    return [Caveat(Kind.WILD_VALUE, (ledger.tickets[result],))] if is_wild and is_own else []
