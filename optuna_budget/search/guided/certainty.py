"""How sure it is that a search has found the best of its whole space."""

from collections.abc import Sequence

import numpy as np

from optuna_budget.allocation import Floats
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.surrogate import Surrogate
from optuna_budget.search.guided.pool import Pool
from optuna_budget.search.guided.proposals import Proposals
from optuna_budget.search.neighbours import Neighbourhood, random_neighbours, random_walk

_N_POINTS = 300  # Looked at in each round. The most hopeful half goes on to the next.
_N_ROUNDS = 4
_HOPE = 3  # In posterior deviations.
_WALK = 12  # The longest walk between two points, in steps of the user's neighbourhood.


def probability_near_best(
    model: Surrogate,
    ledger: Ledger,
    design: int,
    indifference: float,
    neighbourhoods: Sequence[Neighbourhood],
) -> float:
    """Return the posterior chance that no feasible point beats the design by `indifference`.

    The rivals are the points that could be lowest, found by a few rounds of random search.
    """
    space, rng = model.space, np.random.default_rng(len(ledger))
    objective, proposals = model.objectives[0], Proposals(model, ledger, {})
    if design not in model.modelled:
        return 0.0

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
        pool, points = Pool(model, points[keep], designs), points[keep]
        belief = pool.outlooks[0].belief([], 0)
        if turn < _N_ROUNDS - 1:
            hopes = pool.merit(belief.means - _HOPE * np.sqrt(belief.variances), luck=1)
            hopeful = points[hopes.argsort()[: _N_POINTS // 2]]
            points = np.vstack([hopeful, around(hopeful)])

    losses, limits = model.draws(points, designs, rng)
    feasible = (limits <= 0).all(axis=2) & (model.excess_failures(points) == 0)
    beaten = (losses < losses[:, :1] - indifference)[..., 0] & feasible
    return float(np.mean(feasible[:, 0] & ~beaten.any(axis=1)))
