"""A parameter's column as a value for each row, and a range."""

import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from optuna_budget._arrays import Floats, Mask
from optuna_budget._checks import Argument
from optuna_budget._text import spelling, trim
from optuna_budget.space.candidates import Unreadable
from optuna_budget.space.changing_ranges import follows_a_parameter
from optuna_budget.space.dimensions import Dimension, StrictFloat, freeze
from optuna_budget.space.inferring import inferred, is_number
from optuna_budget.study.encoding import NOT_IN_RANGE, dimension_of, exact_value
from optuna_budget.tables.cells import NOTHING, UNUSED
from optuna_budget.tables.columns import N_EXAMINED
from optuna_budget.tables.doubts import tells_apart
from optuna_budget.tables.table import Table


class Parameter:
    """`values` has `UNUSED` where a row lacks it. `remarks` say what was done to its cells."""

    def __init__(
        self, table: Table, header: str, name: str, headers: list[str], results: Floats, tool: str
    ) -> None:
        """`headers` are those of all parameters. `results` has NaN where a row has no value."""
        self._table, self._header, self._column = table, header, table.columns[header]
        self._others = [table.columns[each] for each in headers if each != header]
        self.name, self._results, self._tool, self.remarks = name, results, tool, list[str]()
        self.values = self._column.values.copy()
        self._is_empty = np.array([value is None for value in self.values], bool)
        self._is_marked = np.array([type(v) is str and v in NOTHING for v in self.values], bool)

    def match(self, given: BaseDistribution) -> Dimension:
        """Read the cells as values of the distribution that the user gave."""
        dimension, column = dimension_of(self.name, given), self._column
        cells = column.map(lambda cell: column.read(cell, dimension))
        self._check_readable(cells)
        self.values = column.map(lambda cell: exact_value(dimension, column.read(cell, dimension)))
        is_outside = np.array([value is NOT_IN_RANGE for value in self.values], bool)
        for row in np.flatnonzero(is_outside & ~self._is_empty & ~self._is_marked):
            self._table.refuse(row, self._header, f"is outside {given}. Correct it, or widen that")
        self._read_holes(is_outside, may_be_choice=False)
        return dimension

    def infer(self) -> Dimension | None:
        """Read the cells as they are. Return their range, unless all are empty."""
        values, column, holes = self.values, self._column, self._is_empty | self._is_marked
        if column.is_text and "." in [each.marks for each in self._table.columns.values()]:
            self._check_commas()
        self._check_readable(values)
        numbers = np.array(list(map(is_number, values)), bool)
        if column.is_text and 2 * numbers.sum() > (~holes).sum():  # A slip would make choices.
            words = Counter(values[~numbers & ~holes])
            for row in np.flatnonzero(~numbers & ~holes):
                is_lone = words[values[row]] == 1 and values[row] != "None" and not self._tool
                if is_lone or re.match(r"#|([a-z.]* )?[-+~<>$\u20ac ]*[.,]?\d", str(values[row])):
                    fix = (
                        "Write it without units, or give the column's choices in ",
                        Argument("space"),
                    )
                    self._table.refuse(
                        row, self._header, "is not a number, as the others are. ", *fix
                    )
        # A file has no types, and pandas makes floats of the whole numbers in a column with holes.
        is_typed = not column.is_text and not (column.is_numeric and holes.any())
        if not is_typed and not any(value % 1 or abs(value) > 2**53 for value in values[numbers]):
            values[numbers] = list(map(int, values[numbers]))
        if not column.is_numeric:
            self._join_spellings(holes)
        self._read_holes(holes, may_be_choice=True)
        if column.is_text:
            values[[value == "None" for value in values]] = None
        used = [value for value in values if value is not UNUSED]
        return inferred(self.name, used) if used else None

    def _check_commas(self) -> None:
        """Beside decimal points, 128,64 may be a list. In a tool's table it surely is."""
        for row, cell in enumerate(self._column.cells):
            if type(cell) is str and "," in cell and type(self.values[row]) is not str:
                if self._tool:
                    self.values[row] = trim(cell)
                elif self._column.marks == "," and self._table.file.separator == ",":
                    fix = "Write it with a point, as the others, or give the choices in "
                    cause = f"may be a number or a list. {fix}"
                    self._table.refuse(row, self._header, cause, Argument("space"))

    def _check_readable(self, values: Any) -> None:
        for row, value in enumerate(values):
            if isinstance(value, Unreadable):
                self._table.refuse(row, self._header, value.cause)

    def _join_spellings(self, holes: Mask) -> None:
        """Give each value its commonest spelling, unless the results tell two of them apart."""
        column, values, groups = self._column, self.values, defaultdict[Any, Counter[str]](Counter)
        spelled = column.map(lambda cell: str(trim(cell)))
        for value, text in zip(values[~holes], spelled[~holes], strict=True):
            is_word = isinstance(value, str) and column.is_text
            groups[spelling(value).removesuffix(".") if is_word else freeze(value)][text] += 1
        pairs = [
            (g.most_common(1)[0][0], k) for g in groups.values() for k, _ in g.most_common()[1:]
        ]
        for place, (usual, other) in enumerate(pairs):
            ours, theirs = spelled == usual, spelled == other
            if self._tool == "scikit-learn" or (
                place < 20 and tells_apart(theirs, ours, self._others, self._results)
            ):
                if column.is_text:
                    fix = f"If it is {usual!r}, spell it so. If not, give the column's choices in "
                    cause = f"has other results than {usual!r}. {fix}"
                    self._table.refuse(int(theirs.argmax()), self._header, cause, Argument("space"))
                for row in np.flatnonzero(ours | theirs):
                    values[row] = (
                        StrictFloat(values[row]) if type(values[row]) is float else values[row]
                    )
            else:
                values[theirs] = values[ours][:1]
                self.remarks += [f"{other!r} is taken for {usual!r}"][: place < 3]

    def _rest_of(self, row: int) -> dict[str, Any]:
        return {str(place): column.values[row] for place, column in enumerate(self._others)}

    def _read_holes(self, holes: Mask, may_be_choice: bool) -> None:
        """Take a hole for a parameter that a condition switches off, or for a choice; or ask."""
        cells, valued, values = self._column.cells, np.isfinite(self._results), self.values
        values[holes] = UNUSED
        holes = holes & np.array([cell is not UNUSED for cell in cells], bool)
        if not holes.any() or not (filled := [v for v in values if v is not UNUSED]):
            return
        # A run that has no value may have ended before it came to this parameter.
        sides = holes & valued, np.array([value is not UNUSED for value in values])
        off, on = (list(map(self._rest_of, np.flatnonzero(side)[:N_EXAMINED])) for side in sides)
        if self._tool != "scikit-learn" and off and follows_a_parameter(off, on, on[0]):
            return
        recurs = 2 * len(set(map(freeze, filled))) <= len(filled)
        for row in np.flatnonzero(holes):
            if self._is_marked[row]:  # Among words it is one more, as in a column of + and -.
                if may_be_choice and not all(map(is_number, filled[:N_EXAMINED])):
                    values[row] = self._column.values[row]
            elif may_be_choice and cells[row] is None and not self._column.is_text:
                values[row] = None
            elif self._tool in ("Optuna", "Ray Tune"):  # They write None as an empty cell.
                values[row] = None if may_be_choice and recurs and valued[row] else UNUSED
            elif valued[row] and not self._tool:
                fix = "Fill it in, or write NA if the run had no such parameter"
                self._table.refuse(
                    row, self._header, f"is a hole that no other column explains. {fix}"
                )
