"""A table's file as rows of cells: CSV in its many forms, or a sheet of an xlsx workbook."""

import codecs
import csv
import gzip
import io
import os
import re
import zipfile
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from optuna_budget.tables.cells import is_blank, meaning, spelling, trim

MOST_BYTES = 100_000_000  # Of a file, after it is unpacked.
_SEPARATORS = "\t;|,"  # On a tie the earlier wins, since a comma may be a decimal mark.
_N_EXAMINED = 200  # Rows at the top, from which the separator and the header are found.


class Sheet(NamedTuple):
    """A file's header and the rows below it. Every row is as long as the header."""

    header: list[str]
    rows: list[list[Any]]
    lines: list[int]  # Each row's number in the file, from 1.
    separator: str


def read_sheet(path: str | os.PathLike[str], wanted: str | None, most_rows: float) -> Sheet:
    """Read a file. If a row near the top has the cell `wanted`, that row is the header."""
    content, name = _content(Path(path).expanduser()), Path(path).name
    separator = ","
    if content.startswith(b"PK"):
        rows: Any = _workbook_rows(content, name, wanted)
    elif content.startswith((b"\xd0\xcf\x11\xe0", b"PAR1", b"SQLite format")):
        raise ValueError(f"{name} is not a CSV, TSV or xlsx file. Save it as one of those.")
    else:
        text = _decoded(content, name)
        if hint := re.match(r'"?sep=(.)"?[\r\n]', text):  # Excel's own hint.
            text = text[hint.end() - 1 :]
        separator = hint[1] if hint else _separator(text)
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    filled = []
    try:
        for line, row in enumerate(rows, 1):
            if not all(map(is_blank, row)):
                filled.append((line, row))
                check_rows(len(filled) - _N_EXAMINED, most_rows)
    except csv.Error as error:
        raise ValueError(f"{name} cannot be read as CSV: {error}. Check its quotes.") from None
    if not filled:
        raise ValueError(f"{name} is empty.")
    top = _header_place([row for _, row in filled[:_N_EXAMINED]], wanted)
    header = ["" if cell is None else str(trim(cell)) for cell in filled[top][1]]
    body = [(line, row) for line, row in filled[top + 1 :] if not _repeats(row, header)]
    for line, row in body:
        if not all(map(is_blank, row[len(header) :])):
            raise ValueError(
                f"Row {line} of {name} has {len(row)} cells, but the header in row "
                f"{filled[top][0]} has {len(header)}. Put cells that hold {separator!r} in quotes."
            )
    padded = [[*row[: len(header)], *[""] * (len(header) - len(row))] for _, row in body]
    return Sheet(header, padded, [line for line, _ in body], separator)


def check_rows(n_rows: int, most_rows: float) -> None:
    """Refuse a table that is too long."""
    if n_rows > most_rows:
        raise ValueError(
            f"The table has over {most_rows:,} rows, which is the limit. Keep a few runs of each "
            "design, or a sample of the designs."
        )


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_BYTES + 1)
    except (OSError, EOFError) as error:
        raise ValueError(
            f"cannot read {path}: {getattr(error, 'strerror', '') or error}."
        ) from None
    _check_bytes(len(content), path.name)
    return content


def _check_bytes(size: int, name: str) -> None:
    if size > MOST_BYTES:
        raise ValueError(f"{name} is over the limit of {MOST_BYTES // 10**6} MB. Keep fewer rows.")


def _decoded(content: bytes, name: str) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    if (start := content[:400]).count(0) > len(start) / 4:  # UTF-16 without its mark.
        is_little = start[1::2].count(0) > start[::2].count(0)
        return content.decode("utf-16-le" if is_little else "utf-16-be", "replace")
    if 0 in content:
        raise ValueError(f"{name} is not a text file. Save the table as CSV, TSV or xlsx.")

    def decoded(line: bytes) -> str:  # By line, since rows get pasted in from other programs.
        try:
            return line.decode("utf-8-sig")
        except UnicodeDecodeError:
            return line.decode("cp1252", "replace")

    return "".join(map(decoded, content.splitlines(keepends=True))).rstrip("\x1a")


def _separator(text: str) -> str:
    """Return the separator under which the most rows have one width, of two cells or more."""

    def n_even(separator: str) -> int:
        rows = csv.reader(io.StringIO(text[:100_000], newline=""), delimiter=separator)
        widths = Counter(len(row) for row in islice(rows, _N_EXAMINED) if len(row) > 1)
        return max(widths.values(), default=0)

    return max(_SEPARATORS, key=n_even)


def _header_place(rows: list[list[Any]], wanted: str | None) -> int:
    """Return the first row that has a name for most columns. Titles above it have few cells."""
    counts = [sum(not is_blank(cell) for cell in row) for row in rows]
    wide = [place for place, count in enumerate(counts) if count > 0.6 * max(counts)]
    named = (p for p in wide if wanted and spelling(wanted) in map(spelling, rows[p]))
    wordy = (p for p in wide if all(isinstance(meaning(c), (str, type(None))) for c in rows[p]))
    first = next(named, None)
    return min(next(wordy, wide[0]), wide[0] + 1) if first is None else first


def _repeats(row: list[Any], header: list[str]) -> bool:
    """Tell whether a row is the header again, as when rows were pasted in with it."""
    pairs = zip(row, header, strict=False)
    return len(row) == len(header) and all(trim(c) in (name, f"'{name}") for c, name in pairs)


def _workbook_rows(content: bytes, name: str, wanted: str | None) -> Any:
    """Return the rows of the first sheet that has the cell `wanted`, or else of the first sheet."""
    try:
        import openpyxl
    except ImportError:
        raise ValueError(
            f"Reading {name} needs openpyxl. Install it, or the package's [xlsx] extra; or save "
            "the sheet as CSV."
        ) from None
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        _check_bytes(unpacked // 4, name)  # A sheet's XML is about four times as long as its CSV.
        sheets = openpyxl.load_workbook(io.BytesIO(content), True, data_only=True).worksheets
    except (zipfile.BadZipFile, KeyError, OSError):
        raise ValueError(f"{name} is not an xlsx workbook. Save it as xlsx or CSV.") from None

    def has_wanted(sheet: Any) -> bool:
        top = islice(sheet.iter_rows(values_only=True), _N_EXAMINED)
        return wanted is not None and any(spelling(wanted) in map(spelling, row) for row in top)

    sheet = next(filter(has_wanted, sheets), sheets[0])
    sheet.reset_dimensions()  # Some programs store wrong ones.
    return map(list, sheet.iter_rows(values_only=True))
