"""What a table's cell means, however a person or a spreadsheet spelled it."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from optuna_budget.space.dimensions import Dimension, freeze

_WORDS = {
    **dict.fromkeys(["", "none", "null", "nan", "na", "n/a", "#n/a", "<na>"]),
    "true": True,
    "false": False,
}
_ANSWERS = {"yes": True, "no": False}  # Used only to match a categorical parameter's choices.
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


class Choices:
    """Finds the choice that a cell names: by equality, then by spelling, then by meaning."""

    def __init__(self, dimension: Dimension) -> None:
        self._dimension = dimension
        self._choices = dimension.choices or ()

    @cached_property
    def _loosely(self) -> dict[tuple[str, Any], list[Any]]:
        """The choices by (kind of match, key). A key with several choices is ambiguous."""
        found: dict[tuple[str, Any], list[Any]] = {}
        for choice in self._choices:
            meant = freeze(meaning(choice))
            keys = [("trimmed", trim(choice) if isinstance(choice, str) else None)]
            keys.append(("spelled", spelling(choice)))
            if not isinstance(choice, str):
                keys.append(("value", meant))
            elif meant is not None or spelling(choice) in (
                "",
                "none",
            ):  # A missing cell never matches "NA".
                keys.append(("parsed", meant))
            for key in keys:
                found.setdefault(key, []).append(choice)
        return found

    def find(self, cell: Any, ambiguous: str) -> Any:
        """Return the choice, `Unreadable` if the cell is ambiguous, or else the cell as it is."""
        if not np.isnan(place := self._dimension.number(cell)):
            return self._dimension.value(place) if isinstance(cell, float) else cell
        meant = freeze(meaning(cell, ambiguous))
        # A CSV reader may have parsed "3" or "None", so a parsed cell can match such a text choice.
        # A cell that is still text matches a text choice only by spelling: "3.0" is not "3".
        keys = [("value", meant), ("parsed", meant)]
        if isinstance(cell, str) and trim(cell):
            word = spelling(cell)
            keys = [
                ("trimmed", trim(cell)),
                ("spelled", word),
                ("value", _ANSWERS.get(word, meant)),
            ]
        for key in keys:
            if len(matches := self._loosely.get(key, [])) > 1:
                return Unreadable(
                    f"is ambiguous: it may be any of the choices {matches}. Spell one exactly, "
                    "and read the column as text"
                )
            if matches:
                return matches[0]
        if isinstance(meant, float) and not np.isnan(place := self._dimension.number(meant)):
            return self._dimension.value(place)  # A choice, saved with fewer digits.
        return meant if isinstance(meant, Unreadable) else cell
