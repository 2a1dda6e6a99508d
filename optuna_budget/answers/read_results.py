"""`read_results`: a study made from a table."""

from collections.abc import Mapping, Sequence
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.logging import get_logger

from optuna_budget.samplers._tsocba import TSOCBASampler
from optuna_budget.tables.problem import Problem
from optuna_budget.tables.results import Results
from optuna_budget.tables.summary import summary_of

_logger = get_logger("optuna.budget")  # Under Optuna's, so that its verbosity applies.


def read_results(
    table: Any,
    value: str | Sequence[str] | None = None,
    *,
    direction: str | Sequence[str] | None = None,
    params: Sequence[str] | None = None,
    space: Mapping[str, BaseDistribution] | None = None,
    rules: Sequence[str] | None = None,
    seed: str | None = None,
    block: str | None = None,
    cost: str | None = None,
    limits: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
) -> Study:
    """Return a study with a trial for each run in a table, and log how each column was read.

    Where a column or a cell is in doubt, it raises a ValueError that says what to pass.

    Example:
        >>> from optuna_budget import read_results, recommend
        >>> rows = [{"heat": heat, "yield": -abs(heat - 60)} for heat in (20, 40, 60, 80)]
        >>> recommend(read_results(rows, "yield", direction="maximize")).params
        {'heat': 60}

    Args:
        table: The path of a CSV, TSV or xlsx file; a pandas or polars frame; a list of dicts; or a
            fitted search of scikit-learn, or its `cv_results_`. At most 200,000 rows. With
            `space`, it may be `[]`.
        value: The column to optimise, or a list of them. The exports of Optuna, scikit-learn and
            hyperfine need none.
        direction: "minimize" or "maximize", or one for each value. Only scikit-learn's scores need
            none.
        params: The columns that are parameters. By default, all that have no other role.
        space: An Optuna distribution for any parameter, in place of the inferred one.
        rules: Linear rules on the parameters that every new run keeps, such as "a + b == 100". A
            row that breaks one informs the model, but is never recommended.
        seed: The column of seeds that designs share. By default one named "seed" or "fold".
        block: A column such as the day or the plate. Rows of one block share their luck.
        cost: The column with each run's cost.
        limits: Bounds on the means of measured columns, such as "impurity <= 2". They become the
            study's constraints.
        sheet: The name of a workbook's sheet, if several have the value's column.
        encoding: A text file's encoding, unless it is UTF-8, UTF-16 or Windows-1252.
    """
    space, values = {} if space is None else space, _listed(value)
    if not isinstance(space, Mapping) or not all(
        isinstance(each, BaseDistribution) for each in space.values()
    ):
        raise TypeError("space must map names to Optuna distributions, such as IntDistribution.")
    if hasattr(table, "fit") and not hasattr(table, "columns"):
        if not hasattr(table, "cv_results_"):
            raise ValueError(f"The {type(table).__name__} has no cv_results_. Fit a search first.")
        if not values and isinstance(table.refit, str) and table.multimetric_:
            values = [table.refit]
        table = table.cv_results_
    params, ways = None if params is None else _listed(params), _listed(direction)
    problem = Problem(
        values, ways, params, space, rules, seed, block, cost, limits, sheet, encoding
    )
    results = Results(table, problem)
    _logger.info(str(summary_of(results)))
    results.study.sampler = TSOCBASampler()
    return results.study


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if hasattr(given, "__iter__") and not isinstance(given, str) else [given]
