"""A table's cells by column, from a file or from whichever library loaded it."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from optuna_budget._arrays import Ints, native
from optuna_budget._checks import Argument, ArgumentError
from optuna_budget.space.candidates import Candidates
from optuna_budget.tables.cells import UNUSED, meaning
from optuna_budget.tables.columns import N_EXAMINED, Column
from optuna_budget.tables.files import File, read_file
from optuna_budget.tables.size import check_size

_KINDS = "must be a file's path, a DataFrame, a list with a dict per row, or a dict of columns."


def candidates_of(given: Any, most_rows: float = math.inf) -> Candidates:
    """Return a table with a design in each row."""
    table = Table(given, "candidates", most_rows=most_rows)
    return Candidates(table.columns, table.source, table.frame, Column)


class Table:
    """The cells as they were given. Rows go by position, not by a DataFrame's index."""

    def __init__(
        self,
        table: Any,
        argument: str,
        wanted: str = "",
        most_rows: float = math.inf,
        sheet: str | None = None,
        encoding: str | None = None,
    ) -> None:
        """`argument` names the table in errors. In a file, the header has the cell `wanted`."""
        self.file, self.frame = File([], [], []), None  # `frame` is a copy of a pandas DataFrame.
        self.source: Any = None  # A table with the same cells that depends on nothing else.
        if isinstance(table, (str, os.PathLike)):
            file = read_file(Path(table).expanduser(), wanted, most_rows, sheet, encoding)
            names = [name or f"Unnamed: {place}" for place, name in enumerate(file.header)]
            columns = zip(*file.rows, strict=True) if file.rows else [()] * len(names)
            self.file, cells = file._replace(rows=[]), [np.fromiter(c, object) for c in columns]
        elif hasattr(table, "columns") and hasattr(table, "iloc"):
            self.frame = self.source = table.copy()
            names, cells = list(table), [series.to_numpy() for _, series in self.frame.items()]
        elif hasattr(table, "get_columns"):  # polars
            names = table.columns
            cells = [_copy(s.to_numpy() if s.dtype.is_numeric() else s.to_list()) for s in table]
        elif isinstance(table, Mapping):
            names, cells = list(table), _of_columns(table, argument)
        else:
            self.source = _dicts(table, argument)
            names = list(dict.fromkeys(name for row in self.source for name in row))
            if all(list(row)[-1:] == [wanted] for row in self.source):
                names.sort(key=lambda name: name == wanted)  # Behind those that later rows add.
            cells = [_copy([row.get(name, UNUSED) for row in self.source]) for name in names]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"{argument} has two columns of one name, {twice[0]!r}. Rename one.")
        if names and ((sheet and not self.file.sheet) or (encoding and not self.file.encoding)):
            parts = Argument("sheet"), " is for a workbook, and ", Argument("encoding")
            raise ArgumentError(*parts, " for a text file. Leave it out.")
        self.rows: Ints = np.arange(len(cells[0]) if cells else 0)  # Their places at the start.
        check_size(len(self), most_rows, n_columns=len(names))
        self.source = dict(zip(names, cells, strict=True)) if self.source is None else self.source
        # Cells that are all text, as `csv.DictReader` gives them, are still those of a file.
        kinds = {type(native(cell)) for column in cells for cell in column[:N_EXAMINED]}
        is_text = bool(self.file.header) or kinds <= {str, type(None)}
        self.columns = {k: Column(c, None, is_text) for k, c in zip(names, cells, strict=True)}
        marks = "".join(m for m in ".," if any(m in c.marks for c in self.columns.values()))
        if (not marks and self.file.separator == ";") or ("," in marks and not self.file.header):
            marks = ".,"  # Then 1.200 may well be 1200.
        for column in self.columns.values():
            column.marks = column.marks or marks
        self.header = self.file.header or names

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, rows: Any) -> None:
        """Keep only these rows, in this order."""
        self.rows = self.rows[rows]
        self.columns = {
            h: Column(c.cells[rows], c.marks, c.is_text) for h, c in self.columns.items()
        }

    def has_percentages(self, header: str) -> bool:
        """Tell whether a column's numbers are written with percent signs."""
        pairs = zip(self.columns[header].cells, self.columns[header].meanings, strict=True)
        return any(type(cell) is str and "%" in cell and type(v) is float for cell, v in pairs)

    def line(self, row: int) -> int:
        """Return a row's number: as a spreadsheet shows it for a file, and else from 0."""
        return self.file.lines[self.rows[row]] if self.file.lines else int(self.rows[row])

    def refuse(self, row: Any, header: str, *cause: str | Argument) -> NoReturn:
        """Raise an error about a cell."""
        cell = native(self.columns[header].cells[row])
        start = "" if self.file.lines else " (from 0)"
        name = "The empty cell" if meaning(cell) is None else repr(cell)
        raise ArgumentError(
            f"{name} in row {self.line(row)}{start}, column {header!r}, ", *cause, "."
        )


def _copy(column: Any) -> Any:
    if type(column) is np.ndarray and column.ndim == 1 and column.dtype.kind in "fiub":
        return column.copy()
    return np.fromiter(column.tolist() if np.ma.isMaskedArray(column) else column, object)


def _of_columns(table: Mapping[Any, Any], argument: str) -> list[Any]:
    cells, first = {}, next(iter(table.values()), None)
    for name, column in table.items():
        if isinstance(column, Mapping):  # As from DataFrame.to_dict().
            if not isinstance(first, Mapping) or first.keys() != column.keys():
                raise ValueError(f"Column {name!r} of {argument} has other rows than the first.")
            column = [column[key] for key in first]
        if isinstance(column, (str, bytes, set, frozenset)) or not hasattr(column, "__len__"):
            raise TypeError(f"{argument} {_KINDS} Column {name!r} is {column!r}, not a list.")
        cells[name] = _copy(column)
    lengths = {name: len(column) for name, column in cells.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(
            f"The columns of {argument} differ in length: {lengths}. Give each a value per design; "
            "for all combinations, pass list(sklearn.model_selection.ParameterGrid(columns))."
        )
    return list(cells.values())


def _dicts(table: Any, argument: str) -> list[dict[Any, Any]]:
    rows = list(table) if isinstance(table, Iterable) else [table]
    if not all(isinstance(row, Mapping) for row in rows):
        raise TypeError(f"{argument} {_KINDS}")
    for place, row in enumerate(rows):
        surplus = row.get(None)  # Where csv.DictReader puts the cells beyond the header.
        if isinstance(surplus, list) and any(meaning(cell) is not None for cell in surplus):
            raise ValueError(
                f"Row {place} of {argument} has more cells than the header has names: {row}. Pass "
                "the file's path, or check its delimiter and its quotes."
            )
    return list(map(dict, rows))
