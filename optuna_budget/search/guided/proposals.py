"""Ranks the evaluated designs by a surrogate, and turns new points into valid proposals."""

from collections.abc import Callable

import numpy as np

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.allocation.hypervolume import Rays, front_of
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.diagnostics import too_good
from optuna_budget.model.surrogate import Surrogate, penalised
from optuna_budget.space.changing_ranges import OfferedRanges
from optuna_budget.space.conditions import Activity
from optuna_budget.space.dimensions import Params, agree, point_keys
from optuna_budget.space.inferring import Precision
from optuna_budget.space.keeping import Keeper
from optuna_budget.space.listed import Listed, nearest_rows
from optuna_budget.space.rules import keeps_exactly

N_LEADERS = 8  # The best evaluated designs, which join every pool.
_N_FRONT = 24  # Designs spread along the front, which join each pool with several objectives.
# From this many results per parameter, the search also looks for a narrow optimum.
_LONG = 100


def is_long(surrogate: Surrogate) -> bool:
    """Tell whether a study can afford to look where the model expects nothing."""
    return len(surrogate.results) >= _LONG * len(surrogate.space)


class Standings:
    """The modelled designs, best first. Several objectives are ordered along one ray."""

    def __init__(self, surrogate: Surrogate, ledger: Ledger, held: Params, turn: float) -> None:
        """`turn`, from 0 to 1, picks the ray. Designs without the `held` values come last."""
        designs = surrogate.modelled
        self._surrogate, losses = surrogate, surrogate.design_losses(designs)
        violations = surrogate.violations(surrogate.points[designs], designs)
        out = ~surrogate.in_range[designs]
        if held:
            out |= [not agree(held, ledger.designs[design]) for design in designs]
        self.rays: Rays | None = None
        front = np.empty(0, dtype=np.intp)
        if len(surrogate.objectives) > 1:
            allowed = np.flatnonzero((violations == 0) & ~out)
            allowed = allowed if len(allowed) else np.arange(len(designs))
            values = surrogate.in_units(losses[allowed])
            self.rays = Rays(values)
            self._ray = np.array([int(turn * len(self.rays.directions))])
            rows = front_of(values)
            front = designs[allowed[rows[self.rays.spanning(values[rows], _N_FRONT)]]]
        merits = penalised(self.merit(losses), violations)
        order = np.lexsort((merits, out))
        self.designs: Ints = designs[order]
        leaders = self.designs[: np.clip((~out).sum(), 1, N_LEADERS)]
        # A value far better than the best mean is noise or a narrow optimum. Repeats tell which.
        self.surprising: Ints = designs[:0]
        if is_long(surrogate):
            allowed = designs[~out & (violations == 0)]
            self.surprising = too_good(surrogate.objectives[0].quantity.posterior, allowed)[-1:]
        others = np.setdiff1d(np.append(front, self.surprising), leaders)
        self.leaders: Ints = np.append(leaders, others)

    def merit(self, losses: Floats) -> Floats:
        """Return one score for each row of losses. Lower is better."""
        if self.rays is None:
            return losses[:, 0]
        return -self.rays.reach(self._surrogate.in_units(losses), self._ray)[:, 0]

    def promising(self, points: Floats, designs: Ints) -> Ints:
        """Order described points by their confidence bounds, and some by their means."""
        surrogate = self._surrogate
        moments = (o.quantity.posterior.marginals(points) for o in surrogate.objectives)
        hopes = np.column_stack([mean - 2 * np.sqrt(variance) for mean, variance in moments])
        merits = penalised(self.merit(hopes), surrogate.violations(points, designs))
        means = self.merit(surrogate.losses(points))
        ranks = np.minimum(merits.argsort().argsort(), 2 * means.argsort().argsort())
        return ranks.argsort(kind="stable")


class Proposals:
    """Applies held values, rules, changing ranges and conditions to points of the cube."""

    def __init__(
        self,
        surrogate: Surrogate,
        ledger: Ledger,
        held: Params,
        guess_features: Callable[[Floats], Floats] | None = None,
        listed: Listed | None = None,
        precision: Precision | None = None,
    ) -> None:
        """New designs come from `listed`, if it is given. `precision` rounds the others."""
        self.surrogate, self.ledger, self.held = surrogate, ledger, held
        self.listed, self._precision = listed, precision
        space, self._guess = surrogate.space, guess_features
        self._known = known = surrogate.points[:, : len(space)]
        self._activity, self._pins = Activity(known, space.categorical), space.encode([held])[0]
        pairs = zip(surrogate.results.tolist(), surrogate.owners.tolist(), strict=True)
        designs = (
            {result: ledger.designs[owner] for result, owner in pairs} if ledger.ranges else {}
        )
        self._offered = OfferedRanges(space, ledger.ranges, designs)
        constants = {name for rule in ledger.rules for name in rule.weights} - {*space.names}
        values = {name: d[name] for name in constants for d in ledger.designs if name in d}
        self._keeper = Keeper(ledger.rules, (precision or space).dimensions, values | held)

    def pinned(self, points: Floats) -> Floats:
        """Return the points with the held values."""
        return np.where(np.isnan(self._pins), points, self._pins)

    def allowed(self, points: Floats, stay: Mask | None = None, rounded: bool = True) -> Floats:
        """Return the points with the held values, within the rules and the offered ranges.

        To keep a rule, the coordinates marked in `stay` move last.
        """
        points = self._offered.allowed(self.pinned(points))
        if self.ledger.listed and not self.listed:  # An explanation keeps to the list too.
            space = self.surrogate.space
            return nearest_rows(space, self.ledger.listed(space), points, stay)
        if self._precision and rounded:
            points = self._precision.snap(points)
        return self._keeper.points(self.surrogate.space, self.pinned(points), stay)

    def design(self, point: Floats) -> Params:
        """Return the design at an allowed point."""
        space = self.surrogate.space
        params = self._precision.design(point) if self._precision else space.decode(point)
        numbers = dict(zip(space.names, space.to_numbers(point).tolist(), strict=True))
        ruled = (d for d in self._keeper.dimensions if d.name in params)  # They may be at an end.
        return params | {d.name: d.value(numbers[d.name]) for d in ruled} | self.held

    def permits(self, params: Params) -> bool:
        """Tell whether a design may run: it is on the list, or else keeps the rules exactly."""
        return (
            bool(len(self.listed.having(params)))
            if self.listed
            else keeps_exactly(self.ledger.rules, params)
        )

    def active(self, points: Floats) -> Floats:
        """Return points with NaN for the parameters that would not be asked for."""
        return self._activity.mask(points)

    def choices_with_children(self) -> list[int]:
        """Return the axes of the categorical parameters that switch others on."""
        return [axis for axis in self._activity.parents if self.surrogate.space.categorical[axis]]

    def described(self, points: Floats) -> Floats:
        """Return points with their cheap features appended. No cheap model is called."""
        if self.surrogate.points.shape[1] == points.shape[1]:
            return points
        assert self._guess is not None
        return np.hstack([points, self._guess(points)])

    def distinct(self, points: Floats) -> tuple[Ints, Ints]:
        """Return each distinct point's first row, and the evaluated design it equals, or -1."""
        keys = point_keys(np.vstack([self._known, points]))
        _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
        firsts = firsts[kinds[len(self._known) :]]
        keep = np.sort(np.unique(firsts, return_index=True)[1])
        return keep, np.where(firsts < len(self._known), firsts, -1)[keep]
