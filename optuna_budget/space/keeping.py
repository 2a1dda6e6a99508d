"""Moves designs onto linear rules, within their ranges and on their steps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optuna_budget._arrays import Floats, Mask
from optuna_budget.space.dimensions import Dimension, Params, Space
from optuna_budget.space.rules import Rule, keeps_exactly

_N_ROUNDS, _N_STEPS = 4, 60  # Of projecting or scattering; single steps before the solver is tried.
_MOST_SOLVED = 8  # Points of one call that the solver takes. Others copy the nearest that is done.
_UNITS = 1000  # A continuous range counts as so many steps, and a strict sign as that part of one.


class Keeper:
    """Arrays have a row per design and a column for each of `dimensions`, the ones it may move."""

    def __init__(
        self, rules: Sequence[Rule], dimensions: Iterable[Dimension], held: Mapping[str, Any]
    ) -> None:
        """`held` values are not moved. A rule with a name that is in neither is left out."""
        known = {d.name: d for d in dimensions}
        self._held = held = {k: d.low for k, d in known.items() if d.low == d.high} | dict(held)
        known = {name: d for name, d in known.items() if name not in held}
        self.rules = [r for r in rules if all(k in known or k in held for k in r.weights)]
        names = {name for rule in self.rules for name in rule.weights}
        self.dimensions = own = [known[name] for name in sorted(names & known.keys())]
        ranges = np.array([(d.low, d.high, d.step or 0, d.log) for d in own], float).reshape(-1, 4)
        self._low, self._high, self._steps, self._is_log = ranges.T
        self._spans = self._high - self._low
        self._units = np.where(self._steps > 0, self._steps, self._spans / _UNITS)

        weights = [[rule.weights.get(d.name, 0) for d in own] for rule in self.rules]
        self._weights = np.array(weights, float).reshape(len(self.rules), len(own))
        zeros = dict.fromkeys(known, 0) | held
        self._bounds = np.array([-rule.excess(zeros) for rule in self.rules])
        self._is_equal = np.array([rule.sign == "==" for rule in self.rules], bool)
        sizes = np.abs(self._weights) * self._units
        self._finest = np.where(sizes > 0, sizes, sizes.max(initial=0) or 1).min(1, initial=np.inf)
        self._finest[np.isinf(self._finest)] = 1
        self._bounds -= [rule.sign == "<" for rule in self.rules] * self._finest / _UNITS
        largest = np.abs(self._weights) @ np.maximum(-self._low, self._high)
        self._rounding = 1e-13 * (largest + [abs(rule.bound) for rule in self.rules])
        self._may_be_possible = True

    def is_possible(self) -> bool:
        """Tell whether any design keeps the rules."""
        return not self._misses(self._moved((self._low + self._high)[None] / 2)).any()

    def design(self, params: Params) -> Params:
        """Return a design near this one that keeps the rules, or comes close if none does."""
        if keeps_exactly(self.rules, self._held | params):
            return params
        numbers = np.array([[d.number(params.get(d.name)) for d in self.dimensions]])
        pairs = zip(self.dimensions, self._moved(numbers)[0].tolist(), strict=True)
        return params | {d.name: d.value(number) for d, number in pairs}

    def points(
        self,
        space: Space,
        points: Floats,
        stay: Mask | None = None,
        rng: np.random.Generator | None = None,
    ) -> Floats:
        """Do the same for points of the cube. Coordinates marked in `stay` move only if they must.

        A point that moves ends on the edge of what is allowed; with `rng`, anywhere within it.
        """
        if not self.dimensions:
            return points
        axes = [space.names.index(d.name) for d in self.dimensions]
        numbers = space.to_numbers(points)
        own = numbers[:, axes]
        moved = self._moved(own, None if stay is None else stay[:, axes])
        if rng is not None:
            is_out = self._misses(own) > 0
            moved[is_out] = self._moved(self._scattered(moved[is_out], rng))
        numbers[:, axes], points = moved, points.copy()
        points[:, axes] = np.where(np.isnan(own), np.nan, space.to_unit(numbers)[:, axes])
        return points

    def _scattered(self, numbers: Floats, rng: np.random.Generator) -> Floats:
        """Spread allowed rows evenly, by Gibbs steps along each axis as the equalities bend it."""
        eye, equal = np.eye(len(self._spans)), self._weights[self._is_equal] * self._spans
        ways = (eye - np.linalg.pinv(equal) @ equal).round(12) * self._spans
        walls = np.vstack([self._weights[~self._is_equal], eye, -eye])
        ends = np.concatenate([self._bounds[~self._is_equal], self._high, -self._low])
        for way in np.tile(ways[ways.any(axis=1)], (_N_ROUNDS, 1)):
            rates, room = walls @ way, (ends - numbers @ walls.T).clip(0)
            back, on = ((room[:, hit] / abs(rates[hit])).min(1) for hit in (rates < 0, rates > 0))
            numbers = numbers + np.outer(rng.uniform(-back, on), way)
        return numbers

    def _misses(self, numbers: Floats) -> Floats:
        """Return by how much each row misses the rules, in their finest steps."""
        excess = numbers @ self._weights.T - self._bounds
        excess = np.where(self._is_equal, np.abs(excess), excess)
        return ((excess > self._rounding) * excess / self._finest).sum(axis=-1)

    def _moved(self, numbers: Floats, stay: Mask | None = None) -> Floats:
        """Slide onto the rules, and round the coarsest steps first, so that finer ones make up."""
        start = np.where(np.isnan(numbers), (self._low + self._high) / 2, numbers)
        start = start.clip(self._low, self._high)
        free = np.ones(start.shape, bool) if stay is None else ~stay
        found = exact = self._slid(start, free)
        for step in np.unique(self._steps[self._steps > 0])[::-1]:
            on_grid = self._low + np.rint((found - self._low) / step) * step
            found = np.where(self._steps == step, on_grid.clip(self._low, self._high), found)
            found = self._slid(found, free & (self._steps < step))
        if self._steps.any():
            found = self._slid(self._stepped(found, exact, free), free & (self._steps == 0))
        for row in np.flatnonzero(self._misses(found))[:_MOST_SOLVED]:
            if self._may_be_possible:
                found[row] = self._solved(found[row], free[row])
        is_done = self._misses(found) == 0
        done = found[is_done][:_UNITS]
        for row in np.flatnonzero(~is_done & is_done.any()):
            found[row] = done[np.abs((done - found[row]) / self._spans).sum(axis=1).argmin()]
        return found

    def _slid(self, numbers: Floats, free: Mask) -> Floats:
        """Project onto the rules that bind. A coordinate that reaches an end rests for a while."""
        ease = free * np.where(self._is_log, numbers, self._spans) ** 2
        # Aim just inside an inequality, so that it holds in any order of summing.
        aims, eye = self._bounds - self._rounding * ~self._is_equal, np.eye(len(self.rules))
        rows, numbers = np.flatnonzero(self._misses(numbers) * free.any(axis=1)), numbers.copy()
        for _ in range(_N_ROUNDS):
            own, moves, binds = numbers[rows], ease[rows], self._is_equal
            for _ in range(sum(self._weights.shape) if len(rows) else 0):
                excess = own @ self._weights.T - aims
                binds = binds | (excess > 0)
                ways = binds[:, :, None] * moves[:, None] * self._weights
                gram = ways @ self._weights.T * binds[:, None]
                gram += eye * (1e-12 * gram + (gram == 0))
                pulls = np.linalg.solve(gram, (binds * excess)[:, :, None])
                wanted = own - (pulls * ways).sum(axis=1)
                own = wanted.clip(self._low, self._high)
                moves = moves * (own == wanted)
                if not self._misses(own).any():
                    break
            numbers[rows], rows = own, rows[self._misses(own) > 0]
        return numbers

    def _stepped(self, numbers: Floats, exact: Floats, free: Mask) -> Floats:
        """Mend what rounding broke by single steps, staying near the `exact` points."""
        moves = np.vstack([np.diag(self._steps), -np.diag(self._steps)])
        rows, numbers = np.flatnonzero(self._misses(numbers)), numbers.copy()
        for _ in range(_N_STEPS):
            if not len(rows):
                break
            tried = (numbers[rows, None] + moves * free[rows, None]).clip(self._low, self._high)
            misses, places = self._misses(tried), np.arange(len(rows))
            away = np.square((tried - exact[rows, None]) / self._units).sum(axis=2)
            best = np.lexsort((away, misses.round(6)))[:, 0]
            gains = misses[places, best] < self._misses(numbers[rows]) - 1e-6
            numbers[rows[gains]] = tried[places, best][gains]
            rows = rows[gains & (misses[places, best] > 0)]
        return numbers

    def _solved(self, start: Floats, free: Mask) -> Floats:
        """Return a nearby point by integer programming, or `start` if there is none."""
        from scipy.optimize import milp

        if not (size := len(start)):
            return start
        # The variables are the steps above the low ends, then their distances from the start.
        units, eye, places = self._units, np.eye(size), (start - self._low) / self._units
        rows = self._weights * units / self._finest[:, None]
        bounds = (self._bounds - self._weights @ self._low) / self._finest
        found = milp(
            np.append(np.zeros(size), np.where(free, 1, _UNITS) * units / self._spans),
            integrality=np.append(self._steps > 0, np.zeros(size)),
            bounds=(0, np.tile((self._high - self._low) / units + 1e-9, 2)),
            constraints=[
                (np.hstack([rows, 0 * rows]), np.where(self._is_equal, bounds, -np.inf), bounds),
                (np.block([[eye, -eye], [-eye, -eye]]), -np.inf, np.append(places, -places)),
            ],
            options={"node_limit": _UNITS, "mip_rel_gap": 0.5},
        ).x
        if found is None:
            self._may_be_possible = False
            return start
        places = np.where(self._steps > 0, found[:size].round(), found[:size])
        numbers = (self._low + places * units).clip(self._low, self._high)
        return self._slid(numbers[None], (self._steps == 0)[None])[0]


def check_rules(
    rules: Sequence[Rule], dimensions: Sequence[Dimension], held: Mapping[str, Any]
) -> None:
    """Refuse rules that name no numeric parameter, or that no design with these values keeps."""
    known = {dimension.name: dimension for dimension in dimensions}
    for rule, name in ((each, name) for each in rules for name in each.weights):
        if name not in known:
            raise ValueError(
                f"The rule {rule.text!r} names {name!r}, but the parameters are {list(known)}. "
                "Correct it. If only some trials have that parameter, enqueue one of them first."
            )
        if known[name].choices is not None:
            raise ValueError(
                f"The rule {rule.text!r} names {name!r}, which is a choice among "
                f"{known[name].choices}. A rule needs a range of numbers."
            )
    if Keeper(rules, dimensions, held).is_possible():
        return
    alone = [rule for rule in rules if not Keeper([rule], dimensions, held).is_possible()]
    names = dict.fromkeys(name for rule in alone[:1] or rules for name in rule.weights)
    ranges = [
        replace(known[k], low=held[k], high=held[k]) if k in held else known[k] for k in names
    ]
    raise ValueError(
        f"No run can keep {' and '.join(repr(rule.text) for rule in alone[:1] or rules)}, with "
        f"{'; '.join(f'{d.name}: {d}' for d in ranges)}. Change the rule or these ranges."
    )
