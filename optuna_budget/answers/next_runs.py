"""`next_runs`: the next batch, for runs that are made by hand."""

from itertools import chain, count, islice

from optuna import Study
from optuna.trial import TrialState

from optuna_budget._checks import check_count
from optuna_budget.answers.reading import Reading
from optuna_budget.samplers._baqm import neighbourhoods_of
from optuna_budget.search.guided.batch import next_batch
from optuna_budget.search.neighbours import sobol_point
from optuna_budget.space.conditions import Activity
from optuna_budget.space.dimensions import Params, design_key
from optuna_budget.space.inferring import Precision
from optuna_budget.study.encoding import check_size
from optuna_budget.study.optuna_api import held_params, preset_params
from optuna_budget.study.threads import one_blas_thread

MOST_RUNS = 1000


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
    if check_count("n", n) > MOST_RUNS:
        raise ValueError(f"n must be at most {MOST_RUNS}, got {n}. Ask again when those have run.")
    reading = Reading(study, "next_runs", several=True)
    ledger, space, dimensions = reading.ledger, reading.space, reading.history.tracker.dimensions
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
        designs = next_batch(
            reading.ledgers, space, n, pending, held, neighbourhoods_of(study.sampler)
        )
    else:
        designs = [each | held for each in _spread(reading, pending, n)]
    constants = {d.name: d.value(d.low) for d in dimensions if d.low == d.high}
    known = [*ledger.designs, *pending]
    full = (_with_constants(design, constants, known) for design in designs)
    return [{d.name: each[d.name] for d in dimensions if d.name in each} for each in full]


def _with_constants(design: Params, constants: Params, known: list[Params]) -> Params:
    """Add the parameters with one value, where the designs with the same others have them."""
    varied = design.keys() - constants.keys()
    like = next(
        (each for each in reversed(known) if each.keys() - constants.keys() == varied), constants
    )
    return {name: value for name, value in constants.items() if name in like} | design


def _spread(reading: Reading, pending: list[Params], size: int) -> list[Params]:
    """Return designs that fill the space, the untried first, while there is nothing to model."""
    space, known = reading.space, [*reading.ledger.designs, *pending]
    if not len(space):
        return [{}] * size
    activity, precision = Activity(space.encode(known), space.categorical), Precision(space, known)
    points = (space.snap(sobol_point(len(space), index, 0)[None]) for index in count())
    drawn = [precision.design(activity.mask(point)[0]) for point in islice(points, 20 * size)]
    tried = {design_key({k: v for k, v in each.items() if k in space.names}) for each in known}
    untried = {key: design for design in drawn if (key := design_key(design)) not in tried}
    return list(islice(chain(untried.values(), drawn), size))
