"""What a cell means, however a person or a spreadsheet spelled it."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import time, timedelta
from decimal import Decimal
from string import ascii_lowercase
from typing import Any

from optuna_budget._arrays import native
from optuna_budget._text import trim
from optuna_budget.space.candidates import Unreadable

UNUSED = float("nan")  # Known by its identity: the table says that a row lacks this parameter.
# What is typed for no value. Letter case counts, since Na is sodium.
NOTHING = {"NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaN", "nan", *"-\u2013\u2014"}
# Maps the Unicode minus sign and the full-width characters to ASCII.
_ASCII = {0x2212: "-"} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_NUMBER = {  # By decimal mark. Thousands may be separated.
    mark: re.compile(
        rf"[-+]?([1-9]\d{{0,2}}([{other}'\u2019\s]\d{{3}})+|\d*)([{mark}]\d*)?(e[-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_ESCAPED = re.compile(r"'+[=+\-@]")  # How `escaped` keeps a text from becoming a formula.


def _readings(text: str) -> dict[str, float]:
    """Return the number that a text spells under each decimal mark that it allows."""
    word = text.lower().translate(_ASCII).removeprefix("'")
    bare, found = word.removesuffix("%").rstrip(), {}
    for mark, form in _NUMBER.items():
        if form.fullmatch(bare):
            digits = re.sub(rf"[^-+e\d{mark}]", "", bare).replace(",", ".")
            with suppress(ValueError):
                number = int(digits) if digits.lstrip("+-").isdigit() else float(digits)
                found[mark] = number if bare == word else float(f"{float(digits) / 100:.15g}")
    return found


def decimal_marks(cells: Iterable[Any]) -> str:
    """Return the marks, of "." and ",", that some cell uses where they can only be decimal."""
    texts = {trim(cell) for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)}
    shown = {mark for found in map(_readings, texts) if len(found) == 1 for mark in found}
    return "".join(mark for mark in ".," if mark in shown)


def meaning(cell: Any, marks: str = "") -> Any:
    """Return the number or truth value that a cell spells, None if it is empty, or its text.

    `marks` are the decimal marks in use. Unless they settle a cell such as "1,200", it is
    `Unreadable`. A percentage becomes a share.
    """
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, Decimal) else native(cell)
    text = trim(cell)
    if (word := text.lower()) in ("true", "false"):
        return word == "true"
    if word.lstrip("'").removeprefix("-").removeprefix("+") in ("inf", "infinity"):
        return float(word.lstrip("'"))
    if not (found := _readings(text)):
        return text[1:] if _ESCAPED.match(text) else text or None
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if len(marks) == 1 or (not marks and "." in text):
        return found[marks or "."]
    return Unreadable(
        "is ambiguous: its mark may be a decimal one, or may separate thousands. Write the column "
        "with decimal points and no separators"
    )


def escaped(text: str) -> str:
    """Return a text that no spreadsheet takes for a formula, and that reads back the same."""
    return f"'{text}" if _ESCAPED.match(f"'{text}") else text


def seconds_of(value: Any, marks: str = "") -> float | Unreadable | None:
    """Return a duration, such as 1:02:30 or 2.5min, in seconds. Return None for anything else."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    text = value.isoformat() if isinstance(value, time) else str(value)
    if clock := re.fullmatch(r"(?:(\d+) days?[.,]? )?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)", text):
        days, hours, minutes, seconds = (float(n.replace(",", ".")) for n in clock.groups("0"))
        return ((24 * days + hours) * 60 + minutes) * 60 + seconds
    units = {"ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600, "d": 86400}
    number = without_unit(text)
    if not (unit := units.get(text.removeprefix(number).strip())) or not _readings(number):
        return None
    found = meaning(number, marks)
    return found if isinstance(found, Unreadable) else found * unit


def without_unit(cell: Any) -> str:
    """Return a cell's text without the letters at its end."""
    return str(cell).rstrip(ascii_lowercase + " ")
