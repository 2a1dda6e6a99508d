"""One column of a table. Each distinct cell is read once."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optuna_budget._arrays import Floats, Ints, native
from optuna_budget._text import trim
from optuna_budget.space.candidates import Unreadable
from optuna_budget.space.dimensions import Dimension, freeze
from optuna_budget.space.inferring import is_number
from optuna_budget.tables.cells import NOTHING, UNUSED, decimal_marks, meaning
from optuna_budget.tables.choices import Choices

N_EXAMINED = 1000  # Rows from which a table's form is judged.


class Column:
    """Keeps the cells as they were given, since only a parameter says whether "3" is a number."""

    def __init__(self, cells: Any, marks: str | None = None, is_text: bool = False) -> None:
        """`marks` are the decimal marks, if known. With `is_text`, the cells have no types."""
        self.cells = cells if isinstance(cells, np.ndarray) else np.fromiter(cells, object)
        self.is_text, self.is_numeric = is_text, self.cells.dtype.kind in "fiub"
        self.marks = decimal_marks(self.cells[:N_EXAMINED]) if marks is None else marks
        self._choices: Choices | None = None

    @cached_property
    def levels(self) -> tuple[list[Any], Ints]:
        """The distinct cells, and each row's place among them."""
        if self.cells.dtype != object:
            levels, codes = np.unique(self.cells, return_inverse=True)
            kind = levels.dtype.kind
            return list(levels.astype(f"{kind}8[us]") if kind in "mM" else levels), codes
        places: dict[Any, int] = {}
        keys = (c if type(c) is str else (c is UNUSED, type(c), freeze(c)) for c in self.cells)
        codes = np.array([places.setdefault(key, len(places)) for key in keys], np.intp)
        return list(self.cells[np.unique(codes, return_index=True)[1]]), codes

    def map(self, function: Callable[[Any], Any]) -> NDArray[Any]:
        """Return a function's result for each row's cell."""
        levels, codes = self.levels
        return np.fromiter(map(function, levels), object, len(levels))[codes]

    @cached_property
    def meanings(self) -> NDArray[Any]:
        """What each cell spells."""
        return self.map(lambda cell: meaning(cell, self.marks))

    @cached_property
    def values(self) -> NDArray[Any]:
        """What each cell is: in a file what it spells, and in a frame itself. None if empty."""
        if self.is_text:
            return self.meanings
        return self.map(lambda cell: (cell or None) if isinstance(cell, str) else meaning(cell))

    def value(self, row: int, dimension: Dimension) -> Any:
        """Return one cell as a value for a parameter, or `Unreadable`. It may be out of range."""
        return self.read(self.cells[row], dimension)

    def read(self, cell: Any, dimension: Dimension) -> Any:
        """Do as `value` does, given the cell."""
        if dimension.choices is not None:
            if self._choices is None or self._choices.dimension is not dimension:
                self._choices = Choices(dimension, self.marks)
            return self._choices.find(native(cell))
        if not isinstance(value := meaning(cell, self.marks), str):
            return value
        is_empty = value in NOTHING or value.lower() == "none"
        return None if is_empty else Unreadable("is not a number. Write it without units")

    def distinct(self, known: Dimension | None) -> list[Any]:
        """Return the values of the filled cells. One that names a `known` choice is that choice."""
        if self.is_numeric and not (known and known.choices):
            return np.unique(self.cells[np.isfinite(self.cells)]).tolist()
        found, own = [], Column(self.levels[0], self.marks, self.is_text)
        for cell, value in zip(own.cells, own.values, strict=True):
            if known is not None and known.choices is not None:
                place = known.number(self.read(cell, known))
                value = value if np.isnan(place) else known.value(place)
            if not (value is None or isinstance(value, Unreadable) or str(value) in NOTHING):
                found.append(value)
        numbers = list(filter(is_number, found))
        if numbers and known is not None and known.choices is None:
            return numbers  # Any other cell is a slip.
        return found

    def numbers(self, dimension: Dimension | None = None) -> Floats:
        """Return each row's number, or its place among a parameter's choices; or else NaN."""
        if dimension is None or dimension.choices is None:
            return self._numbers
        return self.map(lambda cell: dimension.number(self.read(cell, dimension))).astype(float)

    def feature(self, dimension: Dimension | None) -> NDArray[Any]:
        """Return the column as an estimator's feature, read as a parameter's values if given."""
        if dimension is not None and dimension.choices is not None:
            return self.map(lambda cell: self.read(cell, dimension))
        if (np.abs(self._numbers) < 2**53).all() and not (self._numbers % 1).any():
            kinds = set(map(type, self.meanings))
            return self._numbers.astype(kinds.pop() if len(kinds) == 1 else float)
        if dimension is not None or not np.isnan(self._numbers).any():
            return self._numbers
        values = self.map(lambda cell: self.read(cell, Dimension("", 0, 0)))
        if any(isinstance(value, Unreadable) for value in values):
            return self.map(lambda cell: None if meaning(cell) is None else trim(native(cell)))
        return values

    @cached_property
    def _numbers(self) -> Floats:
        if self.is_numeric:
            return self.cells.astype(float, copy=False)
        with suppress(ValueError, TypeError):  # Plain numbers need no closer look.
            text = "".join([cell for cell in self.cells if isinstance(cell, str)])
            if "_" not in text and not ("." in text and "," in self.marks):
                return np.where(self.cells == "", np.nan, self.cells).astype(float)
        return np.array(
            [v if isinstance(v, (int, float)) else np.nan for v in self.meanings], float
        )
