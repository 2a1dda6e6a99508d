"""`next_runs`: the next batch, for runs that are made by hand."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import TrialState

from optuna_budget._checks import Argument, ArgumentError
from optuna_budget._text import matching
from optuna_budget.answers.reading import Reading
from optuna_budget.samplers._baqm import guides_of
from optuna_budget.samplers._guided_planner import GuidedPlanner
from optuna_budget.search.first_batch import FirstBatch
from optuna_budget.search.guided.batch import next_batch
from optuna_budget.space.candidates import Unreadable
from optuna_budget.space.dimensions import Dimension, Params, Space
from optuna_budget.space.inferring import Precision, is_number
from optuna_budget.space.keeping import Keeper, check_rules
from optuna_budget.space.listed import MOST_LISTED
from optuna_budget.study.encoding import NOT_IN_RANGE, check_size, exact_value
from optuna_budget.study.optuna_api import held_params, preset_params
from optuna_budget.study.statement import Statement
from optuna_budget.study.threads import one_blas_thread
from optuna_budget.tables.columns import Column
from optuna_budget.tables.lists import listed_runs
from optuna_budget.tables.table import candidates_of

MOST_RUNS = 1000


@one_blas_thread()
def next_runs(
    study: Study, n: int, *, fixed: Mapping[str, Any] | None = None, candidates: Any = None
) -> list[Params]:
    """Return the next `n` designs to run, as dicts. The study is left as it is.

    The guided search chooses them, within the study's ranges and rules. It allows for trials that
    are still to finish, and repeats a design where the measured noise makes that worth more than a
    new one. It heeds the cost budget and the guide of the study's sampler. The same study gives the
    same designs.

    Example:
        >>> from optuna_budget import next_runs, read_results
        >>> rows = [{"heat": heat, "yield": -((heat - 50) ** 2)} for heat in (10, 20, 30, 70, 90)]
        >>> next_runs(read_results(rows, "yield", direction="maximize"), 1)
        [{'heat': 50}]

    Args:
        study: A study whose ranges are known, from a trial or from `read_results`.
        n: The number of runs, up to 1,000.
        fixed: Parameter values that every run of this batch has, as a dict.
        candidates: The only designs that may run, as any table that `OCBASampler` takes, with up
            to 200,000 rows. By default those of the study's `TSOCBASampler`, if it has any. They
            widen the ranges that `read_results` only inferred.
    """
    if isinstance(n, bool) or not isinstance(n, Integral) or not 1 <= n <= MOST_RUNS:
        raise ArgumentError(Argument("n"), f" must be from 1 to {MOST_RUNS} runs, got {n!r}.")
    reading = Reading(study, "next_runs", several=True, fixed=fixed)
    ledger, statement, sampler = reading.ledger, reading.statement, reading.sampler
    unfinished = (t for t in reading.trials if t.state in (TrialState.RUNNING, TrialState.WAITING))
    pending = [params for trial in unfinished if (params := preset_params(trial) | trial.params)]
    known, today = [*ledger.designs, *pending], {d.name: d for d in reading.ranges}
    ranges, listed = [today[d.name] for d in reading.history.tracker.dimensions], None
    features = guides_of(study)
    table = sampler._guided.candidates
    if table := table if candidates is None else candidates_of(candidates, MOST_LISTED):
        listed = listed_runs(table, ranges, statement.inferred, known, ledger.rules, not features)
        ranges = list(listed.designs.dimensions)
        if statement.may_be_list and listed.is_among(known).all():
            pending, known = [], ledger.designs  # The rows to come are the list itself.
    if not ranges:
        raise ValueError(
            "next_runs needs the ranges, but no trial has parameters yet. Run one first, or state "
            "the ranges."
        )
    space = listed.space if listed else Space(d for d in ranges if d.low < d.high)
    check_size(space)
    held = {k: v for k, v in held_params(study.sampler).items() if k in space.names}
    held |= _values(reading.fixed, ranges, statement)
    constants = {d.name: d.value(d.low) for d in ranges if d.low == d.high}
    if listed and not len(listed.having(held)):
        raise ValueError(f"No row of candidates has {held}, and keeps the rules.")
    if not listed:
        check_rules(ledger.rules, ranges, held)
        _ask_if_in_doubt(statement)
    precision = Precision(space, known, {name for rule in ledger.rules for name in rule.weights})
    if not Keeper(ledger.rules, precision.dimensions, constants | held).is_possible():
        precision.dimensions = list(space.dimensions)  # The rules need more digits.

    planner = GuidedPlanner(reading.history, 0, sampler._options, sampler._guided)
    valued = [each.reports().whole for each in reading.ledgers]
    varies = any(each.lowest < each.highest for each in reading.ledgers)
    if not len(space):
        designs: list[Params] = [{}] * n
    elif varies and np.all(valued, axis=0).sum() >= 3:
        planner.use(features)
        search = planner.ready(space)
        search.listed, search.precision = listed, None if listed else precision
        designs = next_batch(search, space, n, pending, held, statement.has_blocks and n > 1)
    elif listed:
        designs = FirstBatch(space, known, n, held).of_list(listed)
    elif planner.neighbourhoods and known:
        designs = FirstBatch(space, known, n, held).of_walks(planner.neighbourhoods)
    else:
        designs = FirstBatch(space, known, n, constants | held).of_ranges(ledger, precision)
    full = (_with_constants(design, constants, known) | held for design in designs)
    return [{d.name: each[d.name] for d in ranges if d.name in each} for each in full]


def _values(fixed: Params, ranges: Sequence[Dimension], statement: Statement) -> Params:
    """Read fixed values as a table's cells. A number may lie outside a range that was inferred."""
    known, values = {d.name: d for d in ranges}, {}
    for name, given in fixed.items():
        if len(found := matching(str(name), known)) != 1:
            cause = f" names {name!r}, but the parameters are {list(known)}."
            raise ArgumentError(Argument("fixed"), cause)
        value = Column([given]).value(0, dimension := known[name := found[0]])
        values[name] = (
            NOT_IN_RANGE if isinstance(value, Unreadable) else exact_value(dimension, value)
        )
        if values[name] is NOT_IN_RANGE:
            is_open = name in statement.inferred and dimension.choices is None
            if not (is_open and is_number(value) and dimension.number(value) == value):
                cause = f" has {name}={given!r}, but that parameter takes {dimension}."
                raise ArgumentError(Argument("fixed"), cause)
            values[name] = value
    return values


