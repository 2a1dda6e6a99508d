"""`next_runs`: the next batch, for runs that are made by hand."""

from collections.abc import Sequence
from itertools import chain, cycle, islice
from numbers import Integral

import numpy as np
from optuna import Study
from optuna.trial import TrialState

from optuna_budget._checks import Argument, ArgumentError
from optuna_budget._streams import stream
from optuna_budget.answers.reading import Reading
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.samplers._baqm import neighbourhoods_of
from optuna_budget.search.guided.batch import next_batch
from optuna_budget.search.neighbours import Neighbourhood, random_walk, sobol_point
from optuna_budget.space.changing_ranges import OfferedRanges
from optuna_budget.space.conditions import Activity
from optuna_budget.space.dimensions import Params, Space, design_key
from optuna_budget.space.inferring import Precision
from optuna_budget.study.encoding import check_size
from optuna_budget.study.optuna_api import held_params, preset_params
from optuna_budget.study.threads import one_blas_thread

MOST_RUNS = 1000
_N_DRAWS = 20  # For each run that is spread over the space, so that some are untried.


@one_blas_thread()
def next_runs(study: Study, n: int) -> list[Params]:
    """Return the next `n` designs to run, as dicts. The study is left as it is.

    The guided search chooses them, within the study's own ranges. It allows for trials that are
    still to finish, and repeats a design where that decides something. The same study gives the
    same designs.

    Example:
        >>> from optuna_budget import next_runs, read_results
        >>> rows = [{"heat": heat, "yield": -((heat - 50) ** 2)} for heat in (10, 20, 30, 70, 90)]
        >>> next_runs(read_results(rows, "yield", direction="maximize"), 1)
        [{'heat': 50}]

    Args:
        study: A study with at least one trial that has parameters.
        n: The number of runs, up to 1,000.
    """
    if isinstance(n, bool) or not isinstance(n, Integral) or not 1 <= n <= MOST_RUNS:
        raise ArgumentError(Argument("n"), f" must be from 1 to {MOST_RUNS} runs, got {n!r}.")
    reading = Reading(study, "next_runs", several=True)
    ledger, dimensions = reading.ledger, reading.history.tracker.dimensions
    today = {dimension.name: dimension for dimension in reading.ranges}
    space = Space(today[name] for name in reading.space.names if today[name].low < today[name].high)
    turns = neighbourhoods_of(study.sampler)
    if not dimensions:
        raise ValueError(
            "next_runs needs the ranges, but no trial has parameters yet. Run one first."
        )
    check_size(space)
    unfinished = (t for t in reading.trials if t.state in (TrialState.RUNNING, TrialState.WAITING))
    pending = [params for trial in unfinished if (params := preset_params(trial) | trial.params)]
    held = {k: v for k, v in held_params(study.sampler).items() if k in space.names}
    varies = any(each.lowest < each.highest for each in reading.ledgers)
    if len(space) and varies and ledger.reports().whole.sum() >= 3:
        designs = next_batch(reading.ledgers, space, n, pending, held, turns)
    else:
        designs = [each | held for each in _spread(reading.ledger, space, turns, pending, n)]
    constants = {d.name: d.value(d.low) for d in reading.ranges if d.low == d.high}
    known = [*ledger.designs, *pending]
    full = (_with_constants(design, constants, known) for design in designs)
    return [{d.name: each[d.name] for d in dimensions if d.name in each} for each in full]


def _with_constants(design: Params, constants: Params, known: list[Params]) -> Params:
    """Add the parameters with one value, as the design that is most like this one has them."""

    def likeness(other: Params) -> tuple[bool, int, int]:
        shared = [name for name in varied if name in other and other[name] == design[name]]
        n_words = sum(isinstance(design[name], (str, bool)) for name in shared)
        return other.keys() - constants.keys() == varied, n_words, len(shared)

    varied = design.keys() - constants.keys()
    like = max(reversed(known), key=likeness, default=constants) if constants else {}
    return design | {name: value for name, value in constants.items() if name in like}


def _spread(
    ledger: Ledger,
    space: Space,
    neighbourhoods: Sequence[Neighbourhood],
    pending: list[Params],
    size: int,
) -> list[Params]:
    """Return designs that fill the space, the untried first, while there is nothing to model."""
    known, rng = [*ledger.designs, *pending], stream(len(ledger))
    if not len(space):
        return [{}] * size
    if neighbourhoods and known:
        turns = islice(cycle(neighbourhoods), _N_DRAWS * size)
        drawn = [random_walk(turn, known[0], int(rng.integers(1, _N_DRAWS)), rng) for turn in turns]
    else:
        by_result = {result: ledger.designs[d] for result, d in enumerate(ledger.design_ids)}
        points = [sobol_point(len(space), index, 0) for index in range(_N_DRAWS * size)]
        offered = OfferedRanges(space, ledger.ranges, by_result).allowed(
            space.snap(np.array(points))
        )
        active = Activity(space.encode(known), space.categorical).mask(offered)
        drawn = list(map(Precision(space, known).design, active))
    tried = {design_key({k: v for k, v in each.items() if k in space.names}) for each in known}
    untried = {key: design for design in drawn if (key := design_key(design)) not in tried}
    return list(islice(chain(untried.values(), drawn), size))
