"""Losses far beyond the others: penalties for a broken rule, or runs that diverged.

No smooth model holds across such a cliff. So a run is either ordinary or blows up, and the mean is
the mixture of the two.
"""

import math

import numpy as np
from scipy.special import expit

from optuna_budget.allocation import Floats, Mask
from optuna_budget.model.hazard import SEVERAL, Hazard
from optuna_budget.model.observations import Observations

_JUMP = 20  # The ratio of two neighbouring heights above the lowest loss that sets blow-ups apart.
_JUMP_TO_CONSTANT = 3  # The same, for one value met repeatedly.
_FEWEST_ORDINARY = 5  # Fewer values say nothing of what is ordinary.
_N_FIRST = 10  # The first trials, which show the losses of the whole space.
_MOST_SIZES = 500  # The latest blow-ups, from which their size is estimated.
SAFE = 0.1  # The exposure below which a design counts as safe.


def ceiling(losses: Floats, feasible: Mask) -> float:
    """Return the loss above which runs are blow-ups, or infinity. Losses are in trial order."""
    levels, counts = np.unique(losses, return_counts=True)
    if len(levels) < 3:
        return math.inf
    heights, n_below = levels[1:] - levels[0], counts.cumsum()[1:-1]
    # A search that converges opens a jump too, but there the first trials are all on the far side.
    usual = np.quantile(losses[:_N_FIRST], 0.25, method="higher") - levels[0]
    wide = (heights[1:] / _JUMP > heights[:-1]) & (heights[:-1] >= usual)
    wide &= n_below >= _FEWEST_ORDINARY
    if counts[-1] > 1:  # One value met repeatedly, as a fixed penalty is.
        ratio = _JUMP_TO_CONSTANT if len(levels) > _FEWEST_ORDINARY else _JUMP
        wide[-1] |= heights[-1] / ratio > heights[-2]
    if not wide.any():
        return math.inf
    below, above = heights[wide.argmax() :][:2]
    level = float(levels[0] + math.sqrt(below) * math.sqrt(above))
    # High losses may be the price of keeping the constraints.
    return level if (feasible & (losses <= level)).sum() >= 3 else math.inf


class BlowUps:
    """The chance of a blow-up, and its size: `p` and the blow-ups' mean in equation (15)."""

    def __init__(self, data: Observations, level: float) -> None:
        blown = data.values > level
        self.sizes = data.values[blown]
        self.hazard = hazard = Hazard(data.points, data.n_choices, data.owners, blown)
        self._has_safe_region = bool(hazard.exposure(hazard.scores).min() < SAFE)

    def draws(self, points: Floats, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return joint draws of the chance at each point, and of the blow-ups' mean size."""
        hazard, scores = self.hazard, self.hazard.score(points)
        chances = expit(hazard.score_draws(points, size, rng))
        if self._has_safe_region:
            exposure = hazard.exposure(scores)
            is_at_risk = (rng.random((size, 1)) < exposure) & (exposure >= SAFE)
            chances = is_at_risk * np.maximum(chances, exposure * hazard.edge_rate / 2)
        has_pattern = rng.random((size, 1)) < hazard.probability_of_pattern
        chances = np.where(has_pattern, chances, expit(rng.normal(*hazard.level, (size, 1))))
        weights = rng.dirichlet(np.ones(len(self.sizes[-_MOST_SIZES:])), size)
        return chances, weights @ self.sizes[-_MOST_SIZES:, None]

    def is_clear_of(self, point: Floats) -> bool:
        """Tell whether enough blow-ups have been seen to place them far from a point."""
        hazard = self.hazard
        is_mixed = ((hazard.events > 0) & (hazard.events < hazard.runs)).any()
        is_far = hazard.exposure(hazard.score(point[None]))[0] < SAFE**3
        return bool(hazard.events.sum() > SEVERAL and is_far and not is_mixed)

    def chances(self, scores: Floats, tolerance: float = SAFE) -> Floats:
        """Return the chance at these log odds; zero where the exposure is within the tolerance."""
        if not self._has_safe_region:
            return expit(scores)
        exposure = self.hazard.exposure(scores)
        least = exposure * self.hazard.edge_rate / 2
        return np.where(exposure < tolerance, 0, np.maximum(expit(scores), least))
