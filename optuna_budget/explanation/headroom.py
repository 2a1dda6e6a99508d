"""How much better than a design the best one of the whole space may be."""

from collections.abc import Sequence

import numpy as np

from optuna_budget._arrays import Floats, Mask
from optuna_budget._streams import stream
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.surrogate import Surrogate, penalised
from optuna_budget.search.guided.pool import Pool
from optuna_budget.search.guided.proposals import Proposals
from optuna_budget.search.neighbours import Neighbourhood, random_neighbours, random_walk
from optuna_budget.space.dimensions import Params, Space

_FEWEST_TRIALS, _TRIALS_PER_PARAMETER = 40, 8  # Finite values, before the headroom is trusted.
_N_POINTS = 300  # Points in each round. The half with the lowest bounds goes on to the next.
_N_ROUNDS = 4  # Rounds of the random search for points that may beat the design.
_WIDTH = 3  # Width of the lower confidence bound that orders the points, in standard errors.
_WALK = 12  # A random walk in the user's neighbourhood takes fewer steps than this.


def shortfall(ledger: Ledger, space: Space) -> float:
    """Return the trials needed to tell a flat objective from an unseen one, over those at hand."""
    if len(ledger.designs) >= space.n_designs:
        return 0.0
    return (_FEWEST_TRIALS + _TRIALS_PER_PARAMETER * len(space)) / max(ledger.n_usable, 1)


def regret_draws(
    model: Surrogate,
    ledger: Ledger,
    design: int,
    neighbourhoods: Sequence[Neighbourhood] = (),
    column: int = 0,
    held: Params | None = None,
) -> tuple[Floats, Mask]:
    """Return draws of how far the best feasible point beats a design, and of its own feasibility.

    The design is compared on objective `column` with the points that could be lowest. A few rounds
    of random search find those, within the `neighbourhoods` if there are any. They have the
    `held` values.
    """
    space, rng = model.space, stream(len(ledger))
    objective, proposals = model.objectives[column], Proposals(model, ledger, held or {})

    def around(points: Floats) -> Floats:
        if not neighbourhoods:
            return proposals.active(proposals.allowed(random_neighbours(space, points, rng)))
        turns = rng.integers(len(neighbourhoods), size=len(points)).tolist()
        whole = ledger.designs[design]
        walks = zip(
            turns,
            map(space.decode, points),
            rng.integers(1, _WALK, len(points)).tolist(),
            strict=True,
        )
        return space.encode(
            [
                random_walk(neighbourhoods[turn], whole | start, steps, rng)
                for turn, start, steps in walks
            ]
        )

    known = model.modelled[model.in_range[model.modelled]]
    points = model.points[known[objective.means[known].argsort()[: _N_POINTS // 4]]]
    if not neighbourhoods:
        anywhere = proposals.allowed(space.snap(rng.random((_N_POINTS - len(points), len(space)))))
        points = np.vstack([points, proposals.active(anywhere)])
    for turn in range(_N_ROUNDS):
        points = np.vstack([model.points[design], points])
        keep, designs = proposals.distinct(points)
        points = points[keep]
        if turn < _N_ROUNDS - 1:
            pool = Pool(model, points, designs)
            means, variances = pool.belief()
            bounds = pool.with_blow_ups(means - _WIDTH * np.sqrt(variances), optimism=1)[:, column]
            lowest = points[penalised(bounds, pool.violations(2)).argsort()[: _N_POINTS // 2]]
            points = np.vstack([lowest, around(lowest)])

    # A little roughness can never be ruled out, and the best of hundreds of points would turn it
    # into a large gain. So the rough part counts only at its typical size.
    losses, limits = model.draws(points, designs, rng, typical_roughness=True)
    feasible = (limits <= 0).all(axis=2) & (model.excess_failures(points, designs) == 0)
    gains = np.where(feasible, losses[:, :1, column] - losses[..., column], 0)
    # In a short study the model misses ripples and wells, and these points miss its own optima.
    return gains.max(axis=1).clip(0) * max(1, 2.5 * shortfall(ledger, space)), feasible[:, 0]
