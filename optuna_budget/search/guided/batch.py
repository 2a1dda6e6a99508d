"""A batch of runs, chosen by the guided search at one time."""

from collections.abc import Sequence

import numpy as np

from optuna_budget._streams import stream
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.surrogate import close_look
from optuna_budget.search.guided.drawing import Drawing
from optuna_budget.search.guided.iteration import Iteration
from optuna_budget.search.guided.policy import Policy
from optuna_budget.search.guided.proposals import Proposals, Standings
from optuna_budget.search.guided.search import GOLDEN
from optuna_budget.search.neighbours import Neighbourhood
from optuna_budget.search.tabu import RULES
from optuna_budget.space.dimensions import Params, Space
from optuna_budget.space.inferring import Precision

_PER_POOL = 5  # Picks from one pool.
_MOST_PENDING = 300  # The latest unfinished runs, which are allowed for.


def next_batch(
    ledgers: Sequence[Ledger],
    space: Space,
    size: int,
    pending: Sequence[Params],
    held: Params,
    neighbourhoods: Sequence[Neighbourhood],
) -> list[Params]:
    """Return designs to run. The `pending` ones and each pick lower the variances for the next."""
    ledger, chosen = ledgers[0], list[Params]()
    surrogate, precision = (
        close_look(ledgers, space, with_features=False),
        Precision(space, ledger.designs),
    )
    proposals = Proposals(surrogate, ledger, held)
    while len(chosen) < size:
        turn = len(chosen) // _PER_POOL
        waiting = space.encode([*pending, *chosen][-_MOST_PENDING:])
        rng = stream(len(ledger), turn)
        standings = Standings(surrogate, ledger, held, turn * GOLDEN % 1)
        neighbourhood = neighbourhoods[turn % len(neighbourhoods)] if neighbourhoods else None
        current = int(standings.leaders[turn % len(standings.leaders)])
        drawn = Drawing(proposals, standings, current, rng).neighbours(neighbourhood, None)
        points = np.vstack([proposals.pinned(precision.snap(drawn.points)), waiting])
        iteration = Iteration(ledgers, proposals, standings, drawn._replace(points=points))
        slots = iteration.slots_of(waiting)
        for _ in range(min(_PER_POOL, size - len(chosen))):
            # No result has these tickets, so their runs count as pending.
            progress = iteration.progress({-1 - turn: slot for turn, slot in enumerate(slots)}, 1)
            policy = Policy(iteration, progress, RULES["ts-ocba"], None)
            slots.append(slot := policy.choose(len(chosen), False, rng))
            design = precision.design(iteration.active_point(slot)) | held
            if progress.known[slot] or neighbourhood is not None:
                design = iteration.params(slot)
            chosen.append(design)
    return chosen
