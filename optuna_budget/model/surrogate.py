"""All that a study's results say of its space: the objectives, the constraints and the failures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.constraints import Constraint
from optuna_budget.model.hazard import Hazard
from optuna_budget.model.matrices import distances
from optuna_budget.model.objective import Objective
from optuna_budget.model.observations import Observations
from optuna_budget.model.quantity import N_DRAWS, Quantity
from optuna_budget.space.dimensions import Space
from optuna_budget.space.rules import broken

Hyperparameters = Mapping[str, Sequence[float]]
FEWEST_TO_MODEL = 10  # With fewer values, no answer rests on a model.
# A design is ruled out once it fails in over this share of the runs that the safest one would
# finish. The limit is relative, so failures that strike anywhere do not rule out the whole space.
_TOLERATED_FAILURES = 0.35
# Once so many hyperparameters are saved in a trial, further quantities are refitted every time.
_MOST_STORED = 2000


class Surrogate:
    """The model of some results of the ledgers, one ledger per objective.

    In its methods, a row of `points` holds the parameters and then the cheap features. `designs`
    gives each point's design in the ledger, or -1 if it is new.
    """

    def __init__(
        self,
        ledgers: Sequence[Ledger],
        space: Space,
        results: Ints,
        stored: Hyperparameters,
        centres: Sequence[int],
        with_features: bool = True,
    ) -> None:
        """Model the results, most closely around the designs `centres`. Fit what is not stored."""
        ledger, self.space, self.results = ledgers[0], space, results
        self.owners: Ints = np.array(ledger.design_ids)[results]
        unit = ledger.points(space)[: self.owners.max() + 1]
        self.points = np.hstack([unit, _features(ledger, unit)]) if with_features else unit
        self.in_range: Mask = np.nan_to_num(np.abs(unit - 0.5)).max(axis=1) <= 0.5 + 1e-9
        if ledger.rules:
            self.in_range &= [not broken(ledger.rules, d) for d in ledger.designs[: len(unit)]]
        self._fitting = stored, centres
        self.hyperparameters: dict[str, Sequence[float]] = {}

        runs = [ledger.runs[result] for result in results.tolist()]
        self.rejected: Mask = np.array([run.pruned and not run.reports for run in runs])
        self.finished: Mask = np.isfinite(np.array(ledger.losses)[results])
        seeds = np.array([-1 if run.seed is None else run.seed for run in runs])
        totals = {name for rule in ledger.rules if rule.sign == "==" for name in rule.weights}
        plain = replace(
            Observations.plain(self.points, space.n_choices, self.owners, np.zeros(len(runs))),
            seeds=seeds,
            moments=ledger.moments()[results],
            added=~ledger.ran()[results],
            trusts_features=with_features and ledger.trusts_features,
            shares=tuple(axis for axis, name in enumerate(space.names) if name in totals),
        )

        self.constraints: dict[str, Constraint] = {}
        feasible = np.ones(len(results), dtype=bool)
        for name, at in sorted(ledger.constraints.items()):
            values = np.array([at.get(result, np.nan) for result in results.tolist()])
            is_set, feasible = ~np.isnan(values), feasible & ~(values > 0)
            if is_set.any():  # Trials before its first use may simply predate it.
                data = replace(plain, points=unit, values=values, trusts_features=False)
                may_hold = self.finished & (name not in ledger.unmeasured)
                data = data.only((is_set.cumsum() > 0) & (is_set | may_hold))
                fit = partial(self._fit, "constraint:", False, name)
                self.constraints[name] = Constraint(data, fit, ledger.exact)
                self.constraints[name].is_set |= name in ledger.unmeasured
        prefix = "" if with_features else "unaided "
        self.objectives = [
            Objective(
                each,
                results,
                plain,
                feasible,
                partial(self._fit, f"{prefix}{i} " if i else prefix, True),
            )
            for i, each in enumerate(ledgers)
        ]
        self.finished = self.objectives[0].whole
        # The designs that every objective has a mean for.
        self.modelled: Ints = np.flatnonzero(
            np.isfinite([o.means for o in self.objectives]).all(axis=0)
        )

        valued = np.all([o.valued | o.cut_short for o in self.objectives], axis=0)
        # Pruning without a report is no failure if the design has a value: it only skips a repeat.
        telling = ~(self.rejected & np.isin(self.owners, self.owners[valued]))
        telling &= [not run.partial for run in runs]
        self._failures = None
        if not valued[telling].all():
            self._failures = Hazard(unit, space.n_choices, self.owners[telling], ~valued[telling])
        # The designs that have only failed, but probably by chance. They are as good as untried.
        failed = np.setdiff1d(self.owners, self.owners[valued | ~telling])
        self.unlucky: Ints = failed[self.excess_failures(self.points[failed], failed) == 0]

    @property
    def holds_all(self) -> bool:
        """Whether no posterior rests on a subset, so that the centres play no part."""
        quantities = [each.quantity for each in self.objectives]
        quantities += [each.quantity for each in self.constraints.values()]
        return all(quantity.holds_all for quantity in quantities)

    def sample_settings(self) -> None:
        """Have `draws` allow for the uncertainty of the hyperparameters."""
        for objective in self.objectives:
            objective.sample_settings()
        for limit in self.constraints.values():
            limit.quantity.sample_settings()

    def draws(
        self,
        points: Floats,
        designs: Ints,
        rng: np.random.Generator,
        typical_roughness: bool = False,
        may_stray: bool = False,
    ) -> tuple[Floats, Floats]:
        """Return the true means by draw, point and objective; and by draw, point and constraint."""
        losses = np.stack(
            [o.draws(points, designs, rng, typical_roughness, may_stray) for o in self.objectives],
            -1,
        )
        limits = [each.draws(points, designs, rng) for each in self.constraints.values()]
        return losses, np.stack(limits, -1) if limits else np.empty((N_DRAWS, len(points), 0))

    def losses(self, points: Floats) -> Floats:
        """Return the means at new points, on the links' scales, a column per objective.

        Each includes what blow-ups add to it, beyond what they add at the safest design.
        """
        return np.column_stack(
            [o.quantity.posterior.mean(points) + o.charges(points) for o in self.objectives]
        )

    def design_losses(self, designs: Ints) -> Floats:
        """Return what `losses` does, for designs in `modelled`."""
        points = self.points[designs]
        return np.column_stack([o.means[designs] + o.charges(points) for o in self.objectives])

    def in_units(self, losses: Floats) -> Floats:
        """Convert losses from the links' scales to the user's units. Objectives are on axis -1."""
        return np.stack([o.link.inverse(losses[..., k]) for k, o in enumerate(self.objectives)], -1)

    def excess_failures(self, points: Floats, designs: Ints) -> Floats:
        """Return by how much the chance of giving no value exceeds what is tolerated."""
        if self._failures is None:
            return np.zeros(len(points))
        safest, chances = expit(self._failures.lowest), self._failures.chances(points, designs)
        return (chances - safest - _TOLERATED_FAILURES * (1 - safest)).clip(0)

    def violations(self, points: Floats, designs: Ints) -> Floats:
        """Return how far the means are from keeping the constraints and from giving a value."""
        excess = (limit.excess(points, designs).clip(0) for limit in self.constraints.values())
        return sum(excess, self.excess_failures(points, designs))

    def _fit(self, prefix: str, is_loss: bool, name: str, data: Observations) -> Quantity:
        """Model one quantity with its stored hyperparameters, or fit them. Then save them."""
        stored, centres = self._fitting
        theta = stored.get(prefix + name, ())
        quantity = Quantity(data, theta, centres=centres, is_loss=is_loss)
        if sum(map(len, self.hyperparameters.values())) < _MOST_STORED:
            self.hyperparameters[prefix + name] = quantity.theta.tolist()
        return quantity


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
    centres = [*best_first(model, model.modelled)[:3].tolist(), int(model.owners[luckiest])]
    return Surrogate(ledgers, space, results, {}, centres, with_features)


def best_first(model: Surrogate, designs: Ints) -> Ints:
    """Order designs by the likeliest model: the feasible first, then by how many dominate each."""
    losses = model.design_losses(designs)
    n_ahead = [(losses <= row).all(axis=1).sum() for row in losses]
    flaws = ~model.in_range[designs], model.violations(model.points[designs], designs)
    return designs[np.lexsort((n_ahead, *flaws))]


def penalised(means: Floats, violations: Floats) -> Floats:
    """Return the means, with every violating entry placed behind all others."""
    return np.where(violations > 0, means.max() + 1 + violations, means)


def _features(ledger: Ledger, points: Floats) -> Floats:
    """Return each design's cheap features. One that has none borrows the nearest design's."""
    known = {d: row for d, row in ledger.design_features().items() if d < len(points)}
    if not known:
        return np.empty((len(points), 0))
    designs, points = np.array(sorted(known)), np.nan_to_num(points, nan=0.5)
    table = np.empty((len(points), len(known[designs[0]])))
    table[designs] = [known[design] for design in designs.tolist()]
    lacking, lenders = np.delete(np.arange(len(points)), designs), designs[-500:]
    table[lacking] = table[lenders[distances(points[lacking], points[lenders]).argmin(axis=1)]]
    return table
