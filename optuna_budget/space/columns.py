"""A table's column, read as the values of one of the objective's parameters."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from optuna_budget._arrays import Floats
from optuna_budget.space.choices import Choices
from optuna_budget.space.dimensions import Dimension
from optuna_budget.tables.cells import Unreadable, is_blank, meaning, native, trim
from optuna_budget.tables.columns import Column


class ParameterColumn(Column):
    """Reads its cells for any parameter."""

    _choices: tuple[Any, Choices] | None = None

    def value(self, row: int, dimension: Dimension) -> Any:
        """Return one cell as a value for the parameter, or `Unreadable`. It may be out of range."""
        return self._read(native(self.cells[row]), dimension)

    def numbers(self, dimension: Dimension) -> Floats:
        """Return each row's number, or its place among the choices; NaN if it has none."""
        if dimension.choices is None:
            return self._numbers
        levels, codes = self._levels
        places = [dimension.number(self._read(level, dimension)) for level in levels]
        return np.array(places, dtype=float)[codes]

    def feature(self, dimension: Dimension | None) -> NDArray[Any]:
        """Return the column as an estimator's feature, parsed as `dimension`'s values if given."""
        if dimension is not None and dimension.choices is not None:
            levels, codes = self._levels
            values = [self._read(level, dimension) for level in levels]
        elif dimension is not None or not np.isnan(self._numbers).any():
            return self._whole_if_possible()
        else:
            levels, codes = self._levels
            values = [meaning(level, self._ambiguous) for level in levels]
            if any(isinstance(value, (str, Unreadable)) for value in values):
                values = [None if is_blank(level) else trim(level) for level in levels]
        return np.fromiter(values, object, len(values))[codes]

    def _read(self, cell: Any, dimension: Dimension) -> Any:
        ambiguous = self._ambiguous if isinstance(cell, str) else ""
        if dimension.choices is not None:
            if self._choices is None or self._choices[0] is not dimension:
                self._choices = dimension, Choices(dimension)
            return self._choices[1].find(cell, ambiguous)
        value = meaning(cell, ambiguous)
        if isinstance(value, str):
            return Unreadable("is not a number. Write it without units or thousands separators")
        return value
