"""The chance that a run blows up, and what that adds to a design's mean."""

import math
from collections.abc import Sequence

import numpy as np

from optuna_budget.allocation import Floats, Ints, Mask
from optuna_budget.search.blowups import strike_at_random
from optuna_budget.search.ledger import Ledger
from optuna_budget.search.space import Space

_N_STEPS = 100
_EDGES = (np.arange(_N_STEPS) + 0.5) / _N_STEPS
_SLOPES = np.array([0.5, 1, 2, 4, 10, 30, 1000])  # From a slow rise to a wall.
_BASE_RATES = np.append(0, np.geomspace(0.0005, 0.6, 30))
_N_DRAWS = 1000


class Risk:
    """A posterior for the chance: a base rate, plus a ramp beyond an edge in one parameter.

    A ramp is crude, but a handful of events can place it, and it leaves the far side safe. Losses
    up to `ceiling` are calm, and those from `floor` on are blow-ups.
    """

    def __init__(self, ledger: Ledger, space: Space, ceiling: float, floor: float) -> None:
        losses, designs = np.array(ledger.losses), np.array(ledger.design_ids)
        losses, designs = losses[np.isfinite(losses)], designs[np.isfinite(losses)]
        calm, blown, points = (
            designs[losses <= ceiling],
            designs[losses >= floor],
            ledger.points(space),
        )
        self.sizes = losses[losses >= floor]
        self.is_random = strike_at_random(points, space, calm, blown)
        self._own = np.bincount(designs, losses > ceiling) / (np.bincount(designs) + 1)
        self._steps = _steps(points, space.n_choices)
        n_calm, n_blown = (
            np.array([np.bincount(row[kind], minlength=_N_STEPS + 1) for row in self._steps]).T
            for kind in (calm, blown)
        )
        # The axes are the edge, the slope, the base rate, and the step or the direction.
        rates = _BASE_RATES[:, None]
        ramps = _ramp(np.arange(_N_STEPS + 1), _EDGES[:, None, None], _SLOPES[:, None])
        chances = (rates + (1 - rates) * ramps[:, :, None]).clip(1e-300, 0.999)
        ramped = np.log1p(-chances) @ n_calm + np.log(chances) @ n_blown
        flat = len(calm) * np.log1p(-_BASE_RATES) + len(blown) * np.log(_BASE_RATES.clip(1e-300))
        # Beforehand, a ramp is as likely as none, and one ramp in ten has a base rate as well.
        ramped[:, :, 0] += math.log(9 * (len(_BASE_RATES) - 1))
        ramped -= math.log(10 * ramped[:, :, 0].size)
        every = np.append(ramped, flat)
        weights = np.exp(every - every.max()).cumsum()
        draws = weights.searchsorted((np.arange(_N_DRAWS) + 0.5) / _N_DRAWS * weights[-1])
        self._has_ramp = draws < ramped.size
        self._edge, self._slope, base, self._direction = np.unravel_index(
            draws * self._has_ramp, ramped.shape
        )
        self._base_rates = _BASE_RATES[np.where(self._has_ramp, base, draws - ramped.size)]

    def chances(self, designs: Ints, levels: Sequence[float]) -> Floats:
        """Return quantiles of each design's chance, a row per level. Its own record can raise them."""
        steps = self._steps[:, designs][self._direction].T
        ramps = _ramp(steps, _EDGES[self._edge], _SLOPES[self._slope]) * self._has_ramp
        chances = np.quantile(self._base_rates + (1 - self._base_rates) * ramps, levels, axis=1)
        return np.maximum(chances, np.outer(np.array(levels) >= 0.5, self._own[designs]))


def _steps(points: Floats, n_choices: Ints) -> Ints:
    """Return how far each point lies in each direction: up or down a number, or in a category."""
    rows: list[Floats | Mask] = []
    for column, size in zip(points.T, n_choices, strict=True):
        rows += [np.floor(column * size) == k for k in range(size)] or [column, 1 - column]
    return np.rint(_N_STEPS * np.nan_to_num(np.array(rows, float)).clip(0, 1)).astype(np.intp)


def _ramp(steps: Ints, edge: Floats, slope: Floats) -> Floats:
    return (slope * (steps / _N_STEPS - edge)).clip(0, 1)
