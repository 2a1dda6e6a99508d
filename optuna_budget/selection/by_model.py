"""Judges designs by a model of all the results, which discounts a lucky value."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from optuna_budget.allocation import Floats, Ints
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.quantity import Effort, Quantity
from optuna_budget.model.surrogate import Surrogate
from optuna_budget.model.triangular import cholesky
from optuna_budget.search.guided.proposals import Standings
from optuna_budget.selection.by_replication import WELL_REPLICATED, Replications, steady
from optuna_budget.selection.intervals import WIDENING, model_estimate
from optuna_budget.selection.records import Estimate, Verdict
from optuna_budget.space.dimensions import Space

_EFFORT = Effort(n_anchors=500, n_rows=300, n_steps=30, tries_ripples=True)
_AMPLY_REPLICATED = 40  # So many values of its own speak for a design, whatever the noise's law.
N_DRAWS = 2000


def close_look(
    ledgers: Sequence[Ledger], space: Space, since: int = 0, with_features: bool = True
) -> Surrogate:
    """Return a freshly fitted model of the trials from `since` on."""
    results = np.flatnonzero(np.array(ledgers[0].tickets) >= since)
    model = Surrogate(ledgers, space, results, {}, [], _EFFORT, with_features)
    if len(model.objectives[0].posterior.data.rows) <= _EFFORT.n_rows:
        return model
    leaders = Standings(model, ledgers[0], {}, 0.5).leaders  # Now that we know where, look closer.
    return Surrogate(
        ledgers,
        space,
        results,
        model.hyperparameters,
        leaders.tolist(),
        _EFFORT._replace(n_steps=15),
        with_features,
    )


class Candidates:
    """The designs that have finished a run, with the model's view of their constraints."""

    def __init__(
        self, model: Surrogate, ledger: Ledger, among: Sequence[int] | None = None
    ) -> None:
        self.model = model
        self.n_values = np.bincount(model.owners, model.finished).astype(np.intp)
        finished = np.flatnonzero(self.n_values)
        self.finished = finished if among is None else np.intersect1d(finished, among)
        designs = np.array(steady(ledger, self.finished.tolist()), dtype=np.intp)
        for objective in model.objectives:
            anchored = designs[objective.quantity.places(designs) >= 0]
            designs = (
                anchored
                if len(anchored)
                else np.intersect1d(designs, model.modelled)[-_EFFORT.n_anchors :]
            )
        self.designs, self.points = designs, model.points[designs]
        found = [limit.estimate(self.points, designs) for limit in model.constraints.values()]
        self.limits, self.margins = np.array(found).reshape(-1, 2, len(designs)).transpose(1, 2, 0)
        scales = np.array([limit.scale for limit in model.constraints.values()])
        self.violations = (self.limits.clip(0) / scales).sum(axis=1)
        # The best design usually lies on a constraint's edge, where half of those that look
        # feasible are not. So those with a margin of one standard error go first.
        # So do those that usually give a value: the others' values are of their lucky runs.
        self.narrow = (self.limits + self.margins > 0).any(axis=1)
        self.narrow |= model.excess_failures(self.points) > 0

    def constraints(self, row: int, confidence: float) -> dict[str, Estimate]:
        """Return the constraints that a design has set."""
        quantile, found = float(stdtrit(len(self.model.results) / 2, (1 + confidence) / 2)), {}
        for column, (name, limit) in enumerate(self.model.constraints.items()):
            mean, error = (
                float(self.limits[row, column]),
                WIDENING * float(self.margins[row, column]),
            )
            if limit.is_set[self.designs[row]]:
                found[name] = Estimate(
                    mean, error, mean - quantile * error, mean + quantile * error
                )
        return found

    def feasible_draws(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Return whether each design (a column) keeps the constraints, in each posterior draw."""
        feasible = np.ones((size, len(self.designs)), dtype=bool)
        for mean, error in zip(self.limits.T, self.margins.T, strict=True):
            feasible &= mean + WIDENING * error * rng.standard_normal((size, 1)) <= 0
        return feasible


class Modelled:
    """Judges the designs of one objective."""

    def __init__(
        self, ledger: Ledger, space: Space, since: int = 0, among: Sequence[int] | None = None
    ) -> None:
        self._ledger, self._since = ledger, since
        self.model = close_look([ledger], space, since)
        self._objective = self.model.objectives[0]
        self._field = field = Candidates(self.model, ledger, among)
        self._means, self._covariance = self._objective.quantity.joint(field.points, field.designs)
        self._scores = self._means + self._objective.charges(field.points)
        self._outside = ~self.model.in_range[field.designs]
        self._order: Ints = np.lexsort(
            (self._scores, field.narrow, self._outside, field.violations)
        )

    @cached_property
    def without_features(self) -> Surrogate:
        """The model of the parameters alone."""
        if not self._ledger.features:
            return self.model
        return close_look([self._ledger], self.model.space, self._since, with_features=False)

    def best_of_all(self) -> int:
        """Return the design that would lead if ranges played no part."""
        field = self._field
        return int(field.designs[np.lexsort((self._scores, field.narrow, field.violations))[0]])

    def verdicts(self, m: int, confidence: float) -> list[Verdict]:
        """Return the best `m` designs, feasible ones first."""
        found = [self._verdict(row, confidence) for row in self._order[:m].tolist()]
        never_ordinary = np.setdiff1d(
            self._field.finished, self.model.owners[self._objective.ordinary]
        )
        if len(never_ordinary) and sum(verdict.feasible for verdict in found) < m:
            found += Replications(self._ledger, never_ordinary.tolist(), self._since).verdicts(
                m, confidence
            )
        return sorted(found, key=lambda verdict: not verdict.feasible)[:m]

    def probability_correct(self, m: int, indifference: float) -> float:
        """Return the posterior chance that the top `m` are right, and in the right order."""
        rng, order = (
            np.random.default_rng(0),
            self._order[~self._outside[self._order] | self._outside.all()],
        )
        losses = loss_draws(
            self._objective.quantity, self._field, self._means, self._scores, self._covariance, rng
        )[:, order]
        feasible = self._field.feasible_draws(rng, N_DRAWS)[:, order]
        size = min(m, int((self._field.violations[order] == 0).sum()))
        if not size:  # The claim is then that there is no feasible design.
            return float(np.mean(~feasible.any(axis=1)))
        rest = np.where(feasible[:, size:], losses[:, size:] if size == m else -np.inf, np.inf)
        chain = np.column_stack([losses[:, :size], rest.min(axis=1, initial=np.inf)])
        in_order = (chain[:, :-1] <= chain[:, 1:] + indifference).all(axis=1)
        return float(np.mean(in_order & feasible[:, :size].all(axis=1)))

    def _verdict(self, row: int, confidence: float) -> Verdict:
        field, objective = self._field, self._objective
        design = int(field.designs[row])
        n_values = int(field.n_values[design])
        loss, caveats = model_estimate(
            objective,
            design,
            field.points[row],
            self._means[row],
            self._covariance[row, row],
            confidence,
        )
        if self._ledger.features and design in self.without_features.modelled:
            # A cheap model that is right overall may be wrong just here, so the interval must
            # also hold without it.
            plain, point = self.without_features.objectives[0], self.without_features.points[design]
            (mean,), ((variance,),) = plain.quantity.joint(point[None], np.array([design]))
            other, _ = model_estimate(plain, design, point, mean, variance, confidence)
            loss = Estimate(
                loss.mean,
                max(loss.stderr, other.stderr),
                min(loss.low, other.low),
                max(loss.high, other.high),
            )
        basis, own = "model", self.model.owners == design
        # Plain means need every run whole. Under a pruner, those that finish are the lucky ones.
        if n_values >= _AMPLY_REPLICATED and not objective.cut_short[own].any() and not caveats:
            replicated = field.designs[field.n_values[field.designs] >= WELL_REPLICATED].tolist()
            verdicts = Replications(self._ledger, replicated, self._since).verdicts(
                len(replicated), confidence
            )
            basis, loss = "replications", next(v.loss for v in verdicts if v.design == design)
        feasible = bool(field.violations[row] == 0)
        return Verdict(
            design, n_values, basis, loss, field.constraints(row, confidence), feasible, caveats
        )


def loss_draws(
    quantity: Quantity,
    field: Candidates,
    means: Floats,
    scores: Floats,
    covariance: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Return a row of the designs' true means per draw, in the user's units.

    `scores` are the posterior's `means` with blow-ups charged.
    """
    link = quantity.posterior.link
    if not quantity.alternatives:
        return link.inverse(posterior_draws(scores, covariance, rng))
    places, size = quantity.places(field.designs), -(-N_DRAWS // len(quantity.alternatives))
    parts = [
        other.link.inverse(posterior_draws(*other.joint(field.points, places), rng, size))
        for other in quantity.alternatives
    ]
    return np.vstack(parts)[:N_DRAWS] + (link.inverse(scores) - link.inverse(means))


def posterior_draws(
    means: Floats, covariance: Floats, rng: np.random.Generator, size: int = N_DRAWS
) -> Floats:
    """Return a row of true means per draw, widened as the intervals are."""
    return means + WIDENING * rng.standard_normal((size, len(means))) @ cholesky(covariance).T
