"""The values in a table of results, whose decimal mark holds for all of its columns."""

import re
from collections.abc import Iterable
from datetime import date, time, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optuna_budget.tables.cells import Unreadable, meaning, native, shows_decimals, trim

_GROUPED = {  # By decimal mark: a number with its thousands separated.
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,']\d{3})+(\.\d+)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.']\d{3})+(,\d+)?"),
}
_ESCAPED = re.compile(r"'+[=+\-@]")  # How `escaped` keeps a text from becoming a formula.
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d){1,2}"
    r"|\d\d?[-. ]+[^\W\d]{3,9}[-., ]+\d{2,4}"
    r"|[^\W\d]{3,9}\.? \d\d?,? \d{4})([ T_,].*)?"
)
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?")
_UNITS = {"ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600, "d": 86400}


def decimal_mark(columns: Iterable[NDArray[Any]]) -> str:
    """Return the decimal marks that a table's numbers show: none, ".", "," or both."""
    texts = {
        c.strip("% \xa0")
        for cells in columns
        if cells.dtype == object
        for c in cells[:2000]
        if isinstance(c, str)
    }
    shown = []
    for mark, other in (".,", ",."):
        is_proof = (
            _GROUPED[mark].fullmatch(t) and (mark in t or t.count(other) > 1) for t in texts
        )
        if shows_decimals(texts, mark) or any(is_proof):
            shown.append(mark)
    return "".join(shown)


def values_of(cells: NDArray[Any], mark: str) -> list[Any]:
    """Return what each cell means: a number, a text, None if it is empty, or `Unreadable`.

    A word for "nothing", such as NA, stays text. A percentage becomes a share.
    """
    if cells.dtype.kind in "mM":
        return cells.astype(f"{cells.dtype.kind}8[us]").tolist()
    mark = decimal_mark([cells]) or mark
    texts = {cell: _value(cell, mark) for cell in {c for c in cells if isinstance(c, str)}}
    return [texts[cell] if isinstance(cell, str) else _plain(cell) for cell in cells]


def _plain(cell: Any) -> Any:
    return meaning(cell) if np.ndim(cell) == 0 and cell is not np.ma.masked else native(cell)


def _value(cell: str, mark: str) -> Any:
    text = trim(cell)
    if _ESCAPED.match(text):
        return text[1:]
    bare = text.removeprefix("'").removesuffix("%").rstrip()
    if len(mark) == 1 and _GROUPED[mark].fullmatch(bare):
        bare = re.sub(rf"[^-+\d{mark}]", "", bare)
    value = meaning(bare, "" if len(mark) == 1 else mark or ",")
    if isinstance(value, Unreadable):
        return Unreadable(
            "is ambiguous: its mark may be a decimal one, or may separate thousands. Write the "
            "column with decimal points and no separators"
        )
    if isinstance(value, (int, float)) and value == value:
        return float(f"{value / 100:.15g}") if text.endswith("%") else value
    return text or None


def escaped(text: str) -> str:
    """Return a text that no spreadsheet takes for a formula, and that reads back the same."""
    return f"'{text}" if _ESCAPED.match(f"'{text}") else text


def is_date(value: Any) -> bool:
    """Tell whether a cell's value is a date, with or without a time."""
    return isinstance(value, date) or (isinstance(value, str) and bool(_DATE.fullmatch(value)))


def seconds_of(value: Any) -> float | None:
    """Return a duration, such as 1:02:30 or 2.5min, in seconds. Return None for anything else."""
    if isinstance(value, time):
        value = value.isoformat()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if not isinstance(value, str):
        return None
    if clock := _CLOCK.fullmatch(value):
        parts = (float((part or "0").replace(",", ".")) for part in clock.groups())
        return float(np.dot(list(parts), [86400, 3600, 60, 1]))
    with_unit = re.fullmatch(r"(\d+[.,]?\d*) ?([a-z]+)", value)
    if with_unit and with_unit[2] in _UNITS:
        return float(with_unit[1].replace(",", ".")) * _UNITS[with_unit[2]]
    return None
