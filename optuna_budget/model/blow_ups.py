"""Losses far beyond the others: penalties for a broken rule, or runs that diverged.

No smooth model holds across such a cliff. So a run is either ordinary or blows up, and the mean is
the mixture of the two. A loss's height is its distance above the lowest loss.
"""

import math

import numpy as np
from scipy.special import expit

from optuna_budget._arrays import Floats, Mask
from optuna_budget.model.hazard import SEVERAL, Hazard
from optuna_budget.model.observations import Observations

_JUMP = 20  # Blow-ups begin where a height is over this many times the next lower one.
_JUMP_TO_CONSTANT = 3  # The ratio that suffices if the highest loss recurs, as a penalty does.
_FEWEST_ORDINARY = 5  # Values needed below a jump. Fewer say nothing of what is ordinary.
_N_FIRST = 10  # How many of the first trials are taken as a sample of the whole space.
_MOST_SIZES = 500  # The latest blow-ups, from which their size is estimated.
SAFE = 0.1  # A design is safe if its probability of being at risk (`Hazard.exposure`) is lower.


def ceiling(losses: Floats, feasible: Mask, added: Mask | None = None) -> float:
    """Return the loss above which runs are blow-ups, or infinity. Losses are in trial order.

    Those that were `added` from elsewhere are in no order, so they all count as first trials.
    """
    levels, counts = np.unique(losses, return_counts=True)
    if len(levels) < 3:
        return math.inf
    heights, n_below = levels[1:] - levels[0], counts.cumsum()[1:-1]
    # A converging search also opens a jump, with the first trials above it. So a jump counts only
    # if at least a quarter of the first trials lie below it.
    first = np.arange(len(losses)) < _N_FIRST
    usual = (
        np.quantile(losses[first if added is None else first | added], 0.25, method="higher")
        - levels[0]
    )
    wide = (heights[1:] / _JUMP > heights[:-1]) & (heights[:-1] >= usual)
    wide &= n_below >= _FEWEST_ORDINARY
    if counts[-1] > 1:  # The highest loss recurs, as a fixed penalty does.
        ratio = _JUMP_TO_CONSTANT if len(levels) > _FEWEST_ORDINARY else _JUMP
        wide[-1] |= heights[-1] / ratio > heights[-2]
    if not wide.any():
        return math.inf
    below, above = heights[wide.argmax() :][:2]
    level = float(levels[0] + math.sqrt(below) * math.sqrt(above))
    # High losses may be the price of keeping the constraints, so feasible runs must lie below.
    return level if (feasible & (losses <= level)).sum() >= 3 else math.inf


class BlowUps:
    """The chance of a blow-up, and its size: `p` and the blow-ups' mean in equation (14)."""

    def __init__(self, data: Observations, level: float) -> None:
        """Take the values above `level`, the result of `ceiling`, as blow-ups."""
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
        """Tell whether a point is almost surely outside the region where runs blow up.

        That takes over `SEVERAL` blow-ups, and no design with both blow-ups and ordinary runs.
        """
        hazard = self.hazard
        is_mixed = ((hazard.events > 0) & (hazard.events < hazard.runs)).any()
        is_far = hazard.exposure(hazard.score(point[None]))[0] < SAFE**3
        return bool(hazard.events.sum() > SEVERAL and is_far and not is_mixed)

    def chances(self, scores: Floats, tolerance: float = SAFE) -> Floats:
        """Return the chance of a blow-up at points with these log odds.

        If some design is safe, the chance is 0 wherever `Hazard.exposure` is below `tolerance`.
        """
        if not self._has_safe_region:
            return expit(scores)
        exposure = self.hazard.exposure(scores)
        least = exposure * self.hazard.edge_rate / 2
        return np.where(exposure < tolerance, 0, np.maximum(expit(scores), least))
