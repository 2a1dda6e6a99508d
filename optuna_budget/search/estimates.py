"""Which evaluated designs are best, and how well their means are known."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from optuna_budget.allocation import Ints
from optuna_budget.allocation.ranking import order_designs, probability_correct, ranking_risks
from optuna_budget.search.ledger import Ledger
from optuna_budget.search.ranking import TopRanking
from optuna_budget.search.space import Space
from optuna_budget.search.surrogate import Surrogate

_WELL_REPLICATED, _AMPLY_REPLICATED = 5, 40
_FEWEST_TO_MODEL = 10
_MODEL_SIZE = 800
_HUGE = 1e30  # Stands for an infinite violation.
_N_LOCAL = 40  # The nearest designs, whose residuals check the model at a point.
_WIDENING, _PICK_BIAS = 1.15, 0.3  # In posterior deviations.
_UNSEEN_ROUGHNESS = 0.06  # Of a design's sampling variance.


@dataclass(frozen=True)
class Estimate:
    """A mean, its standard error and its interval. Without support, the last two are infinite."""

    mean: float
    stderr: float = math.inf
    low: float = -math.inf
    high: float = math.inf

    @property
    def probability_at_most_zero(self) -> float:
        """The chance that a constraint with this estimate holds."""
        return float(ndtr(-self.mean / self.stderr)) if self.stderr else float(self.mean <= 0)


@dataclass(frozen=True)
class Verdict:
    """What is known of one design."""

    design: int
    n_values: int
    basis: str  # "replications" or "model".
    loss: Estimate
    constraints: dict[str, Estimate]
    feasible: bool


class Replications:
    """Judges designs on their own values alone."""

    def __init__(self, ledger: Ledger, designs: Sequence[int], since: int = 0) -> None:
        designs = _steady(ledger, designs)
        ranking = TopRanking(len(designs), 1, 1)
        for slot, design in enumerate(designs):
            for result in ledger.results_of[design]:
                if ledger.tickets[result] >= since and not math.isnan(ledger.losses[result]):
                    limits = {k: min(v, _HUGE) for k, v in ledger.constraints_of(result).items()}
                    ranking.tell(slot, ledger.losses[result], limits)
        slots, self._means, pooled = ranking.estimates()
        tallies = [ranking.losses, *ranking.constraints.values()]
        self._names, self.designs = (
            list(ranking.constraints),
            np.array(designs, dtype=np.intp)[slots],
        )
        self.counts = np.array([tally.counts for tally in tallies]).T[slots].clip(1)
        own = np.array([tally.variances for tally in tallies]).T[slots]
        if not own[:, 0].any() and np.isin(self._means[:, 0], (-1, 0, 1)).all():
            # Outcomes of 0 or 1 that have not varied yet: Laplace's rule gives them a variance.
            pooled[:, 0] = (self.counts[:, 0] + 1) / (self.counts[:, 0] + 2) ** 2
        # The others' variance stands in where a design's own few values show little or none.
        few = (self.counts < _WELL_REPLICATED) | (own == 0)
        self._variances = np.where(few, np.maximum(own, pooled), own) / self.counts
        self._freedom = np.where(
            few, np.minimum((self.counts - 1).sum(axis=0), _WELL_REPLICATED - 1), 0
        )
        self._freedom = np.maximum(self._freedom, self.counts - 1)
        self._order, self._n_feasible = order_designs(self._means)

    def verdicts(self, m: int, confidence: float) -> list[Verdict]:
        """Return the best `m` designs, feasible ones first."""
        order = self._order.copy()
        rest = order[self._n_feasible :]
        rest[:] = rest[self._means[rest, 1:].clip(0).sum(axis=1).argsort(kind="stable")]
        return [self._verdict(row, confidence) for row in order[:m].tolist()]

    def probability_correct(self, m: int, indifference: float) -> float:
        """Return the approximate chance that the top `m` are right, and in the right order."""
        if not self._freedom.all():
            return math.nan
        # A variance that is itself estimated makes a mean less sure than a normal law says.
        widened = self._variances * (self._freedom + 2) / self._freedom
        return probability_correct(ranking_risks(self._means, widened, m, indifference))

    def _verdict(self, row: int, confidence: float) -> Verdict:
        # Any design within three standard errors might have stood here instead, so the interval
        # is as wide as one that holds for all of them at once (Sidak).
        spread = np.sqrt(self._variances[row, 0] + self._variances[:, 0])
        n_rivals = max(1, int((np.abs(self._means[:, 0] - self._means[row, 0]) < 3 * spread).sum()))
        constraints = {
            name: self._estimate(row, column, confidence)
            for column, name in enumerate(self._names, start=1)
        }
        loss = self._estimate(row, 0, confidence ** (1 / n_rivals))
        feasible = bool((self._means[row, 1:] <= 0).all())
        return Verdict(
            int(self.designs[row]),
            int(self.counts[row, 0]),
            "replications",
            loss,
            constraints,
            feasible,
        )

    def _estimate(self, row: int, column: int, confidence: float) -> Estimate:
        mean, freedom = float(self._means[row, column]), self._freedom[row, column]
        stderr = math.sqrt(self._variances[row, column])
        # A few equal values are no proof that there is no noise.
        if not freedom or (not stderr and (self.counts[:, column] - 1).sum() < 3):
            return Estimate(mean)
        half = stderr * float(stdtrit(freedom, (1 + confidence) / 2))
        return Estimate(mean, stderr, mean - half, mean + half)


class Modelled:
    """Judges designs by a model of all the results, which discounts a lucky value."""

    def __init__(self, ledger: Ledger, space: Space) -> None:
        self._ledger = ledger
        surrogate = Surrogate(ledger, space, len(ledger), {}, None, _MODEL_SIZE, 50)
        if len(surrogate.loss.designs) == _MODEL_SIZE:  # Now that we know where, look closer.
            centre = int(surrogate.loss.designs[surrogate.merits().argmin()])
            surrogate = Surrogate(
                ledger, space, len(ledger), surrogate.hyperparameters, centre, _MODEL_SIZE, 20
            )
        self._surrogate, model = surrogate, surrogate.loss
        self._rows = np.flatnonzero(np.isin(model.designs, _steady(ledger, model.designs.tolist())))
        self.designs = model.designs[self._rows]
        self._fitted_variances = model.process.fitted_variances()
        columns = [(model.process.fitted_means()[self._rows], self._fitted_variances[self._rows])]
        points, designs = surrogate.points[self.designs], self.designs.tolist()
        columns += [limit.posterior(points, designs) for limit in surrogate.constraints.values()]
        self._means, self._variances = (np.array(part).T for part in zip(*columns, strict=True))

    def order(self) -> Ints:
        """Return the rows: safely feasible ones by mean, then narrowly so, then by violation.

        The best design usually lies on a constraint's edge, where half of those that look
        feasible are not. So those with a margin of one standard error go first.
        """
        limits, margins = self._means[:, 1:], np.sqrt(self._variances[:, 1:])
        narrow = (limits + margins > 0).any(axis=1)
        return np.lexsort((self._means[:, 0], narrow, limits.clip(0).sum(axis=1)))

    def verdicts(self, m: int, confidence: float) -> list[Verdict]:
        """Return the best `m` designs, feasible ones first."""
        return [self._verdict(row, confidence) for row in self.order()[:m].tolist()]

    def probability_correct(self, m: int, indifference: float) -> float:
        """Return the approximate chance that the top `m` are right, and in the right order."""
        warp = self._surrogate.loss.process.warp
        level = warp.inverse(self._means[self.order()[:1], 0])
        zone = float((warp(level + indifference) - warp(level))[0])
        return probability_correct(ranking_risks(self._means, self._variances, m, zone))

    def _verdict(self, row: int, confidence: float) -> Verdict:
        design, process = int(self.designs[row]), self._surrogate.loss.process
        constraints = {}
        for column, (name, model) in enumerate(self._surrogate.constraints.items(), start=1):
            if design in model.certain:
                if not math.isnan(value := model.certain[design]):
                    constraints[name] = Estimate(value, 0.0, value, value)
                continue
            scale = float(model.process.warp.scale)
            mean = float(self._means[row, column]) * scale
            stderr = _WIDENING * math.sqrt(self._variances[row, column]) * scale
            half = stderr * float(
                stdtrit(min(_N_LOCAL, len(model.designs)) / 2, (1 + confidence) / 2)
            )
            constraints[name] = Estimate(mean, stderr, mean - half, mean + half)
        n_values = int(process.counts[self._rows[row]])
        own_share = self._variances[row, 0] / process.sampling[self._rows[row]]
        if n_values >= _AMPLY_REPLICATED or (n_values >= _WELL_REPLICATED and own_share > 0.8):
            basis, loss = "replications", self._own_loss(design, confidence)
        else:
            basis, loss = "model", self._model_loss(row, confidence)
        return Verdict(
            design, n_values, basis, loss, constraints, bool((self._means[row, 1:] <= 0).all())
        )

    def _own_loss(self, design: int, confidence: float) -> Estimate:
        replicated = self.designs[
            self._surrogate.loss.process.counts[self._rows] >= _WELL_REPLICATED
        ]
        verdicts = Replications(self._ledger, replicated.tolist()).verdicts(
            len(replicated), confidence
        )
        return next(verdict.loss for verdict in verdicts if verdict.design == design)

    def _model_loss(self, row: int, confidence: float) -> Estimate:
        """Return the posterior, checked against the residuals nearby and put in the user's units.

        The bare posterior held the truth in only 87% of its 95% intervals: a smooth model is at
        its worst at the very point that it picks. The allowances below close that gap.
        """
        process, at = self._surrogate.loss.process, self._rows[row]
        near = process.nearest(at, _N_LOCAL)
        expected = np.maximum(process.sampling - self._fitted_variances, 1e-30)
        misfit = np.square(process.targets - process.fitted_means())[near] / expected[near]
        n_values = process.counts[near].sum()
        local_noise = (misfit.sum() + process.scatter[near].sum() / process.noise) / n_values
        variance = self._variances[row, 0] + _UNSEEN_ROUGHNESS * process.sampling[at]
        deviation = _WIDENING * math.sqrt(variance * max(local_noise, 0.8))
        quantile = float(stdtrit(min(n_values, len(process.counts)) / 2, (1 + confidence) / 2))

        # The mean of a compressed loss is above its median, so average over the noise.
        nodes, weights = np.polynomial.hermite_e.hermegauss(9)
        levels = self._means[row, 0] + deviation * np.array([0, -quantile, quantile + _PICK_BIAS])
        values = process.warp.inverse(
            levels[:, None] + math.sqrt(process.noise * local_noise) * nodes
        )
        centre = values[0, 4]
        figures = centre + (values - centre) @ weights / weights.sum()
        stderr = (figures[2] - figures[1]) / (2 * quantile + _PICK_BIAS)
        if len(np.unique(process.sample.values)) == 2:  # A rate lies between its two outcomes.
            figures = figures.clip(self._ledger.lowest, self._ledger.highest)
        return Estimate(float(figures[0]), float(stderr), float(figures[1]), float(figures[2]))


def judge(ledger: Ledger, space: Space) -> Replications | Modelled:
    """Return the judge that the results can support. Needs at least one finite loss."""
    counts = np.bincount(ledger.design_ids, np.isfinite(ledger.losses))
    usable = np.flatnonzero(counts)
    if (
        counts[usable].min() >= _WELL_REPLICATED
        or ledger.n_usable < _FEWEST_TO_MODEL
        or len(usable) < 3
        or not len(space)
        or ledger.lowest == ledger.highest
        or _is_noiseless(ledger, usable[counts[usable] > 1].tolist())
    ):
        return Replications(ledger, usable.tolist())
    return Modelled(ledger, space)


def leading_designs(ledger: Ledger, space: Space, size: int) -> list[int]:
    """Return the designs most worth another look, best first."""
    return [verdict.design for verdict in judge(ledger, space).verdicts(size, 0.5)]


def _steady(ledger: Ledger, designs: Sequence[int]) -> list[int]:
    """Return the designs that are not infinitely bad most of the time; all, if there is none."""

    def is_steady(design: int) -> bool:
        finite = sum(math.isfinite(ledger.losses[result]) for result in ledger.results_of[design])
        return finite >= max(ledger.n_infinite(design), 1)

    return list(filter(is_steady, designs)) or list(designs)


def _is_noiseless(ledger: Ledger, replicated: Iterable[int]) -> bool:
    """Tell whether replications always agree, more often than chance among few values would."""
    n_repeats = 0
    for design in replicated:
        results = [r for r in ledger.results_of[design] if math.isfinite(ledger.losses[r])]
        outcomes = {(ledger.losses[r], *ledger.constraints_of(r).values()) for r in results}
        if len(outcomes) > 1:
            return False
        n_repeats += len(results) - 1
    return n_repeats >= (3 if len(set(ledger.losses)) > 10 else 10)
