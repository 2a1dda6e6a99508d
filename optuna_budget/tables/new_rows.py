"""Runs to do, as rows in the columns and the style of the user's own table."""

import csv
import io
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import Any

from optuna_budget._text import trim
from optuna_budget.space.dimensions import Params, design_key
from optuna_budget.space.inferring import is_number
from optuna_budget.tables.cells import escaped
from optuna_budget.tables.results import Results
from optuna_budget.tables.roles import Role
from optuna_budget.tables.table import Table


def filled_rows(results: Results, runs: Sequence[Params]) -> list[dict[str, Any]]:
    """Return each run's parameters, seed, fold and repeat, by header.

    The batch shares a seed that the table has not used, and a design that recurs in it gets the
    next. Folds are a fixed set, so a design gets one that it has not had, while there is one.
    """
    rows = [
        {h: run[p.name] for h, p in results.parameters.items() if p.name in run} for run in runs
    ]
    for role in (Role.SEED, Role.FOLD, Role.REPEAT):
        for header in results.having[role]:
            cells, used = results.table.columns[header].values, defaultdict[Any, list[Any]](list)
            for design, cell in zip(results.designs, cells, strict=True):
                used[design_key(design)].append(cell)
            levels = [cell for cell in dict.fromkeys(cells) if cell is not None]
            numbers = list(map(int, filter(is_number, levels)))
            first = min(numbers, default=1) if role == Role.REPEAT else max(numbers, default=-1) + 1
            for run, row in zip(runs, rows, strict=True):
                own = used[design_key(run)]
                row[header] = next(number for number in count(first) if number not in own)
                if role == Role.FOLD and levels:
                    fold = min(levels, key=own.count)
                    row[header] = (
                        fold if fold not in own or results.having[Role.SEED] else row[header]
                    )
                own.append(row[header])
    return rows


def csv_text(table: Table, rows: Sequence[dict[str, Any]]) -> str:
    """Return a table's header and new rows, in a form that reads back as the same designs."""
    columns = []
    for header, column in table.columns.items():
        pairs = zip(column.values, column.cells, strict=True)
        typed = {v: trim(cell) for v, cell in pairs if is_number(v) and isinstance(cell, str)}
        is_share, mark = table.has_percentages(header), (column.marks or ".")[0]
        cells = [row.get(header, "") for row in rows]
        for place, value in enumerate(cells):
            if is_number(value):
                text = f"{100 * value:.15g}%" if is_share else repr(value)
                cells[place] = typed.get(value) or text.replace(".", mark)
            else:
                cells[place] = str(value) if isinstance(value, float) else escaped(str(value))
        columns.append(cells)
    lines = []
    for cells in [
        [escaped(str(name)) for name in table.header],
        *map(list, zip(*columns, strict=True)),
    ]:
        # The writer quotes a carriage return only if its own lines end in one.
        csv.writer(line := io.StringIO(), delimiter=table.file.separator).writerow(cells)
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)
