"""The chance that a run blows up, and what that adds to a design's mean."""

import math
from collections.abc import Sequence

import numpy as np

from optuna_budget.allocation import Floats, Ints, Mask
from optuna_budget.search.blowups import strike_at_random
from optuna_budget.search.ledger import Ledger
from optuna_budget.search.space import Space
from optuna_budget.search.surrogate import Model

_N_STEPS = 100
_EDGES = (np.arange(_N_STEPS) + 0.5) / _N_STEPS
_SLOPES = np.array([0, 0.5, 1, 2, 4, 10, 30, 1000])  # From no ramp to a wall.
_BASE_RATES = np.append(0, np.geomspace(0.0005, 0.6, 30))
_N_DRAWS = 1000
_COMMON = 0.05  # Of runs. Blow-ups this frequent everywhere may be an objective's ordinary noise.


class Risk:
    """A posterior for the chance: a base rate, plus a ramp beyond an edge in one parameter.

    A ramp is crude, but a handful of events can place it, and it leaves the far side safe. Losses
    up to `ceiling` are calm, and those from `floor` on are blow-ups.
    """

    def __init__(self, ledger: Ledger, space: Space, ceiling: float, floor: float) -> None:
        losses, designs = np.array(ledger.losses), np.array(ledger.design_ids)
        losses, designs = losses[np.isfinite(losses)], designs[np.isfinite(losses)]
        calm, blown = designs[losses <= ceiling], designs[losses >= floor]
        self.never_calm: list[int] = np.setdiff1d(designs, calm).tolist()
        self.sizes = losses[losses >= floor]
        self.is_random = strike_at_random(ledger.points(space), space, calm, blown)
        self._is_proven = bool(np.isin(blown, calm).any())
        self._own = np.bincount(designs, losses > ceiling) / (np.bincount(designs) + 1)
        self._steps = _steps(ledger.points(space), space.n_choices)
        self._draws = _posterior_draws(self._steps[:, calm], self._steps[:, blown])

    def chances(self, designs: Ints, levels: Sequence[float]) -> Floats:
        """Return quantiles of the designs' chances, a row per level.

        A design's own record can raise the upper ones. The lower ones are 0 until some design has
        had both outcomes, since a rule of an odd shape cannot be ruled out before.
        """
        chances, upper = self._quantiles(designs, levels), np.array(levels)[:, None] >= 0.5
        return np.where(upper, np.maximum(chances, self._own[designs]), chances * self._is_proven)

    def is_outdone_by(self, failures: Model) -> bool:
        """Tell whether no design is safe, and a smooth model predicts the blow-ups better."""
        process, chances = failures.process, self._quantiles(failures.designs, [0.5])[0]
        errors = process.targets - process.warp(chances), process.held_out_errors()
        ramp, smooth = (process.counts @ np.square(error) for error in errors)
        return bool(chances.min() > _COMMON and smooth < ramp)

    def _quantiles(self, designs: Ints, levels: Sequence[float]) -> Floats:
        direction, *shape = self._draws
        return np.quantile(_chance(self._steps[:, designs][direction].T, *shape), levels, axis=1)


def _posterior_draws(calm: Ints, blown: Ints) -> tuple[Ints, Floats, Floats, Floats]:
    """Return evenly spread draws of the direction, edge, slope and base rate, from a full grid."""
    n_calm, n_blown = (
        np.array([np.bincount(row, minlength=_N_STEPS + 1) for row in steps]).T
        for steps in (calm, blown)
    )
    grid = _EDGES[:, None, None, None], _SLOPES[:, None, None], _BASE_RATES[:, None]
    chances = _chance(np.arange(_N_STEPS + 1), *grid).clip(1e-300, 0.999)
    scores = np.log1p(-chances) @ n_calm + np.log(chances) @ n_blown
    # Beforehand, no ramp is as likely as any, and one ramp in ten has a base rate as well.
    scores[:, 0] += math.log(10 * (len(_SLOPES) - 1))
    scores[:, 1:, 0] += math.log(9 * (len(_BASE_RATES) - 1))
    weights = np.exp(scores - scores.max()).cumsum()
    draws = weights.searchsorted((np.arange(_N_DRAWS) + 0.5) / _N_DRAWS * weights[-1])
    edge, slope, base, direction = np.unravel_index(draws, scores.shape)
    return direction, _EDGES[edge], _SLOPES[slope], _BASE_RATES[base]


def _steps(points: Floats, n_choices: Ints) -> Ints:
    """Return how far each point lies in each direction: up or down a number, or in a category."""
    rows: list[Floats | Mask] = []
    for column, size in zip(points.T, n_choices, strict=True):
        rows += [np.floor(column * size) == k for k in range(size)] or [column, 1 - column]
    return np.rint(_N_STEPS * np.nan_to_num(np.array(rows, float)).clip(0, 1)).astype(np.intp)


def _chance(steps: Ints, edge: Floats, slope: Floats, base_rate: Floats) -> Floats:
    return base_rate + (1 - base_rate) * (slope * (steps / _N_STEPS - edge)).clip(0, 1)
