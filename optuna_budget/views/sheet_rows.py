"""Runs to do, as rows in the columns and the style of the user's own table."""

import csv
import io
from collections import defaultdict
from collections.abc import Sequence
from itertools import count, islice
from typing import Any

from optuna_budget._text import trials_text
from optuna_budget.answers.read_results import Results
from optuna_budget.space.dimensions import Params, design_key
from optuna_budget.space.inferring import is_number
from optuna_budget.tables.cells import trim
from optuna_budget.tables.numbers import decimal_mark, escaped
from optuna_budget.tables.roles import Role


def filled_rows(results: Results, runs: Sequence[Params]) -> list[dict[str, Any]]:
    """Return each run's parameters, seed, fold and repeat, by header.

    The batch shares a seed that the table has not used, and a design that recurs in it gets the
    next. Folds are a fixed set, so a design gets one that it has not had, while there is one.
    """
    columns, earlier = results.columns, defaultdict[Any, list[dict[str, Any]]](list)
    counters = columns.having(Role.SEED, Role.FOLD, Role.REPEAT)
    for place, design in enumerate(results.designs):
        earlier[design_key(design)].append({h: columns.cells[h][place] for h in counters})
    names = {header: columns.name_of(header) for header in columns.having(Role.PARAMETER)}
    levels = {h: [c for c in dict.fromkeys(columns.cells[h]) if c is not None] for h in counters}
    rows = []
    for run in runs:
        row, own = {h: run[k] for h, k in names.items() if k in run}, earlier[design_key(run)]
        for header in counters:
            used, numbers = [each[header] for each in own], list(filter(is_number, levels[header]))
            fresh = (n for n in count(int(max(numbers, default=-1)) + 1) if n not in used)
            if header in columns.having(Role.REPEAT):
                row[header] = next(n for n in count(int(min(numbers, default=1))) if n not in used)
            elif header in columns.having(Role.SEED):
                row[header] = next(fresh)
            else:
                fold = min(levels[header], key=used.count)
                row[header] = fold if fold not in used or columns.having(Role.SEED) else next(fresh)
        own.append(row)
        rows.append(row)
    return rows


def rows_of(results: Results, design: Params) -> str:
    """Return the first few rows of the table that have a design."""
    rows = (place for place, each in enumerate(results.designs) if each == design)
    return trials_text([results.columns.row_name(row).split()[1] for row in islice(rows, 9)])


def sheet_csv(results: Results, rows: Sequence[dict[str, Any]]) -> str:
    """Return the table's header and the rows, in a form that reads back as the same designs."""
    columns, table = results.columns, results.columns.table
    if columns.is_by_split:
        raise ValueError(
            "a row of cv_results_ has the scores of all splits, so runs cannot be added to it. "
            "Use --format text or json."
        )
    cells = []
    for header in columns.headers:
        mark = (decimal_mark([columns.given(header)]) or columns.mark or ".")[0]
        is_share = columns.is_percentage(header)
        pairs = zip(columns.cells[header], columns.given(header), strict=True)
        typed = {v: trim(c) for v, c in pairs if is_number(v) and isinstance(c, str)}
        cells.append([_cell(row, header, typed, mark, is_share) for row in rows])
    return csv_text(
        [[escaped(str(h)) for h in table.header], *zip(*cells, strict=True)], table.separator
    )


def designs_csv(runs: Sequence[Params]) -> str:
    """Return designs with a column for each parameter."""
    names = list(dict.fromkeys(name for run in runs for name in run))
    rows = [[_cell(run, name, {}, ".", False) for name in names] for run in runs]
    return csv_text([list(map(escaped, names)), *rows], ",")


def csv_text(rows: Sequence[Sequence[str]], separator: str) -> str:
    """Return rows of cells as CSV."""
    file = io.StringIO()
    for row in rows:  # The writer quotes a carriage return only if its own lines end in one.
        csv.writer(line := io.StringIO(), delimiter=separator).writerow(row)
        file.write(line.getvalue().removesuffix("\r\n") + "\n")
    return file.getvalue()


def _cell(
    row: dict[str, Any], header: str, typed: dict[Any, str], mark: str, is_share: bool
) -> str:
    """Return a value's cell. `typed` has the numbers of its column, as the user wrote them."""
    if header not in row:
        return ""
    if not is_number(value := row[header]):
        return str(value) if isinstance(value, float) else escaped(str(value))
    text = f"{100 * value:.15g}%" if is_share else repr(value)
    return typed.get(value) or text.replace(".", mark)
