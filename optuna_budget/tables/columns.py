"""One column of a table. Each distinct cell is read once."""

from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.tables.cells import (
    Unreadable,
    is_blank,
    meaning,
    native,
    shows_decimals,
)


class Column:
    """Keeps the cells as they were given, since only a parameter says whether "3" is a number."""

    def __init__(self, cells: NDArray[Any], table: Collection[NDArray[Any]]) -> None:
        self.cells, self._table = cells, table
        self.is_numeric = cells.dtype.kind in "fiub"

    def blank(self, rows: Ints) -> Mask:
        """Tell which of these rows have nothing typed."""
        if self.is_numeric:
            return np.isnan(self.cells[rows])
        return np.fromiter(map(is_blank, self.cells[rows]), bool, len(rows))

    def first_odd_cell(self, rows: Ints) -> str | None:
        """Describe the first of these cells that is no number, in a column that has numbers."""
        missing = np.isnan(self._numbers[rows])
        if not missing.any():
            return None
        row = rows[missing.argmax()]
        cell = self.cells[row]
        value = meaning(cell, self._ambiguous)
        if isinstance(value, Unreadable):
            return f"{cell!r} in candidate {row} {value.cause}"
        cause = "is missing" if value is None else "is not a number"
        return None if missing.all() else f"{native(cell)!r} in candidate {row} {cause}"

    def _whole_if_possible(self) -> NDArray[Any]:
        """Return the numbers, as integers or truth values if all were typed so."""
        numbers = self._numbers
        if (np.abs(numbers) < 2**53).all() and not (numbers % 1).any():
            typed = {type(meaning(level)) for level in self._levels[0]}
            if typed in ({int}, {bool}):
                return numbers.astype(typed.pop())
        return numbers

    @cached_property
    def _ambiguous(self) -> str:
        """The marks that may separate thousands here, as in 1,200 or 1.200."""
        if shows_decimals(self.cells, "."):
            return ","
        if shows_decimals(self.cells, ","):
            return "."
        texts = (cells for cells in self._table if cells.dtype == object)
        return ",." if any(shows_decimals(cells, ",") for cells in texts) else ","

    @cached_property
    def _numbers(self) -> Floats:
        if self.is_numeric:
            return self.cells.astype(float, copy=False)
        with suppress(ValueError, TypeError):  # Plain numbers need no closer look.
            numbers = np.where(self.cells == "", np.nan, self.cells).astype(float)
            text = "".join([cell for cell in self.cells if isinstance(cell, str)])
            if "_" not in text and not ("." in text and "." in self._ambiguous):
                return numbers
        levels, codes = self._levels
        values = (meaning(level, self._ambiguous) for level in levels)
        return np.array([v if isinstance(v, (int, float)) else np.nan for v in values], float)[
            codes
        ]

    @cached_property
    def _levels(self) -> tuple[list[Any], Ints]:
        """The distinct cells, and each row's place among them."""
        if self.is_numeric:
            values, codes = np.unique(self.cells, return_inverse=True)
            return list(map(native, values)), codes
        places: dict[Any, int] = {}
        try:
            found = [places.setdefault(c, len(places)) for c in self.cells]
        except TypeError:  # Cells such as lists cannot be keys.
            return list(map(native, self.cells)), np.arange(len(self.cells))
        return list(map(native, places)), np.array(found)