def _ask_if_in_doubt(statement: Statement) -> None:
    if statement.total:
        by_chance = statement.total.partition("==")[0] + ">= 0"
        raise ArgumentError(
            f"Every row has {statement.total}. If new runs must too, read the table with ",
            *(Argument("rules", [statement.total]), ". If that is chance, "),
            *(
                ("add the rule ", repr(by_chance))
                if statement.rules
                else ("use ", Argument("rules", []))
            ),
            ".",
        )
    if statement.may_be_list:
        raise ArgumentError(
            "Most rows have no result yet. If they are the runs to choose from, pass them as ",
            Argument("candidates"),
            ". If they are under way, say so in a column status, with the word running.",
        )


def _with_constants(design: Params, constants: Params, known: list[Params]) -> Params:
    """Add the parameters with one value, as the design that is most like this one has them."""

    def likeness(other: Params) -> tuple[bool, int, int]:
        shared = [name for name in varied if name in other and other[name] == design[name]]
        n_words = sum(isinstance(design[name], (str, bool)) for name in shared)
        return other.keys() - constants.keys() == varied, n_words, len(shared)

    varied = design.keys() - constants.keys()
    like = max(reversed(known), key=likeness, default=constants) if constants else {}
    own = {name: design[name] for name in varied}
    return own | {name: value for name, value in constants.items() if name in like}
