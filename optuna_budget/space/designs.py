"""The designs that a table of candidates holds, given the objective's parameters."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from optuna_budget._arrays import Floats, Ints, native
from optuna_budget._text import trim
from optuna_budget.space.candidates import Candidates, Unreadable, blanks, is_blank
from optuna_budget.space.dimensions import Dimension, Params, Space


class Row(dict[str, Any]):
    """A candidate's parameters. It can also read those that no trial has asked for yet."""

    __slots__ = ("_readers", "position", "table")

    def __init__(self, table: Candidates, position: int, dimensions: Sequence[Dimension]) -> None:
        super().__init__(table.row(position))
        self.table, self.position = table, position
        self._readers: dict[Any, str] = {}  # The parameter that each column has been read for.
        for dimension in sorted(dimensions, key=lambda d: d.name not in table.columns):
            if not isinstance(value := self.read(dimension), Unreadable):
                self[dimension.name] = value

    def read(self, dimension: Dimension) -> Any:
        """Return the value for a parameter, or `Unreadable`."""
        name, headers = dimension.name, self.table.headers(dimension.name)
        if len(headers) == 1 and (other := self._readers.setdefault(headers[0], name)) != name:
            return Unreadable(
                f"comes from the column {headers[0]!r}, and so would parameter {other!r}. Give "
                "each parameter a column of exactly its name"
            )
        return self.table.value(self.position, dimension)

    def check(self, dimension: Dimension) -> Any:
        """Return the value for a parameter, or raise a ValueError that says why there is none."""
        if isinstance(value := self.read(dimension), Unreadable):
            name, column = dimension.name, self.table.column(dimension.name)
            if column is None:
                raise ValueError(
                    f"The objective asks for parameter {name!r}, which is missing from candidate "
                    f"{self.position}: it {value.cause}."
                )
            cell = column.cells[self.position]
            raise ValueError(f"{name}={cell!r} in candidate {self.position} {value.cause}.")
        return None if is_blank(value) else value


