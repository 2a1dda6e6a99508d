"""A table's cells by column, from a file or from whichever library loaded it."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optuna_budget.tables.cells import is_blank, spelling, trim
from optuna_budget.tables.files import check_rows, read_sheet

Cells = dict[Any, NDArray[Any]]
_KINDS = "must be a file's path, a DataFrame, a list with a dict per row, or a dict of columns."


def is_table(thing: object) -> bool:
    """Tell whether something looks like a table, or like the path of one."""
    if isinstance(thing, (str, os.PathLike)):
        return os.fspath(thing).lower().endswith((".csv", ".tsv", ".txt", ".xlsx", ".gz"))
    return isinstance(thing, (list, Mapping)) or any(
        hasattr(thing, k) for k in ("columns", "cv_results_")
    )


class Table:
    """The cells as they were given. Rows go by position, not by a DataFrame's index."""

    def __init__(
        self, table: Any, argument: str, wanted: str | None = None, most_rows: float = math.inf
    ) -> None:
        """`argument` names the table in errors. In a file, the header has the cell `wanted`."""
        self.frame = None  # A copy of the table, if it is a pandas DataFrame.
        self.source: Any  # A table with the same cells that depends on nothing else.
        self.separator, self.header, self._lines = ",", list[Any](), list[int]()
        if isinstance(table, (str, os.PathLike)):
            self.header, rows, self._lines, self.separator = read_sheet(table, wanted, most_rows)
            names = [name or f"Unnamed: {place}" for place, name in enumerate(self.header)]
            _check_unique(names, argument)
            columns = zip(*rows, strict=True) if rows else [()] * len(names)
            self.source = cells = dict(zip(names, map(_objects, columns), strict=True))
        elif hasattr(table, "columns") and hasattr(table, "iloc"):
            _check_unique(list(table.columns), argument)
            check_rows(len(table), most_rows)
            self.frame = self.source = table.copy()
            cells = {name: self.frame[name].to_numpy() for name in table.columns}
        elif hasattr(table, "get_columns"):  # polars
            check_rows(len(table), most_rows)
            self.source = cells = {series.name: _of_polars(series) for series in table}
        elif isinstance(table, Mapping):
            self.source = cells = _of_columns(table, argument)
        else:
            dicts = list(table) if isinstance(table, Iterable) else [table]
            if not all(isinstance(row, Mapping) for row in dicts):
                raise TypeError(f"{argument} {_KINDS}")
            check_rows(len(dicts), most_rows)
            self.source, cells = [dict(row) for row in dicts], _of_rows(dicts, argument)
        self.cells: Cells = cells
        self.header = self.header or list(cells)
        self._length = len(next(iter(cells.values()), ()))
        check_rows(self._length, most_rows)

    def __len__(self) -> int:
        return self._length

    def row_name(self, row: int) -> str:
        """Return how an error names a row: as a spreadsheet does for a file, and else from 0."""
        return f"row {self._lines[row]}" if self._lines else f"row {row} (counted from 0)"

    def headers(self, name: str) -> list[Any]:
        """Return the headers that match a name: exactly, or else trimmed, or else loosely."""
        if name in self.cells:
            return [name]
        exact = [header for header in self.cells if trim(header) == name]
        return exact or [header for header in self.cells if spelling(header) == spelling(name)]


def _objects(cells: Any) -> NDArray[Any]:
    return np.fromiter(cells, object, len(cells))


def _check_unique(names: list[Any], argument: str) -> None:
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"{argument} has two columns of one name, {twice[0]!r}. Rename or drop one."
        )


def _of_polars(series: Any) -> NDArray[Any]:
    plain = series.dtype.is_integer() or series.dtype.is_float()
    return series.to_numpy().copy() if plain else _objects(series.to_list())


def _of_columns(table: Mapping[Any, Any], argument: str) -> Cells:
    cells = {}
    for name, column in table.items():
        if isinstance(column, Mapping):  # As from DataFrame.to_dict().
            first = next(iter(table.values()))
            if not isinstance(first, Mapping) or first.keys() != column.keys():
                raise ValueError(f"Column {name!r} of {argument} has other rows than the first.")
            column = [column[key] for key in first]
        if isinstance(column, (str, bytes, set, frozenset)) or not hasattr(column, "__len__"):
            raise TypeError(
                f"{argument} {_KINDS} Column {name!r} is {column!r}, not a list of values."
            )
        plain = type(column) is np.ndarray and column.ndim == 1 and column.dtype.kind in "fiub"
        if isinstance(column, np.ma.MaskedArray):
            column = column.tolist()
        cells[name] = column.copy() if plain else _objects(column)
    lengths = {name: len(column) for name, column in cells.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(
            f"The columns of {argument} differ in length: {lengths}. Give each a value per design; "
            "for all combinations, pass list(sklearn.model_selection.ParameterGrid(columns))."
        )
    return cells


def _of_rows(rows: list[Mapping[Any, Any]], argument: str) -> Cells:
    names = dict.fromkeys(name for row in rows for name in row)
    cells = {
        name: np.fromiter((row.get(name) for row in rows), object, len(rows)) for name in names
    }
    for row, surplus in enumerate(cells.get(None, ())):  # Where csv.DictReader puts them.
        if isinstance(surplus, list) and not all(map(is_blank, surplus)):
            raise ValueError(
                f"Row {row} of {argument} has more cells than the header has names: {rows[row]}. "
                "Check the delimiter, that the first line is the header, and that cells with a "
                "comma are quoted."
            )
    return cells
