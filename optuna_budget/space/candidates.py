"""A table of candidate designs, from whichever library loaded it."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optuna_budget._arrays import Ints
from optuna_budget.space.cells import Unreadable, is_blank, native, spelling, trim
from optuna_budget.space.columns import Column
from optuna_budget.space.dimensions import Dimension, Params, checksum

_KINDS = "candidates must be a DataFrame, a list with a dict per design, or a dict of columns."


class Candidates:
    """A table's cells as they were given. Rows go by position, not by a DataFrame's index."""

    def __init__(self, table: Any) -> None:
        self.frame = None  # A copy of the table, if it is a pandas DataFrame.
        if hasattr(table, "columns") and hasattr(table, "iloc"):
            if not table.columns.is_unique:
                raise ValueError("candidates has two columns of one name. Rename or drop one.")
            self.frame = self.source = table.copy()
            cells = {name: self.frame[name].to_numpy() for name in table.columns}
        elif hasattr(table, "get_columns"):  # polars
            self.source = cells = {series.name: _of_polars(series) for series in table}
        elif isinstance(table, Mapping):
            self.source = cells = _of_columns(table)
        else:
            rows = list(table) if isinstance(table, Iterable) else [table]
            if not all(isinstance(row, Mapping) for row in rows):
                raise TypeError(_KINDS)
            self.source = [dict(row) for row in rows]  # `Candidates(source)` rebuilds the table.
            cells = _of_rows(rows)
        every = list(cells.values())
        self.columns = {name: Column(column, every) for name, column in cells.items()}
        self._length = len(next(iter(cells.values()), ()))
        if not self._length:
            raise ValueError("candidates is empty. Give at least one design, or leave it as None.")

    def __len__(self) -> int:
        return self._length

    @cached_property
    def blank_rows(self) -> Ints:
        """The rows in which nothing was typed."""
        rows = np.arange(len(self))
        for column in sorted(self.columns.values(), key=lambda column: not column.is_numeric):
            rows = rows[column.blank(rows)]
        return rows

    def headers(self, parameter: str) -> list[Any]:
        """Return the headers that match a parameter: exactly, or else trimmed, or else loosely."""
        if parameter in self.columns:
            return [parameter]
        exact = [name for name in self.columns if trim(name) == parameter]
        return exact or [name for name in self.columns if spelling(name) == spelling(parameter)]

    def column(self, parameter: str) -> Column | None:
        """Return a parameter's column, if it has just one."""
        headers = self.headers(parameter)
        return self.columns[headers[0]] if len(headers) == 1 else None

    def value(self, row: int, dimension: Dimension) -> Any:
        """Return a row's value for a parameter, or `Unreadable`."""
        if (column := self.column(dimension.name)) is not None:
            return column.value(row, dimension)
        if headers := self.headers(dimension.name):
            return Unreadable(f"is in several columns, {headers}. Rename or drop all but one")
        names = list(self.columns)
        marks = [mark for mark in ";\t|," if any(mark in str(name) for name in names)]
        fix = "Add it, or check that the file's first line is its header"
        if any("\0" in str(name) for name in names):
            fix = "Read the file as UTF-16"
        elif marks:
            fix = f"Read the file with {marks[0]!r} as its delimiter"
        return Unreadable(f"has no column among {names}. {fix}")

    def cells(self, row: int) -> Params:
        """Return all of a row as it was given."""
        return {name: native(column.cells[row]) for name, column in self.columns.items()}

    def reference(self, row: int) -> list[int]:
        """Return a row's position with a checksum, to store."""
        return [row, checksum(self.cells(row))]

    def resolve(self, reference: Sequence[int] | None) -> int | None:
        """Return the row of a stored reference, unless the table has changed there since."""
        if reference is None or reference[0] >= len(self):
            return None
        return reference[0] if self.reference(reference[0]) == list(reference) else None

    def align(self, labels: Any) -> list[Any]:
        """Return one label per row. A Series with the table's own index is matched by index."""
        if hasattr(labels, "reindex") and self.frame is not None:
            index = self.frame.index
            shared = labels.index.isin(index).all() and len(labels) == len(self)
            if index.is_unique and labels.index.is_unique and shared:
                labels = labels.reindex(index)
        labels = labels.tolist() if hasattr(labels, "tolist") else list(labels)
        if len(labels) == len(self) - len(self.blank_rows):
            for row in self.blank_rows:
                labels.insert(row, None)
        if len(labels) != len(self):
            raise ValueError(
                f"groups has {len(labels)} labels for {len(self)} candidates. Give one label each."
            )
        return labels


def _of_polars(series: Any) -> NDArray[Any]:
    plain = series.dtype.is_integer() or series.dtype.is_float()
    return series.to_numpy().copy() if plain else np.fromiter(series.to_list(), object, len(series))


def _of_columns(table: Mapping[Any, Any]) -> dict[Any, NDArray[Any]]:
    cells = {}
    for name, column in table.items():
        if isinstance(column, Mapping):  # As from DataFrame.to_dict().
            first = next(iter(table.values()))
            if not isinstance(first, Mapping) or first.keys() != column.keys():
                raise ValueError(f"Column {name!r} of candidates has other rows than the first.")
            column = [column[key] for key in first]
        if isinstance(column, (str, bytes, set, frozenset)) or not hasattr(column, "__len__"):
            raise TypeError(f"{_KINDS} Column {name!r} is {column!r}, not a list of values.")
        plain = type(column) is np.ndarray and column.ndim == 1 and column.dtype.kind in "fiub"
        if isinstance(column, np.ma.MaskedArray):
            column = column.tolist()
        cells[name] = column.copy() if plain else np.fromiter(column, object, len(column))
    lengths = {name: len(column) for name, column in cells.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(
            f"The columns of candidates differ in length: {lengths}. Give each a value per design; "
            "for all combinations, pass list(sklearn.model_selection.ParameterGrid(columns))."
        )
    return cells


def _of_rows(rows: list[Mapping[Any, Any]]) -> dict[Any, NDArray[Any]]:
    names = dict.fromkeys(name for row in rows for name in row)
    cells = {
        name: np.fromiter((row.get(name) for row in rows), object, len(rows)) for name in names
    }
    for row, surplus in enumerate(cells.get(None, ())):  # Where csv.DictReader puts them.
        if isinstance(surplus, list) and not all(map(is_blank, surplus)):
            raise ValueError(
                f"Candidate {row} has more cells than the header has names: {rows[row]}. Check "
                "the delimiter, that the first line is the header, and that cells with a comma "
                "are quoted."
            )
    return cells