class Designs:
    """A table's distinct designs. Rows that differ only in unused columns are one design."""

    def __init__(self, table: Candidates, dimensions: Sequence[Dimension]) -> None:
        """Take the parameters known so far, in the order in which they were first asked for."""
        self.table, self.dimensions = table, dimensions
        self._columns = {d.name: c for d in dimensions if (c := table.column(d.name)) is not None}
        self._numbers = {
            d.name: self._columns[d.name].numbers(d) for d in dimensions if d.name in self._columns
        }
        kept = np.arange(len(table))
        if not self._blank_is_a_design():
            kept = np.delete(kept, table.blank_rows)
        codes = np.zeros(len(kept), dtype=np.intp) if dimensions else np.arange(len(kept))
        for numbers in self._numbers.values():
            values, column = np.unique(numbers[kept], return_inverse=True)
            # Join the neighbours that differ by rounding alone.
            new = np.append(True, ~np.isclose(values[1:], values[:-1], rtol=1e-14, atol=0))
            codes = codes * len(values) + (new.cumsum() - 1)[column]
            codes = np.unique(codes, return_inverse=True)[1]
        _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
        self.rows: Ints = kept[np.sort(first)]  # The first row of each design.
        self.place_of: Ints = np.full(len(table), -1)  # Each row's design; -1 for a skipped blank.
        self.place_of[kept] = first.argsort().argsort()[codes]

    def row(self, row: int) -> Row:
        """Return all of a row, the columns that no objective asks for too."""
        return Row(self.table, row, self.dimensions)

    def resolve(self, reference: Sequence[int] | None) -> int | None:
        """Return the row of a stored reference, if it is still that design."""
        row = self.table.resolve(reference)
        return None if row is None or self.place_of[row] < 0 else row

    def numbers(self, name: str) -> Floats:
        """Return a parameter's number in each design, with NaN for what is missing."""
        if name not in self._numbers:
            return np.full(len(self.rows), np.nan)
        return self._numbers[name][self.rows]

    def points(self, space: Space) -> Floats:
        """Return the designs in the unit cube, with NaN for what is missing."""
        numbers = np.column_stack([self.numbers(name) for name in space.names])
        logs = np.array([dimension.log for dimension in space.dimensions])
        return space.to_unit(np.where(logs & (numbers <= 0), np.nan, numbers))

    @cached_property
    def features(self) -> Any:
        """The designs with all their columns, for an estimator: a DataFrame if pandas is there."""
        table, read, names = self.table, {}, {}
        owners = {table.headers(d.name)[0]: d for d in self.dimensions if d.name in self._columns}
        for header, column in table.columns.items():
            owner = owners.get(header)
            unnamed = is_blank(header) or str(header).startswith("Unnamed: ")
            if header is None or (unnamed and blanks(column, self.rows).all()):
                continue  # Left by a delimiter at the end of each line.
            name = owner.name if owner else trim(header)
            names[header] = header if name in table.columns else name
            if table.frame is not None and _is_typed(table.frame[header], owner):
                continue
            typed = column.is_numeric and not (owner and owner.choices)
            read[header] = (column.cells if typed else column.feature(owner))[self.rows]
        try:
            import pandas
        except ImportError:
            return np.column_stack(list(read.values()))
        frame = pandas.DataFrame() if table.frame is None else table.frame.iloc[self.rows].copy()
        for header, cells in read.items():
            frame[header] = cells.tolist() if cells.dtype == object else cells
        return frame[list(names)].rename(columns=names)

    def others(self, designs: Sequence[Params]) -> "Designs":
        """Return new designs with this table's columns. Columns of no parameter hold NaN."""
        columns: dict[Any, Any] = {h: np.full(len(designs), np.nan) for h in self.table.columns}
        for d in self.dimensions:
            if d.name in self._columns:
                fixed = d.value(d.low) if d.low == d.high else None
                cells = [params.get(d.name, fixed) for params in designs]
                columns[self.table.headers(d.name)[0]] = cells
        make = self.table.column_of
        table = Candidates({h: make(cells) for h, cells in columns.items()}, columns, None, make)
        other = Designs(table, self.dimensions)
        if hasattr(self.features, "dtypes"):
            other.features = _typed_like(other.features, self.features)
        return other

    def odd_cells(self) -> list[str]:
        """Describe the cells that may have stopped an estimator: blanks and text among numbers."""
        found = []
        for name, column in self.table.columns.items():
            odd = self.rows[np.isnan(column.numbers()[self.rows])]
            if 0 < len(odd) < len(self.rows):
                value = column.value(odd[0], Dimension(name, 0, 0))
                cause = value.cause if isinstance(value, Unreadable) else "is missing"
                cell = native(column.cells[odd[0]])
                found.append(f"{trim(name)}={cell!r} in candidate {odd[0]} {cause}.")
        return found

    def _blank_is_a_design(self) -> bool:
        """Tell whether an empty row is the design with None for the first parameter.

        It is not if another row with that None has a value for a parameter that the empty row
        lacks. An empty row that is no design is skipped.
        """
        blank = self.table.blank_rows
        if len(blank) in (0, len(self.table)):
            return True
        lacking = {name for name, numbers in self._numbers.items() if np.isnan(numbers[blank[0]])}
        if not self._numbers or (first := next(iter(self._numbers))) in lacking:
            return False
        alike = self._numbers[first] == self._numbers[first][blank[0]]
        return all(np.isnan(self._numbers[name][alike]).all() for name in lacking)


def _typed_like(frame: Any, model: Any) -> Any:
    """Give a frame another's columns, and their types where these can hold the values."""
    frame = frame.reindex(columns=model.columns)
    for name, kind in model.dtypes.items():
        given = frame[name].dropna()
        if hasattr(kind, "categories") and not given.isin(kind.categories).all():
            continue
        with suppress(TypeError, ValueError):
            if (cast := frame[name].astype(kind)).dropna().tolist() == given.tolist():
                frame[name] = cast
    return frame


def _is_typed(series: Any, owner: Dimension | None) -> bool:
    """Tell whether a pandas column needs no parsing, and so can stay as it is."""
    kind = getattr(series.dtype, "categories", series).dtype.kind
    if kind == "O" and hasattr(series.dtype, "categories"):
        return all(trim(level) == level for level in series.dtype.categories)
    return kind != "O" and not (owner and any(isinstance(c, str) for c in owner.choices or ()))
