"""A table's file as a header and rows: CSV in its many forms, or a sheet of a workbook."""

import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from optuna_budget._checks import Argument, ArgumentError
from optuna_budget._text import matching, trim
from optuna_budget.tables.cells import meaning
from optuna_budget.tables.size import MOST_BYTES, check_size
from optuna_budget.tables.workbooks import N_TOP, workbook_rows


class File(NamedTuple):
    """A file's header, the rows below it, and its style."""

    header: list[str]
    rows: list[list[Any]]
    lines: list[int]  # Each row's number, as a spreadsheet shows it.
    separator: str = ","
    encoding: str | None = None
    sheet: str | None = None


def read_file(
    path: Path, wanted: str, most_rows: float, sheet: str | None, encoding: str | None
) -> File:
    """Read a file. If a row near the top has the cell `wanted`, that row is the header."""
    try:
        with path.open("rb") as file:
            is_packed = file.peek(2).startswith(b"\x1f\x8b")
            content = (gzip.GzipFile(fileobj=file) if is_packed else file).read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or f"it is not a whole gzip file ({error})"
        raise ValueError(f"cannot read {path}: {cause}.") from None
    check_size(n_bytes=len(content))
    if content.startswith((b"\xd0\xcf\x11\xe0", b"PAR1", b"SQLite format")):
        raise ValueError(f"{path.name} is not a CSV, TSV or xlsx file. Save it as one of those.")
    if content.startswith(b"PK\x03\x04"):
        sheet, rows = workbook_rows(content, path.name, wanted, most_rows, sheet)
        return File(*_headed(rows, path.name, wanted, most_rows), sheet=sheet)
    try:
        encoding = encoding or _encoding_of(content)
        lines = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
        top = lines.read(100_000).removeprefix("\ufeff")
        hint = re.match(r'"?sep=(.)"?[\r\n]', top)  # Excel's own.
        # On a tie the earlier wins, since a comma may be a decimal mark.
        separator = hint[1] if hint else max("\t;|,", key=lambda each: _n_even(top, each))
        filled = content.rstrip(
            separator.encode() + b"\r\n\0\x1a"
        )  # A sheet may end in empty rows.
        n_lines = max(filled.count(b"\n"), filled.count(b"\r")) + 1
        check_size(n_cells=n_lines + filled.count(separator.encode()))
        lines.seek(0)
        rows = _csv_rows(islice(lines, bool(hint), None), separator, path.name, n_lines)
        return File(
            *_headed(rows, path.name, wanted, most_rows, 1 + bool(hint)), separator, encoding
        )
    except (LookupError, UnicodeError):
        raise ArgumentError(
            f"{path.name} has NUL bytes, or is not text in {encoding or 'UTF-8 or Windows-1252'}"
            ". Save it as CSV in UTF-8, or name its encoding, as in ",
            Argument("encoding", "cp1251"),
            ".",
        ) from None


def _encoding_of(content: bytes) -> str:
    from charset_normalizer import from_bytes

    found = from_bytes(content, cp_isolation=["utf_8", "utf_16", "cp1252"]).best()
    return "" if found is None else found.encoding


def _n_even(text: str, separator: str) -> int:
    """Return how many of the first rows have one width, of two cells or more."""
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
    return max(Counter(len(row) for row in islice(rows, N_TOP) if row[1:]).values(), default=0)


def _csv_rows(lines: Iterator[str], separator: str, name: str, n_lines: int) -> Iterator[list[Any]]:
    def clean(line: str) -> str:
        if "\0" in line:
            raise UnicodeError
        return line.lstrip("\ufeff").removesuffix("\x1a")

    lines = map(clean, islice(lines, n_lines))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    start = 1
    try:
        for row in reader:
            # Two ditto marks pass for a pair of quotes around the rows between them.
            if reader.line_num > start and any(
                cell.startswith((separator, "\r", "\n")) and cell.count(separator) >= len(row) - 1
                for cell in row
            ):
                raise csv.Error("a cell holds whole rows")
            yield row
            start = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Line {start} of {name} has a quote that does not close at the end of its cell, or "
            f"too long a cell ({error}). Close the quote, or remove it."
        ) from None


def _headed(
    rows: Iterator[list[Any]], name: str, wanted: str, most_rows: float, first: int = 1
) -> tuple[list[str], list[list[Any]], list[int]]:
    """Return the header, the filled rows below it, and their numbers."""
    filled, width = {}, 0
    for line, row in enumerate(rows, first):
        size = len(row) if row.count("") < len(row) else 0
        while size and (row[size - 1] is None or not str(row[size - 1]).strip()):
            size -= 1
        if size:
            filled[line], width = row, max(width, size)
            check_size(len(filled) - N_TOP, most_rows, n_cells=len(filled) * width, n_columns=width)
    if not filled:
        raise ValueError(f"{name} is empty.")
    top = list(filled)[_header_place(list(islice(filled.values(), N_TOP)), wanted)]
    header = ["" if cell is None else str(trim(cell)) for cell in filled[top][:width]]
    width, body = len(header), {}
    for line, row in filled.items():
        pairs = zip(row, header, strict=False)
        if line <= top or all(trim(cell or "") in (own, f"'{own}") for cell, own in pairs):
            continue  # The header comes again where rows were pasted in with it.
        if any(meaning(cell) is not None for cell in row[width:]):
            raise ValueError(
                f"Row {line} of {name} has {len(row)} cells, but the header in row {top} has "
                f"{width}. Name every column, and put a cell that holds the separator in quotes."
            )
        body[line] = row[:width] + [""] * (width - len(row))
    return header, list(body.values()), list(body)


def _header_place(rows: Sequence[list[Any]], wanted: str) -> int:
    """Return the first row that has a name for most columns. Titles above it have few cells."""
    cells = [set(map(meaning, set(row))) - {None} for row in rows]
    most = max(map(len, cells))
    wide = [place for place, row in enumerate(cells) if len(row) > 0.6 * most]
    if named := [place for place in wide if matching(wanted, cells[place])]:
        return max(named, key=lambda place: len(cells[place]))
    wordy = (place for place in wide if all(isinstance(cell, str) for cell in cells[place]))
    return min(next(wordy, wide[0]), wide[0] + 1)
