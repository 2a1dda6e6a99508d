"""What a table's cell means, however a person or a spreadsheet spelled it."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

_WORDS = {
    **dict.fromkeys(["", "none", "null", "nan", "na", "n/a", "#n/a", "<na>"]),
    "true": True,
    "false": False,
}
# Maps the Unicode minus sign and the full-width characters to ASCII.
_ASCII = {0x2212: "-"} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_DECIMAL = re.compile(r"[-+]?\d*[.,]\d+(e[-+]?\d+)?")
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}(\s\d{3})+([.,]\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Unreadable:
    """Returned for a cell that gives no value. `cause` completes a sentence about the cell."""

    cause: str


def native(value: Any) -> Any:
    """Return a cell as a plain Python value, and any mark of a missing one as None."""
    if isinstance(value, (np.float32, np.float16)):
        value = float(str(value))  # As it was typed: 0.1, not 0.10000000149.
    elif isinstance(value, np.generic):
        value = value.item()
    missing = type(value).__name__ in ("NAType", "NaTType")
    return None if missing or (isinstance(value, float) and value != value) else value


def trim(cell: Any) -> Any:
    """Drop a byte-order mark, outer spaces, and the quotes that these hid from the CSV reader."""
    if not isinstance(cell, str):
        return cell
    text = cell.removeprefix("\ufeff").removeprefix("\xef\xbb\xbf").strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else text


def spelling(cell: Any) -> str:
    """Return a text that is the same whatever the letter case, the spaces and the Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", trim(str(cell))).casefold().split())


def is_blank(cell: Any) -> bool:
    """Tell whether nothing was typed."""
    return not trim(cell) if isinstance(cell, str) else native(cell) is None


def shows_decimals(cells: Iterable[Any], mark: str) -> bool:
    """Tell whether some cell uses `mark`, "." or ",", where it can only be a decimal mark."""
    texts = (spelling(c).translate(_ASCII) for c in cells if isinstance(c, str) and mark in c)
    return any(_DECIMAL.fullmatch(t) and not _MAYBE_THOUSANDS.fullmatch(t) for t in texts)


def meaning(cell: Any, ambiguous: str = ",") -> Any:
    """Return the number, truth value or None that a cell spells, or else its trimmed text.

    `ambiguous` holds the marks that may separate thousands in the cell's column. If such a mark
    could be read both ways, as in "1,200", the result is `Unreadable`.
    """
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, Decimal) else native(cell)
    text = trim(cell)
    word = text.lower().translate(_ASCII)
    if word in _WORDS:
        return _WORDS[word]
    if _SPACED_THOUSANDS.fullmatch(word):
        word = "".join(word.split())
    if _MAYBE_THOUSANDS.fullmatch(word) and word[-4] in ambiguous:
        return Unreadable(
            "is ambiguous: its mark may be a decimal one or may separate thousands. Write the "
            "column with decimal points and no separators, or tell pandas.read_csv its decimal= "
            "and thousands="
        )
    if "_" not in word:  # Python would read 1_0 as ten.
        with suppress(ValueError):
            return int(word) if word.lstrip("+-").isdigit() else float(word)
    return float(word.replace(",", ".")) if _DECIMAL.fullmatch(word) else text
