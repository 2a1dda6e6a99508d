"""`read_results`: a study made from a table."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.logging import get_logger
from optuna.study import StudyDirection

from optuna_budget._text import plain, table_lines, value_text
from optuna_budget.samplers._tsocba import TSOCBASampler
from optuna_budget.space.dimensions import Dimension, Params, Space
from optuna_budget.study.encoding import check_size
from optuna_budget.study.from_table import TableTrials
from optuna_budget.study.optuna_api import name_metrics, study_of
from optuna_budget.tables.results import ResultColumns
from optuna_budget.tables.roles import Role
from optuna_budget.tables.table import Table

MOST_ROWS = 200_000
_MOST_SHOWN = 8  # Choices in the log.
_logger = get_logger("optuna.budget")  # Under Optuna's, so that its verbosity applies.


class Results(NamedTuple):
    """A study, with how its table was read."""

    study: Study
    columns: ResultColumns
    designs: list[Params]  # By row.
    summary: str


def read_results(
    table: Any,
    value: str | Sequence[str] | None = None,
    *,
    direction: str | Sequence[str] | None = None,
    params: Sequence[str] | None = None,
    space: Mapping[str, BaseDistribution] | None = None,
    seed: str | None = None,
) -> Study:
    """Return a study with a trial for each run in a table, and log how each column was read.

    Example:
        >>> from optuna_budget import read_results, recommend
        >>> rows = [{"heat": heat, "yield": -abs(heat - 60)} for heat in (20, 40, 60, 80)]
        >>> recommend(read_results(rows, "yield", direction="maximize")).params
        {'heat': 60}

    Args:
        table: The path of a CSV, TSV or xlsx file; a pandas or polars frame; a list of dicts; or a
            fitted search of scikit-learn, or its `cv_results_`. At most 200,000 rows.
        value: The column to optimise, or a list of them. The exports of Optuna and scikit-learn
            need none.
        direction: "minimize" or "maximize", or one for each value. Only scikit-learn's scores need
            none.
        params: The columns that are parameters. By default, all but row numbers, names, dates,
            notes, seeds, durations and other results.
        space: An Optuna distribution for any parameter, in place of the inferred one.
        seed: The column of seeds that designs share. By default one named "seed" or "fold".
    """
    results = results_of(table, value, direction, params, space, seed)
    _logger.info(results.summary)
    return results.study


def results_of(
    table: Any,
    value: str | Sequence[str] | None,
    direction: str | Sequence[str] | None,
    params: Sequence[str] | None = None,
    space: Mapping[str, BaseDistribution] | None = None,
    seed: str | None = None,
) -> Results:
    """Read a table. The arguments are those of `read_results`."""
    space, values = space or {}, _listed(value)
    if not isinstance(space, Mapping) or not all(
        isinstance(d, BaseDistribution) for d in space.values()
    ):
        raise TypeError(
            "space must map names to Optuna distributions, such as FloatDistribution(0, 1)."
        )
    name = Path(table).name if isinstance(table, (str, os.PathLike)) else "results"
    if hasattr(table, "fit"):
        if not hasattr(table, "cv_results_"):
            raise ValueError(f"The {type(table).__name__} has no cv_results_. Fit a search first.")
        values = values or _listed(
            table.refit if isinstance(table.refit, str) and table.multimetric_ else None
        )
        table = table.cv_results_
    cells = Table(table, "table", values[0] if values else None, MOST_ROWS)
    if not len(cells):
        raise ValueError("The table has no rows. It needs a header, and a row for each run.")
    columns = ResultColumns(
        cells, values, None if params is None else _listed(params), list(space), seed
    )
    directions = _directions(
        direction or ("maximize" if columns.is_by_split else None), columns.values
    )
    reader = TableTrials(columns, {columns.find(k, "space"): d for k, d in space.items()})
    check_size(Space(d for d in reader.dimensions.values() if d.low < d.high))
    study = study_of(reader.trials(), directions, name)
    study.sampler = TSOCBASampler()
    name_metrics(study, columns.values)
    return Results(study, columns, reader.designs, _summary(study, columns, reader))


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if hasattr(given, "__iter__") and not isinstance(given, str) else [given]


def _directions(direction: Any, values: Sequence[str]) -> list[str]:
    ways = [
        way.name.lower() if isinstance(way, StudyDirection) else way for way in _listed(direction)
    ]
    if len(ways) != len(values) or not set(ways) <= {"minimize", "maximize"}:
        each = " for each of them" if len(values) > 1 else ""
        raise ValueError(
            f"Say whether high or low is better in {', '.join(map(repr, values))}: pass "
            f"direction='maximize' or direction='minimize'{each}. Got {direction!r}."
        )
    return ways


def _summary(study: Study, columns: ResultColumns, reader: TableTrials) -> str:
    """Return what each column was taken for."""
    dimensions = reader.dimensions
    rows, ways = [], dict(zip(columns.values, study.directions, strict=True))
    for header, role in columns.roles.items():
        text = str(role if header in dimensions or role != Role.PARAMETER else Role.EMPTY)
        if header in dimensions:
            text += f": {_range_text(dimensions[header])}"
            text += _gaps_text(columns, reader.designs, dimensions[header].name)
        elif header in ways:
            text += f", to {ways[header].name.lower()}"
        if header in (*dimensions, *ways) and columns.is_percentage(header):
            text += " (percentages, read as shares of 1)"
        rows.append([f"  {plain(header)}", text])
    states = [trial.state.name for trial in study.get_trials(deepcopy=False)]
    kinds = {
        "COMPLETE": "with a value",
        "FAIL": "failed",
        "PRUNED": "pruned",
        "RUNNING": "still to come",
    }
    counts = ", ".join(f"{states.count(k)} {words}" for k, words in kinds.items() if k in states)
    form = f" in the layout of {columns.tool}" if columns.tool else ""
    title = f"Read {len(columns.table)} rows{form} as {len(states)} runs: {counts}."
    return "\n".join([title, *table_lines(rows)])


def _gaps_text(columns: ResultColumns, designs: Sequence[Params], name: str) -> str:
    """Say where a parameter is empty, since a forgotten or merged cell looks the same."""
    rows = [row for row, design in enumerate(designs) if design and name not in design]
    if not rows:
        return ""
    more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
    return f"; EMPTY in {columns.row_name(rows[0])}{more}, so taken as not used there"


def _range_text(dimension: Dimension) -> str:
    if dimension.choices is not None:
        shown = ", ".join(map(value_text, dimension.choices[:_MOST_SHOWN]))
        n_more = len(dimension.choices) - _MOST_SHOWN
        return f"one of {shown}" + (f" and {n_more} more" if n_more > 0 else "")
    if dimension.low == dimension.high:
        return f"always {dimension.low:g}"
    kind = "whole numbers" if dimension.integer else "numbers"
    text = f"{kind} from {dimension.low:g} to {dimension.high:g}"
    if dimension.log:
        return f"{text}, on a log scale"
    return f"{text}, in steps of {dimension.step:g}" if dimension.step not in (None, 1) else text
