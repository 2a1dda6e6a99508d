"""Judges designs by their own means."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import stdtr, stdtrit

from optuna_budget.allocation import Floats, Ints, Mask
from optuna_budget.allocation.ranking import order_designs, probability_correct, ranking_risks
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.evidence.samples import Samples
from optuna_budget.selection.caveats import DRIFT, LOST_CONSTRAINT, TOO_RISKY
from optuna_budget.selection.feasibility import (
    feasibility_caveats,
    is_narrow,
    looks_feasible,
    may_be_feasible,
)
from optuna_budget.selection.own_runs import carried_constraints, has_drifted, mostly_fail, steady
from optuna_budget.selection.rare_runs import allow_for_rare_runs
from optuna_budget.selection.records import Estimate, Verdict
from optuna_budget.selection.skew import Skew
from optuna_budget.space.dimensions import Dimension, Params

WELL_REPLICATED = 5  # Runs from which a design's own variance is trusted.
_CLOSE = 2.0  # Standard errors of a difference, within which two designs could have swapped.


class Replications:
    """Judges designs on their own values, and on what they share with others under one seed."""

    def __init__(
        self,
        ledger: Ledger,
        designs: Sequence[int],
        counted: Mask | None = None,
        ranges: Sequence[Dimension] = (),
        cut_short: Mapping[int, Sequence[int]] | None = None,
        is_wary: bool = False,
    ) -> None:
        """Use the `counted` results, or all, and prefer the designs within `ranges`.

        `cut_short` adds, by design, trials that ended before they had suggested all its parameters.
        With `is_wary`, the intervals also allow for rare runs that a design has not had, and a
        design that is barely feasible ranks after the safer ones. One that mostly fails
        always does.
        """
        self._is_wary = is_wary
        designs = steady(ledger, designs)
        ranking, samples, broken, failing = Samples(len(designs)), [], set(), []
        self._lacks_constraints = False
        for slot, design in enumerate(designs):
            every = sorted({*ledger.results_of[design], *(cut_short or {}).get(design, ())})
            results = [result for result in every if counted is None or counted[result]]
            for result in results:  # A constraint counts even if its trial gave no value.
                limits, run = ledger.constraints_of(result), ledger.runs[result]
                broken |= {(slot, name) for name, value in limits.items() if value == math.inf}
                ranking.tell(
                    slot, ledger.losses[result], limits, run.seed, 0 if ledger.exact else run.stderr
                )
            if np.isfinite([ledger.losses[result] for result in results]).any():
                for name, value in carried_constraints(ledger, every, results):
                    ranking.constraint(name).add(slot, value)
                    broken |= {(slot, name)} if value == math.inf else set()
                    self._lacks_constraints |= value < math.inf
            samples.append(results)
            failing.append(mostly_fail(ledger, every))
        ranking.retired[:] = False
        slots, self._means, pooled = ranking.estimates()
        tallies = [ranking.losses, *ranking.constraints.values()]
        self._ledger, self._samples = ledger, [samples[slot] for slot in slots]
        self._names, self._skews = list(ranking.constraints), dict[int, Skew]()
        self.designs = np.array(designs, dtype=np.intp)[slots]
        counts = np.array([tally.counts for tally in tallies]).T[slots]
        self.counts = counts.clip(1)
        own = np.array([tally.variances for tally in tallies]).T[slots]
        if not own[:, 0].any() and np.isin(self._means[:, 0], (-1, 0, 1)).all():
            # Outcomes of 0 or 1 that have not varied yet: Laplace's rule gives them a variance.
            pooled[:, 0] = (self.counts[:, 0] + 1) / (self.counts[:, 0] + 2) ** 2
        # The others' variance stands in where a design's own few values show little or none.
        few = (self.counts < WELL_REPLICATED) | (own == 0)
        self._variances = np.where(few, np.maximum(own, pooled), own) / self.counts
        borrowed = np.minimum((self.counts - 1).sum(axis=0), WELL_REPLICATED - 1)
        self._freedom = np.maximum(few * borrowed, self.counts - 1)

        self._losses = ranking.loss_means(slots, self._variances[:, 0], self._freedom[:, 0])
        self._means[:, 0], self._variances[:, 0] = self._losses.means, self._losses.variances
        self._freedom[:, 0] = self._losses.freedom
        certain = counts == 0  # A constraint that was never set holds; an infinite one does not.
        certain[:, 1:] |= ledger.exact & (own[:, 1:] == 0)
        for slot, name in broken:
            at = slots == slot, 1 + self._names.index(name)
            self._means[at], certain[at] = math.inf, True
        self._variances[certain], self._freedom[certain] = 0, math.inf
        self._outside = np.array(
            [bool(ranges_broken(ledger.designs[d], ranges)) for d in self.designs], dtype=bool
        )
        self.narrow, self._doubted = self._risks(np.array(failing, dtype=bool)[slots])

    def _risks(self, failing: Mask) -> tuple[Mask, Mask]:
        """Tell which designs rank later for a risk, and which of all set back may yet be fine."""
        feasible = (self._means[:, 1:] <= 0).all(axis=1)
        if not (self._is_wary and self._names and len(failing)):
            return failing, failing & feasible
        limits = (self._limits(row, 0.95).values() for row in range(len(failing)))
        chances = np.array([[each.probability_at_most_zero for each in row] for row in limits])
        narrow = failing | is_narrow(chances)
        return narrow, (narrow | ~feasible) & may_be_feasible(chances)

    @cached_property
    def has_drifted(self) -> bool:
        """Whether the objective seems to have changed during the counted runs."""
        return has_drifted(self._ledger, self._samples)

    def verdicts(self, m: int, confidence: float) -> list[Verdict]:
        """Return the best `m` designs: feasible ones first, and of those the ones in range."""
        order, found = self._order(), []
        for place, row in enumerate(order[:m].tolist()):
            verdict, later = self._verdict(row, confidence), order[place + 1 :]
            doubted = later[self._doubted[later] & ~self._outside[later]]
            if verdict.feasible and (self._means[doubted, 0] < self._means[row, 0]).any():
                verdict = replace(verdict, caveats=(*verdict.caveats, TOO_RISKY))
            found.append(verdict)
        return found

    def leaders(self, m: int) -> list[int]:
        """Return the designs of `verdicts`, without their figures."""
        return self.designs[self._order()[:m]].tolist()

    def _order(self, safe_first: bool = True) -> Ints:
        violations = self._means[:, 1:].clip(0).sum(axis=1)
        return np.lexsort((self._means[:, 0], self.narrow & safe_first, self._outside, violations))

    def knows(self, design: int) -> bool:
        """Tell whether a design is among those judged."""
        return design in self.designs

    def estimate(self, design: int, confidence: float) -> Estimate:
        """Return one design's loss."""
        row = self.designs.tolist().index(design)
        return self._estimate(row, 0, confidence, self._rivals(row))

    def limits(self, design: int, confidence: float) -> dict[str, Estimate]:
        """Return one design's constraints."""
        return self._limits(self.designs.tolist().index(design), confidence)

    def gain(self, design: int, baseline: int, confidence: float) -> Estimate:
        """Return by how much a design's loss is below a baseline's, paired by seed if it can be."""
        if design == baseline:
            return Estimate(0.0, 0.0, 0.0, 0.0)
        rows, unshared = [self.designs.tolist().index(d) for d in (design, baseline)], 1.0
        if paired := self._losses.comparer(np.ones(len(self.designs)), self.counts[:, 0]):
            spread = paired(np.array(rows[:1]), np.array(rows[1:]))[0][0]
            unshared = math.sqrt(max(spread, 0) / (self._variances[rows, 0].sum() or 1))
        return self.estimate(baseline, confidence).minus(
            self.estimate(design, confidence), unshared
        )

    def best_of_all(self) -> int:
        """Return the design that would lead if ranges played no part."""
        return int(self.designs[order_designs(self._means)[0][0]])

    def probability_correct(self, m: int, indifference: float) -> float:
        """Return the approximate chance that the top `m` are right, and in the right order."""
        rows = np.flatnonzero(~self._outside | self._outside.all())
        # The formula below is for the order of the means alone.
        is_reordered = (self._order()[:m] != self._order(safe_first=False)[:m]).any()
        if is_reordered or not self._freedom[rows].all():
            return math.nan
        # A variance that is itself estimated makes a mean less sure than a normal law says.
        scales = 1 + 2 / self._freedom.clip(1)
        paired = self._losses.comparer(scales[:, 0], self.counts[:, 0])
        compare = paired and (lambda first, second: paired(rows[first], rows[second]))
        widened = (self._variances * scales)[rows]
        return probability_correct(
            ranking_risks(self._means[rows], widened, m, indifference, compare)
        )

    def _limits(self, row: int, confidence: float) -> dict[str, Estimate]:
        """Return the estimate of each of a design's constraints."""
        return {
            name: self._estimate(row, column, confidence)
            for column, name in enumerate(self._names, start=1)
        }

    def _verdict(self, row: int, confidence: float) -> Verdict:
        constraints = self._limits(row, confidence)
        loss = self._estimate(row, 0, confidence, self._rivals(row))
        return Verdict(
            int(self.designs[row]),
            tuple(r for r in self._samples[row] if math.isfinite(self._ledger.losses[r])),
            "replications",
            loss,
            constraints,
            looks_feasible(constraints),
            feasibility_caveats(constraints)
            + (LOST_CONSTRAINT,) * self._lacks_constraints
            + (DRIFT,) * self.has_drifted,
        )

    def _rivals(self, row: int) -> tuple[int, int]:
        """Return how many designs are close ahead of this one, and how many close behind."""
        others = np.flatnonzero(np.arange(len(self.designs)) != row)
        spread = self._variances[row, 0] + self._variances[others, 0]
        if paired := self._losses.comparer(np.ones(len(self.designs)), self.counts[:, 0]):
            spread = paired(np.full(len(others), row), others)[0]
        gaps = self._means[others, 0] - self._means[row, 0]
        close = gaps[np.abs(gaps) < _CLOSE * np.sqrt(spread)]
        return int((close < 0).sum()), int((close >= 0).sum())

    def _estimate(
        self, row: int, column: int, confidence: float, rivals: tuple[int, int] = (0, 0)
    ) -> Estimate:
        mean, freedom = float(self._means[row, column]), self._freedom[row, column]
        stderr = math.sqrt(self._variances[row, column])
        is_known = math.isinf(freedom)
        # A few equal values are no proof that there is no noise.
        if not freedom or not (stderr or is_known or (self.counts[:, column] - 1).sum() >= 3):
            return Estimate(mean)
        # Luck may have put a design ahead of its close rivals, or behind them. So each end of the
        # interval holds for all the rivals on that side at once (Sidak).
        levels = ((1 + confidence) / 2) ** (1 / (1 + np.array(rivals)))
        below, above = stdtrit(freedom, levels).tolist()
        is_wary = self._is_wary and not column
        if not (is_known or is_wary):
            below, above = self._skew(column).widths(below, above, self.counts[row, column])
        # Widen the law behind the probability as much as the interval's side that faces zero.
        stretch = (above if mean < 0 else below) / stdtrit(freedom, levels[0])
        chance = float(stdtr(freedom, -mean / stderr / stretch) if stderr else mean <= 0)
        found = Estimate(mean, stderr, mean - below * stderr, mean + above * stderr, chance)
        if is_known or not is_wary:
            return found
        return allow_for_rare_runs(found, self._values(0)[row], self._values(0), confidence)

    def _skew(self, column: int) -> Skew:
        if column not in self._skews:
            self._skews[column] = Skew.of(self._values(column))
        return self._skews[column]

    def _values(self, column: int) -> list[Floats]:
        """Return each design's finite losses, or its values of one constraint."""
        ledger = self._ledger
        at = ledger.constraints[self._names[column - 1]] if column else None
        samples = (
            np.array([ledger.losses[r] if at is None else at.get(r, math.nan) for r in results])
            for results in self._samples
        )
        return [sample[np.isfinite(sample)] for sample in samples]


def ranges_broken(params: Params, ranges: Sequence[Dimension]) -> list[Dimension]:
    """Return the ranges that a design lies outside."""
    used = (dimension for dimension in ranges if dimension.name in params)
    return [d for d in used if not d.low <= d.number(params[d.name]) <= d.high]
