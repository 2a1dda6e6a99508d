"""The choice of a categorical parameter that a table's cell names."""

from functools import cached_property
from typing import Any

import numpy as np

from optuna_budget.space.dimensions import Dimension, freeze
from optuna_budget.tables.cells import Unreadable, meaning, spelling, trim

_ANSWERS = {"yes": True, "no": False}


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
