"""The record that `explain` returns."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from optuna_budget._text import aligned, html_table, plain, table_lines, value_text, wrapped
from optuna_budget.answers.frames import frame_of

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, repr=False)
class Explanation:
    """What matters in a study, which values are good enough, and how much is left to gain.

    Attributes:
        importances: Each parameter's share of the total effects over the ranges, largest first.
            An effect includes the parameter's interactions. The shares add up to 1.
        importance_intervals: Their intervals.
        ranges: The values of each parameter that lose at most `tolerance` against the recommended
            design, with the others held: `(low, high)`, or a list of choices. A parameter that
            the design does not use has its whole range.
        tolerance: In the objective's units.
        at_edge: The parameters whose range probably cuts off something better: "low" or "high".
        headroom: The best design within the ranges beats the recommended one by at most this, with
            probability `confidence`. Infinite where the data cannot support a figure.
        confidence: The level of the intervals and of `headroom`.
        caveat: What the reader must know before relying on the figures; usually empty.
    """

    importances: dict[str, float]
    importance_intervals: dict[str, tuple[float, float]]
    ranges: dict[str, Any]
    tolerance: float
    at_edge: dict[str, str]
    headroom: float
    confidence: float
    caveat: str
    _next_step: str = field(default="", compare=False)
    _unused: tuple[str, ...] = ()  # The parameters that the recommended design does not use.

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a row per parameter, most important first. Needs pandas."""
        rows = [
            (share, *self.importance_intervals[name], self.ranges[name], self.at_edge.get(name))
            for name, share in self.importances.items()
        ]
        frame = frame_of(rows, ["importance", "low", "high", "range", "at_edge"])
        return frame.set_axis(list(self.importances)).rename_axis("parameter")

    def __repr__(self) -> str:
        return "\n".join([*table_lines(self._rows()), *wrapped(self._footer())])

    def _repr_html_(self) -> str:
        return html_table(self._rows(), self._footer())

    def _knows(self, name: str) -> bool:
        """Tell whether an importance says anything: it is surely some, or surely small."""
        low, high = self.importance_intervals[name]
        return low > 0.02 or high < 0.3

    def _rows(self) -> list[list[str]]:
        rows = []
        for name, share in self.importances.items():
            (low, high), good = self.importance_intervals[name], self.ranges[name]
            cells = {"parameter": plain(name), "importance": "unknown"}
            if self._knows(name):
                ends = " to ".join(dict.fromkeys([f"{low:.0%}", f"{high:.0%}"]))
                cells["importance"] = f"{share:.0%} ({ends})" if " " in ends else ends
            if name in self._unused:
                cells["good values"] = "not used by this design"
            elif isinstance(good, list):
                cells["good values"] = "\n".join(wrapped(", ".join(map(value_text, good)), 40))
            else:
                cells["good values"] = " to ".join(dict.fromkeys(map(value_text, good)))
            if name in self.at_edge:
                cells["range"] = f"too narrow at its {self.at_edge[name]} end"
            rows.append(cells)
        return aligned(rows) or [["parameter"]]

    def _summary(self) -> str:
        if math.isinf(self.headroom):
            return "How much better another design may be is unknown."
        return (
            f"Good values lose at most the tolerance, {self.tolerance:.3g}, with the others held. "
            f"The best design in the ranges is at most {self.headroom:.3g} better than the "
            f"recommended one, at {100 * self.confidence:g}% confidence."
        )

    def _footer(self) -> str:
        return "\n".join(filter(None, [self._summary(), self.caveat, f"Next: {self._next_step}"]))
