"""How sure it is that a search has found the best of its whole space."""

from collections.abc import Sequence

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget._streams import stream
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.surrogate import Surrogate, penalised
from optuna_budget.search.guided.pool import Pool
from optuna_budget.search.guided.proposals import Proposals
from optuna_budget.search.neighbours import Neighbourhood, random_neighbours, random_walk

_N_POINTS = 300  # Points in each round. The half with the lowest bounds goes on to the next.
_N_ROUNDS = 4  # Rounds of the random search for points that may beat the design.
_WIDTH = 3  # Width of the lower confidence bound that orders the points, in standard errors.
_WALK = 12  # A random walk in the user's neighbourhood takes fewer steps than this.


def probability_near_best(
    model: Surrogate,
    ledger: Ledger,
    design: int,
    indifference: float,
    neighbourhoods: Sequence[Neighbourhood],
) -> float:
    """Return the posterior chance that no feasible point beats the design by `indifference`.

    The design must be feasible too. It is compared with the points that could be lowest, found by
    a few rounds of random search.
    """
    space, rng = model.space, stream(len(ledger))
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
        if turn < _N_ROUNDS - 1:
            means, variances = pool.belief()
            bounds = pool.with_blow_ups(means - _WIDTH * np.sqrt(variances), optimism=1)[:, 0]
            lowest = points[penalised(bounds, pool.violations(1)).argsort()[: _N_POINTS // 2]]
            points = np.vstack([lowest, around(lowest)])

    losses, limits = model.draws(points, designs, rng)
    feasible = (limits <= 0).all(axis=2) & (model.excess_failures(points) == 0)
    beaten = (losses < losses[:, :1] - indifference)[..., 0] & feasible
    return float(np.mean(feasible[:, 0] & ~beaten.any(axis=1)))
