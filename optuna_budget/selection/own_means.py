"""Estimates of one objective and of the constraints, from each design's own runs."""

import math
from functools import cached_property

import numpy as np
from scipy.special import stdtr, stdtrit

from optuna_budget._arrays import Floats, Ints
from optuna_budget.allocation.ranking import probability_correct, ranking_risks
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.evidence.running_means import WELL_REPLICATED
from optuna_budget.selection.confirmed_limits import ConfirmedLimits
from optuna_budget.selection.estimates import Estimate
from optuna_budget.selection.own_runs import OwnRuns
from optuna_budget.selection.rare_runs import allow_for_rare_runs
from optuna_budget.selection.skew import Skew

_CLOSE = 2.0  # Standard errors of a difference, within which two designs could have swapped.


class OwnMeans:
    """Arrays have a row per design. Column 0 is the loss, and the others are the constraints."""

    def __init__(
        self, ledger: Ledger, runs: OwnRuns, is_confirmation: bool, is_front: bool
    ) -> None:
        self._ledger, self._runs, self._is_confirmation = ledger, runs, is_confirmation
        samples = runs.samples(ledger)
        rows, self.means, pooled = samples.estimates()
        tallies = [samples.losses, *samples.constraints.values()]
        self.names = list(samples.constraints)
        counts = np.array([tally.counts for tally in tallies]).T
        own = np.array([tally.variances for tally in tallies]).T
        self._counts = counts.clip(1)
        if not own[:, 0].any() and math.isfinite(size := max(map(abs, ledger.bounds()))):
            # Outcomes of 0 or 1 that have not varied yet: Laplace's rule gives them a variance.
            pooled[:, 0] = (self._counts[:, 0] + 1) * (size / (self._counts[:, 0] + 2)) ** 2
        # The others' variance stands in where a design's own few values show little or none.
        few = (self._counts < WELL_REPLICATED) | (own == 0)
        self._variances = np.where(few, np.maximum(own, pooled), own) / self._counts.clip(
            max=ledger.n_instances or math.inf
        )
        borrowed = np.minimum((self._counts - 1).sum(axis=0), WELL_REPLICATED - 1)
        self.freedom = np.maximum(few * borrowed, self._counts - 1)

        self._losses = samples.loss_means(rows, self._variances[:, 0], self.freedom[:, 0])
        self.means[:, 0], self._variances[:, 0] = self._losses.means, self._losses.variances
        self.freedom[:, 0] = self._losses.freedom
        self._paired = self._losses.comparer(np.ones(len(rows)), self._counts[:, 0])
        if is_confirmation:
            self.confirmed = limits = ConfirmedLimits(ledger, runs, samples.constraints, is_front)
            self.means[:, 1:], self._variances[:, 1:] = limits.means, limits.variances()
            self.freedom[:, 1:] = limits.freedom
        certain = counts == 0  # A constraint that was never set holds; an infinite one does not.
        certain[:, 1:] |= ledger.exact & (own[:, 1:] == 0)
        for row, name in runs.broken:
            at = row, 1 + self.names.index(name)
            self.means[at], certain[at] = math.inf, True
        self._variances[certain], self.freedom[certain] = 0, math.inf

    def loss(self, row: int, confidence: float) -> Estimate:
        """Return a design's loss, allowing for its place among its close rivals."""
        others = np.flatnonzero(np.arange(len(self.means)) != row)
        gaps = self.means[others, 0] - self.means[row, 0]
        is_close = np.abs(gaps) < _CLOSE * np.sqrt(self._spreads(row, others))
        # Against a rival with far fewer runs, the order is mostly down to the rival's luck.
        own, theirs = self._variances[row, 0], self._variances[others, 0]
        counts = is_close * np.minimum(1, 2 * own / (own + theirs).clip(1e-300))
        return self._estimate(row, 0, confidence, (counts @ (gaps < 0), counts @ (gaps >= 0)))

    def limits(self, row: int, confidence: float) -> dict[str, Estimate]:
        """Return each of a design's constraints."""
        columns = enumerate(self.names, start=1)
        return {name: self._estimate(row, column, confidence) for column, name in columns}

    def gain(self, row: int, baseline: int, confidence: float) -> Estimate:
        """Return by how much a design's loss is below a baseline's, paired by seed if it can be."""
        if row == baseline:
            return Estimate(0.0, 0.0, 0.0, 0.0)
        unpaired, unshared = self._variances[[row, baseline], 0].sum(), 1.0
        if unpaired:
            unshared = math.sqrt(self._spreads(row, np.array([baseline]))[0] / unpaired)
        return self.loss(baseline, confidence).minus(self.loss(row, confidence), unshared)

    def probability_correct(self, rows: Ints, m: int, indifference: float) -> float:
        """Return the approximate chance that the best `m` of some rows are in the right order."""
        if not self.freedom[rows].all():
            return math.nan
        # A variance that is itself estimated makes a mean less sure than a normal law says.
        scales = 1 + 2 / self.freedom.clip(1)
        paired = self._losses.comparer(scales[:, 0], self._counts[:, 0])
        compare = paired and (lambda first, second: paired(rows[first], rows[second]))
        widened = (self._variances * scales)[rows]
        return probability_correct(
            ranking_risks(self.means[rows], widened, m, indifference, compare)
        )

    def draws(self, rng: np.random.Generator, size: int) -> Floats:
        """Return Student draws around `means`. Under shared seeds, part of the error is common."""
        losses, variances = self._losses, self._variances.copy()
        variances[:, 0] = losses.own
        freedom = self.freedom.clip(1, 1e6)
        errors = np.sqrt(variances) * rng.standard_t(freedom, (size, *freedom.shape))
        common = rng.standard_t(freedom[:, 0].max(), (size, 1))
        errors[..., 0] += np.sqrt(losses.reference_variance) * common * losses.loads
        return self.means + errors

    def _spreads(self, row: int, others: Ints) -> Floats:
        """Return the variances of the differences between one design's loss and others'."""
        if self._paired:
            return self._paired(np.full(len(others), row), others)[0].clip(0)
        return self._variances[row, 0] + self._variances[others, 0]

    def _estimate(
        self, row: int, column: int, confidence: float, rivals: tuple[float, float] = (0, 0)
    ) -> Estimate:
        """`rivals` counts the designs that are close ahead of this one, and close behind."""
        mean, freedom = float(self.means[row, column]), self.freedom[row, column]
        stderr = math.sqrt(self._variances[row, column])
        is_known = math.isinf(freedom)
        # A few equal values are no proof that there is no noise.
        if not freedom or not (stderr or is_known or (self._counts[:, column] - 1).sum() >= 3):
            return Estimate(mean)
        # Luck may have put a design ahead of its close rivals, or behind them. So each end of the
        # interval holds for all the rivals on that side at once (Sidak).
        levels = ((1 + confidence) / 2) ** (1 / (1 + np.array(rivals)))
        below, above = stdtrit(freedom, levels).tolist()
        if not (is_known or self._is_confirmation):
            below, above = self._skews[column].widths(below, above, self._counts[row, column])
        # Widen the law behind the probability as much as the interval's side that faces zero.
        stretch = (above if mean < 0 else below) / stdtrit(freedom, levels[0])
        chance = float(stdtr(freedom, -mean / stderr / stretch) if stderr else mean <= 0)
        found = Estimate(mean, stderr, mean - below * stderr, mean + above * stderr, chance)
        if is_known or column or not self._is_confirmation:
            return found
        values = self._values(0)
        return allow_for_rare_runs(found, values[row], values, confidence)

    @cached_property
    def _skews(self) -> list[Skew]:
        return [Skew.of(self._values(column)) for column in range(1 + len(self.names))]

    def _values(self, column: int) -> list[Floats]:
        """Return each design's finite losses, or its values of one constraint."""
        ledger = self._ledger
        at = ledger.constraints[self.names[column - 1]] if column else None
        samples = (
            np.array([ledger.losses[r] if at is None else at.get(r, math.nan) for r in results])
            for results in self._runs.counted
        )
        return [sample[np.isfinite(sample)] for sample in samples]
