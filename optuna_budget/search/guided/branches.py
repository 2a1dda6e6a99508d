"""Gives a turn to a choice that has parameters of its own, and may be best once they are tuned.

Such a branch is usually poor at random settings. The pool lies around the best design, so without
turns of its own the branch would get only stray trials, and never be tuned.
"""

import numpy as np

from optuna_budget.search.guided.proposals import Proposals
from optuna_budget.space.dimensions import Params

_N_POINTS = 200  # Random points, whose bounds stand for their branches.
_WIDTH = 4.0  # Of those bounds, in standard errors. Tuning gains more than a few trials suggest.


def rival_branch(proposals: Proposals, best: int, rng: np.random.Generator) -> Params:
    """Return the choices of the branch with the lowest bound, if that is below the best design."""
    surrogate, space = proposals.surrogate, proposals.surrogate.space
    parents = proposals.choices_with_children()
    if not parents or len(surrogate.objectives) > 1:
        return {}
    points = proposals.active(proposals.allowed(space.snap(rng.random((_N_POINTS, len(space))))))
    points = np.vstack([surrogate.points[best, : len(space)], points])
    means, variances = surrogate.objectives[0].quantity.posterior.marginals(
        proposals.described(points)
    )
    bounds = means - _WIDTH * np.sqrt(variances)
    choices = np.nan_to_num(points[:, parents], nan=-1)  # The best design may predate a choice.
    is_rival = (np.abs(choices - choices[0]) > 1e-9).any(axis=1)
    is_rival &= surrogate.violations(points, np.full(len(points), -1)) == 0
    row = np.where(is_rival, bounds, np.inf).argmin()
    if not (is_rival[row] and bounds[row] < means[0]):
        return {}
    return space.decode(np.where(np.isin(np.arange(len(space)), parents), points[row], np.nan))
