"""A list of designs, whose cells are read as the objective's parameters become known."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from optuna_budget._arrays import Floats, Ints, Mask, native
from optuna_budget._text import matching, trim
from optuna_budget.space.dimensions import Dimension, Params, checksum


@dataclass(frozen=True)
class Unreadable:
    """Returned for a cell that gives no value. `cause` completes a sentence about the cell."""

    cause: str


class Column(Protocol):
    """What a list needs of `tables.columns.Column`, which describes these."""

    cells: NDArray[Any]
    is_numeric: bool

    def value(self, row: int, dimension: Dimension) -> Any: ...
    def numbers(self, dimension: Dimension | None = None) -> Floats: ...
    def feature(self, dimension: Dimension | None) -> NDArray[Any]: ...


def is_blank(cell: Any) -> bool:
    """Tell whether nothing was typed."""
    return not trim(cell) if isinstance(cell, str) else native(cell) is None


def blanks(column: Column, rows: Ints) -> Mask:
    """Tell which of these rows have nothing typed."""
    if column.is_numeric:
        return np.isnan(column.cells[rows])
    return np.fromiter(map(is_blank, column.cells[rows]), bool, len(rows))


@dataclass(eq=False)
class Candidates:
    """A table with a design in each row."""

    columns: Mapping[Any, Column]
    source: Any  # A table with the same cells that depends on nothing else.
    frame: Any  # The same, if it is a pandas DataFrame, or else None.
    column_of: Callable[[Sequence[Any]], Column]  # Makes a column of other cells.

    def __post_init__(self) -> None:
        if not len(self):
            raise ValueError("candidates is empty. Give at least one design, or leave it as None.")

    def __len__(self) -> int:
        return next((len(column.cells) for column in self.columns.values()), 0)

    def headers(self, parameter: str) -> list[Any]:
        """Return the headers that may be a parameter's."""
        return matching(parameter, self.columns)

    @cached_property
    def blank_rows(self) -> Ints:
        """The rows in which nothing was typed."""
        rows = np.arange(len(self))
        for column in sorted(self.columns.values(), key=lambda column: not column.is_numeric):
            rows = rows[blanks(column, rows)]
        return rows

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

    def row(self, row: int) -> Params:
        """Return all of a row as it was given."""
        return {name: native(column.cells[row]) for name, column in self.columns.items()}

    def reference(self, row: int) -> list[int]:
        """Return a row's position with a checksum, to store."""
        return [row, checksum(self.row(row))]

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
