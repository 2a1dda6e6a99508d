"""A table of results as columns with roles: which is the value, and which are parameters."""

import re
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from optuna_budget.tables.cells import native, spelling, trim
from optuna_budget.tables.numbers import decimal_mark, values_of
from optuna_budget.tables.roles import Role, layout_of, restates, roles_of
from optuna_budget.tables.splits import by_split, metrics_of
from optuna_budget.tables.table import Table

_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|avg|median|std|stdev|min|max|best)s?:?")
_UNIT = re.compile(r" ?[(\[].*[)\]]$")  # As in "yield (%)".
_LONGEST_FOOTER = 6  # Rows at the end that may be totals or remarks.


class ResultColumns:
    """`cells` has each column's values by header, with a row per reading."""

    def __init__(
        self,
        table: Table,
        values: Sequence[str],
        params: Sequence[str] | None,
        also: Sequence[str],
        seed: str | None,
    ) -> None:
        """`params` names all the parameters, if the user did; `also` names some in any case."""
        self.table, self.mark = table, decimal_mark(table.cells.values())
        if not self.mark and table.separator == ";":  # Such files often have 1.200 for 1200.
            self.mark = ".,"
        self.headers = {str(trim(header)): header for header in table.cells}  # The table's own.
        self.cells = {k: values_of(table.cells[h], self.mark) for k, h in self.headers.items()}
        self._rows = list(range(self._has_units(), self._n_before_footer()))
        self.cells = {h: [cells[row] for row in self._rows] for h, cells in self.cells.items()}
        self.is_by_split = bool(metrics := metrics_of(self.cells))
        if self.is_by_split:
            values = [_metric(metrics, values)]
            self.cells, self._rows = by_split(self.cells, values[0])
        self.n_rows = len(self._rows)
        self.tool, self._prefix = layout_of(list(self.cells))
        self.values = [self.find(name, "value") for name in values] or self._usual_values()
        self._roles = roles_of(self.cells, self.values)
        self._overrule(params, also, seed)
        if params is None and not self._prefix:
            self._check_for_second_results([self.find(name, "space") for name in also])

    @property
    def roles(self) -> dict[str, Role]:
        """Each column's role, by header."""
        return dict(self._roles)

    def having(self, *roles: Role) -> list[str]:
        """Return the headers of the columns with any of these roles."""
        if roles == (Role.VALUE,):
            return self.values
        return [header for role in roles for header in self._by_role.get(role, ())]

    def name_of(self, header: str) -> str:
        """Return a parameter's name: its header, less the prefix of the tool that wrote it."""
        return header[len(self._prefix) :] if spelling(header).startswith(self._prefix) else header

    def cell_name(self, row: int, header: str) -> str:
        """Return a cell as an error names it."""
        cell = self.cells[header][row]
        if header in self.headers:
            cell = native(self.table.cells[self.headers[header]][self._rows[row]])
        return f"{cell!r} in {self.row_name(row)}, column {header!r},"

    def row_name(self, row: int) -> str:
        """Return a row as the user finds it in the table."""
        return self.table.row_name(self._rows[row])

    def given(self, header: str) -> NDArray[Any]:
        """Return a column's cells as the table has them."""
        return self.table.cells[self.headers[header]][self._rows]

    def is_percentage(self, header: str) -> bool:
        """Tell whether a column is written with percent signs."""
        cells = self.given(header) if header in self.headers else ()
        return any(isinstance(cell, str) and trim(cell).endswith("%") for cell in cells)

    def find(self, name: str, argument: str) -> str:
        """Return the header that a name stands for, with or without its tool's prefix."""
        if not isinstance(name, str):
            raise TypeError(f"{argument} must name columns by their headers, got {name!r}.")
        for wanted in (
            self._prefix + name,
            name,
            f"metrics.{name}",
            f"value_{name}",
            f"values_{name}",
            f"user_attrs_{name}",
        ):
            found = [h for h in self.cells if h == wanted]
            found = found or [h for h in self.cells if spelling(h) == spelling(wanted)]
            if len(found) == 1:
                return found[0]
        if (
            len(found := [h for h in self.cells if _UNIT.sub("", spelling(h)) == spelling(name)])
            == 1
        ):
            return found[0]
        raise ValueError(f"{argument} names {name!r}, but the columns are {list(self.cells)}.")

    def _usual_values(self) -> list[str]:
        """Return the value's columns where the table itself says which they are."""
        form = (
            r"values?(_.*)?"
            if self.tool == "Optuna"
            else r"metrics\..*"
            if self.tool == "MLflow"
            else "value"
        )
        found = [header for header in self.cells if re.fullmatch(form, spelling(header))]
        if not found or (len(found) > 1 and self.tool != "Optuna"):
            raise ValueError(
                f"Say which column is the value, with value=. The columns are {list(self.cells)}."
            )
        return found

    def _overrule(
        self, params: Sequence[str] | None, also: Sequence[str], seed: str | None
    ) -> None:
        roles, named = self._roles, [self.find(name, "params") for name in params or ()]
        named += [self.find(name, "space") for name in also]
        if params is not None:
            roles |= dict.fromkeys([h for h in roles if roles[h] == Role.PARAMETER], Role.OTHER)
        chosen = dict.fromkeys(named, Role.PARAMETER)
        if seed is not None:
            roles |= {h: Role.OTHER for h in roles if roles[h] in (Role.SEED, Role.FOLD)}
            chosen[self.find(seed, "seed")] = Role.SEED
        if twice := [header for header in self.values if header in chosen]:
            raise ValueError(f"{twice[0]!r} is the value, so it cannot be a parameter or a seed.")
        roles |= chosen
        roles |= dict.fromkeys([h for h in roles if roles[h] == Role.COST][1:], Role.RESULT)
        self._by_role = {role: [h for h in roles if roles[h] == role] for role in Role}
        if not self.having(Role.PARAMETER):
            raise ValueError(
                f"No column looks like a parameter. Name some with params=, of {list(roles)}."
            )
        for header in filter(self.is_percentage, self.having(Role.VALUE, Role.PARAMETER)):
            self._check_percentages(header)

    def _check_percentages(self, header: str) -> None:
        """Refuse a number that lacks the percent sign of its column, unless it can be a share."""
        given = self.given(header)
        for row, value in enumerate(self.cells[header]):
            if (
                type(value) in (int, float)
                and 1 < abs(value) < 1e300
                and "%" not in str(given[row])
            ):
                raise ValueError(
                    f"{self.cell_name(row, header)} has no percent sign, though others there do. "
                    "Write all of the column with one, or none."
                )

    def _check_for_second_results(self, named: Sequence[str]) -> None:
        headers = self.having(Role.PARAMETER)
        suspects = [
            h
            for h in headers
            if h not in named and restates(self.cells[h], self.cells[self.values[0]])
        ]
        if suspects and len(headers) > 1:
            others = [header for header in headers if header not in suspects]
            raise ValueError(
                f"The column {suspects[0]!r} nearly restates {self.values[0]!r}, so it may be a "
                f"second result and no parameter. Name the parameters: params={others}, or with it "
                "if it is one."
            )

    def _has_units(self) -> bool:
        """Tell whether the first row has no number, and has words above columns of numbers."""
        columns, kinds = self.cells.values(), (int, float)
        if len(self.table) < 3 or any(isinstance(cells[0], kinds) for cells in columns):
            return False
        numeric = (c for c in columns if isinstance(c[1], kinds) and isinstance(c[2], kinds))
        return any(isinstance(c[0], str) and spelling(c[0]) != "nan" for c in numeric)

    def _n_before_footer(self) -> int:
        """Return the number of rows, less any totals or remarks at the end."""
        end, columns = len(self.table), list(self.cells.values())
        for row in range(end - 1, max(end - 1 - _LONGEST_FOOTER, 0), -1):
            filled = [cells for cells in columns if cells[row] is not None]
            first = filled[0][row] if filled else ""
            if not isinstance(first, str) or (filled and filled[0].count(first) > 1):
                break
            is_alone = len(filled) < min(2, len(columns) - 1)
            if not (is_alone or (_SUMMARY.fullmatch(spelling(first)) and _is_odd(filled, columns))):
                break
            end = row
        return end


def _is_odd(filled: Sequence[Sequence[Any]], columns: Sequence[Sequence[Any]]) -> bool:
    """Tell whether a row lacks cells, or begins with a word in a column of numbers."""
    return len(filled) < len(columns) or not isinstance(filled[0][0], str)


def _metric(metrics: Sequence[str], values: Sequence[str]) -> str:
    """Return the metric of scikit-learn's that the user asked for, or the only one."""
    asked = [re.sub(r"^(mean_)?test_", "", spelling(name)) for name in values] or list(metrics)
    if len(asked) != 1 or asked[0] not in metrics:
        raise ValueError(f"Name one of the search's metrics with value=: {list(metrics)}.")
    return asked[0]
