"""The choice of a categorical parameter that a cell names."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np

from optuna_budget._text import spelling, trim
from optuna_budget.space.candidates import Unreadable
from optuna_budget.space.dimensions import Dimension, freeze
from optuna_budget.tables.cells import NOTHING, meaning


class Choices:
    """Finds the choice that a cell names: by equality, then by spelling, then by meaning."""

    def __init__(self, dimension: Dimension, marks: str) -> None:
        self.dimension, self._marks = dimension, marks

    @cached_property
    def _loosely(self) -> dict[tuple[str, Any], list[Any]]:
        """The choices, by each way in which a cell may name one."""
        found = defaultdict[tuple[str, Any], list[Any]](list)
        for choice in self.dimension.choices or ():
            found["spelled", spelling(choice)].append(choice)
            if isinstance(choice, str):
                found["trimmed", trim(choice)].append(choice)
                found["parsed", None if spelling(choice) == "none" else meaning(choice)].append(
                    choice
                )
            else:
                found["value", freeze(meaning(choice))].append(choice)
        return found

    def find(self, cell: Any) -> Any:
        """Return the choice, `Unreadable` if the cell is ambiguous, or else the cell as it is."""
        dimension = self.dimension
        if not np.isnan(place := dimension.number(cell)):
            return dimension.value(place) if isinstance(cell, float) else cell
        meant = freeze(meaning(cell, self._marks))
        # A CSV reader may have parsed "3" or "None", so a parsed cell can match such a text choice.
        # A cell that is still text matches a text choice only by spelling: "3.0" is not "3".
        keys = [("value", meant), ("parsed", meant)]
        if isinstance(cell, str) and meant is not None:
            text = meant if isinstance(meant, str) else trim(cell)
            word = "none" if text in NOTHING else spelling(text)
            value = {"yes": True, "no": False, "none": None}.get(word, meant)
            keys = [("trimmed", text), ("spelled", spelling(text)), ("value", value)]
        for matches in filter(None, map(self._loosely.get, keys)):
            if len(matches) == 1:
                return matches[0]
            return Unreadable(
                f"is ambiguous: it may be any of the choices {matches}. Spell one exactly, and "
                "read the column as text"
            )
        if isinstance(meant, float) and not np.isnan(place := dimension.number(meant)):
            return dimension.value(place)  # A choice, saved with fewer digits.
        return meant if isinstance(meant, Unreadable) else cell
