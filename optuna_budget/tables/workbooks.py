"""The rows of an xlsx workbook's sheet, as a person sees them."""

import io
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from optuna_budget._checks import Argument, ArgumentError
from optuna_budget._text import matching
from optuna_budget.tables.size import check_size

N_TOP = 200  # Rows at the top of a file, in which the header is looked for.


def workbook_rows(
    content: bytes, name: str, wanted: str, most_rows: float, title: str | None
) -> tuple[str, Iterator[list[Any]]]:
    """Return the title and the rows of the named sheet, or of the only one that has `wanted`."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ValueError(
            f"Reading {name} needs openpyxl. Install the package's [xlsx] extra, or save it as CSV."
        ) from None
    try:
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        check_size(n_bytes=sum(part.file_size for part in parts))
        book, formulas = (load_workbook(io.BytesIO(content), True, data_only=d) for d in (1, 0))
        title = _title(book, name, wanted, title)
        return title, iter(list(_rows(book[title], formulas[title], most_rows)))
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError):
        raise ValueError(f"{name} is not a whole xlsx workbook. Save it as xlsx or CSV.") from None


def _title(book: Any, name: str, wanted: str, title: str | None) -> str:
    fitting = [s.title for s in book.worksheets if title is not None or s.sheet_state == "visible"]
    if title is None:
        tops = {}
        for each in fitting:
            book[each].reset_dimensions()  # Some programs store wrong ones.
            rows = book[each].iter_rows(max_row=N_TOP, values_only=True)
            tops[each] = {cell for row in rows for cell in row} - {None}
        filled = [each for each in fitting if tops[each]] or fitting[:1]
        fitting = [each for each in filled if matching(wanted, tops[each])] or filled
    found = fitting if title is None else matching(title, fitting)
    if len(found) != 1:
        raise ArgumentError(
            f"{name} has the sheets {fitting}. Save the one to read as a file of its own, or name "
            "it with ",
            Argument("sheet"),
            ".",
        )
    return found[0]


def _rows(sheet: Any, formulas: Any, most_rows: float) -> Iterator[list[Any]]:
    """Yield the rows, with a merged cell's value in each of its places."""
    from openpyxl.utils import range_boundaries

    source = sheet._get_source().read()  # A sheet that is streamed does not show its merged cells.
    check_size(source.count(b"</row>") - N_TOP, most_rows, n_cells=source.count(b"</c>"))
    merged, n_cells = defaultdict[int, list[Any]](list), 0
    for place in re.findall(rb'mergeCell ref="(\w+:\w+)"', source):
        left, top, right, bottom = range_boundaries(place.decode())
        check_size(n_cells=(n_cells := n_cells + (right - left + 1) * (bottom - top + 1)))
        merged[top].append((left - 1, right, bottom, None))
    sheet.reset_dimensions(), formulas.reset_dimensions()
    results = {}
    for line, (cells, sources) in enumerate(zip(sheet.rows, formulas.rows, strict=True), 1):
        check_size(n_cells=(n_cells := n_cells + len(cells) + 1))
        row = [cell.value for cell in cells]
        for cell, formula in zip(cells, sources, strict=True):
            if formula.data_type == "f" and (cell.value is not None or cell.data_type == "n"):
                results[formula.coordinate] = cell.value
        for left, right, bottom, value in merged.pop(line, ()):
            row += [None] * (right - len(row))
            row[left:right] = [value := row[left] if value is None else value] * (right - left)
            merged[line + 1] += [(left, right, bottom, value)] * (line < bottom)
        yield row
    # A program that cannot calculate stores nothing for a formula, or 0 for every one.
    is_filler = len(results) > 1 and set(results.values()) == {0}
    if lacking := [place for place, value in results.items() if value is None or is_filler]:
        raise ValueError(
            f"Cell {lacking[0]} of the sheet {sheet.title!r} is a formula with no stored value. "
            "Open the workbook in a spreadsheet program, and save it as CSV."
        )
