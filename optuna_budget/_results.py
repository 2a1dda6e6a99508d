"""The records that `recommend`, `rank` and `pareto_front` return."""

import html
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, overload

if TYPE_CHECKING:
    import pandas

D = TypeVar("D")


@dataclass(frozen=True, repr=False)
class Recommendation:
    """An evaluated design, and what is known of its true mean, in the objective's units.

    Attributes:
        params: The design.
        mean: The estimate of its mean value.
        stderr: That estimate's standard error. Infinite where the data cannot support one.
        interval: Holds the true mean with probability `confidence`, allowing for the design
            having been picked. `(-inf, inf)` where the data cannot support one.
        n_replications: The number of the design's own values behind these figures.
        basis: "replications" if the figures rest on those values, "model" if on a model of all
            the trials.
        confidence: The level of the intervals.
        constraints: The estimated mean of each constraint.
        constraint_intervals: Their intervals.
        probability_feasible: The approximate chance that every constraint's mean is at most 0.
        caveat: What the reader must know before relying on the figures; usually empty.
    """

    params: dict[str, Any]
    mean: float
    stderr: float
    interval: tuple[float, float]
    n_replications: int
    basis: str
    confidence: float
    constraints: dict[str, float]
    constraint_intervals: dict[str, tuple[float, float]]
    probability_feasible: float
    caveat: str

    def __repr__(self) -> str:
        cells = _cells(self)
        width = max(map(len, cells))
        lines = [f"  {name:<{width}}  {text}" for name, text in cells.items()]
        return "\n".join(["Recommendation", *lines, *filter(None, [self.caveat])])

    def _repr_html_(self) -> str:
        return _html_table([["Recommendation", ""], *map(list, _cells(self).items())], self.caveat)


class _Table(Sequence[D]):
    """Designs that print as a table."""

    _designs: list[D]

    @overload
    def __getitem__(self, index: int) -> D: ...
    @overload
    def __getitem__(self, index: slice) -> list[D]: ...
    def __getitem__(self, index: int | slice) -> D | list[D]:
        return self._designs[index]

    def __len__(self) -> int:
        return len(self._designs)

    def __repr__(self) -> str:
        return _text_table(self._rows(), self._footer())

    def _repr_html_(self) -> str:
        return _html_table(self._rows(), self._footer())

    @abstractmethod
    def _rows(self) -> list[list[str]]:
        """Return the header, then a row per design."""

    @abstractmethod
    def _footer(self) -> str:
        """Return the text below the table."""


class Ranking(_Table[Recommendation]):
    """The top feasible designs, best first.

    Attributes:
        probability_correct: The approximate chance that these are the true top designs in the
            true order. NaN where the data cannot support a figure.
        caveat: Says so if designs are missing, or out of range; otherwise empty. The printed table
            also has the designs' own caveats.
    """

    def __init__(
        self, designs: Sequence[Recommendation], probability_correct: float, caveat: str
    ) -> None:
        self._designs = list(designs)
        self.probability_correct, self.caveat = probability_correct, caveat

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a row per design, indexed by rank from 1. Needs pandas."""
        import pandas

        rows = []
        for design in self:
            row: dict[str, Any] = {f"params_{name}": value for name, value in design.params.items()}
            row |= {"mean": design.mean, "stderr": design.stderr}
            row["low"], row["high"] = design.interval
            row |= {"n_replications": design.n_replications, "basis": design.basis}
            row |= {f"constraints_{name}": mean for name, mean in design.constraints.items()}
            rows.append(row | {"probability_feasible": design.probability_feasible})
        return pandas.DataFrame(rows, index=pandas.RangeIndex(1, len(rows) + 1, name="rank"))

    def _rows(self) -> list[list[str]]:
        return _aligned(
            [{"rank": str(i)} | _cells(design) for i, design in enumerate(self, 1)]
        ) or [["rank"]]

    def _footer(self) -> str:
        text = _chance(self.probability_correct)
        own = _by_row([design.caveat * (design.caveat not in self.caveat) for design in self], 1)
        summary = f"Approximate probability that this ranking is right: {text}. {self.caveat}"
        return "\n".join([summary.strip(), *own])


@dataclass(frozen=True)
class FrontDesign:
    """A design of a front. Tuples have an entry per objective, in its own units.

    Attributes:
        means, stderrs, intervals: As `mean`, `stderr` and `interval` of a `Recommendation`, which
            also describes the attributes not named here. Each interval holds on its own.
        probability_optimal: The approximate chance that the design is feasible, and that the true
            means of no feasible design that was judged with it dominate its own. NaN where the
            data cannot support a figure.
    """

    params: dict[str, Any]
    means: tuple[float, ...]
    stderrs: tuple[float, ...]
    intervals: tuple[tuple[float, float], ...]
    n_replications: int
    probability_optimal: float
    basis: str
    confidence: float
    constraints: dict[str, float]
    constraint_intervals: dict[str, tuple[float, float]]
    probability_feasible: float
    caveat: str


class Front(_Table[FrontDesign]):
    """The designs worth choosing from, the best in the first objective first.

    Attributes:
        names: The objectives' names, from `study.set_metric_names` if it was called.
        caveat: What the reader must know of the list and of its designs; usually empty.
    """

    def __init__(self, designs: Sequence[FrontDesign], names: Sequence[str], caveat: str) -> None:
        self._designs, self.names = list(designs), list(names)
        own = _by_row([design.caveat for design in designs], 0)
        self.caveat = "\n".join(filter(None, [caveat, *own]))

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a row per design, with `mean_0`, `low_0` and so on per objective. Needs pandas."""
        import pandas

        rows = []
        for design in self:
            row: dict[str, Any] = {f"params_{name}": value for name, value in design.params.items()}
            for index, interval in enumerate(design.intervals):
                row[f"mean_{index}"], row[f"stderr_{index}"] = (
                    design.means[index],
                    design.stderrs[index],
                )
                row[f"low_{index}"], row[f"high_{index}"] = interval
            row |= {"n_replications": design.n_replications, "basis": design.basis}
            row |= {"probability_optimal": design.probability_optimal}
            row |= {f"constraints_{name}": mean for name, mean in design.constraints.items()}
            rows.append(row | {"probability_feasible": design.probability_feasible})
        return pandas.DataFrame(rows)

    def _rows(self) -> list[list[str]]:
        rows = []
        for place, design in enumerate(self):
            cells = {"": str(place), "params": describe(design.params)}
            for name, mean, (low, high) in zip(
                self.names, design.means, design.intervals, strict=True
            ):
                figure, interval = _figures(mean, (low, high))
                cells[f"mean {name}"] = f"{figure} ({'exact' if low == high else interval})"
            cells["replications"] = str(design.n_replications)
            cells["P(optimal)"] = _chance(design.probability_optimal)
            rows.append(cells | _constraint_cells(design))
        return _aligned(rows)

    def _footer(self) -> str:
        basis = (
            "a model of all the trials" if self[0].basis == "model" else "each design's own trials"
        )
        level = f"{100 * self[0].confidence:g}%"
        return f"Means and {level} intervals from {basis}.\n{self.caveat}".strip()


def _by_row(caveats: Sequence[str], first: int) -> list[str]:
    """Return each caveat once, with its rows unless it is true of all."""
    places: dict[str, list[str]] = {}
    for place, caveat in enumerate(caveats, first):
        places.setdefault(caveat, []).append(str(place))
    return [
        text if len(rows) == len(caveats) else f"Row {', '.join(rows)}: {text}"
        for text, rows in places.items()
        if text
    ]


def describe(params: dict[str, Any]) -> str:
    """Return a design on one line."""
    return ", ".join(
        f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in params.items()
    )


def _figures(mean: float, interval: tuple[float, float]) -> tuple[str, str]:
    """Return a mean and its interval, with digits enough to show the interval's width."""
    low, high = interval
    if not math.isfinite(high - low):
        return f"{mean:.6g}", "unknown"
    size = max(abs(low), abs(high))
    digits = min(3 + int(math.log10(size / (high - low)) + 0.5), 15) if high > low else 6
    return f"{mean:.{digits}g}", f"{low:.{digits}g} to {high:.{digits}g}"


def _cells(design: Recommendation) -> dict[str, str]:
    mean, interval = _figures(design.mean, design.interval)
    cells = {"params": describe(design.params), "mean": mean}
    cells[f"{100 * design.confidence:g}% interval"] = interval
    cells |= {"replications": str(design.n_replications), "basis": design.basis}
    return cells | _constraint_cells(design)


def _constraint_cells(design: Recommendation | FrontDesign) -> dict[str, str]:
    cells = {}
    for name, value in design.constraints.items():
        cells[f"constraint {name}"] = "{} ({})".format(
            *_figures(value, design.constraint_intervals[name])
        )
    if design.constraints:
        cells["P(feasible)"] = f"{design.probability_feasible:.2f}"
    return cells


def _chance(chance: float) -> str:
    return "unknown" if math.isnan(chance) else f"{chance:.2f}"


def _aligned(cells: list[dict[str, str]]) -> list[list[str]]:
    """Return a header and rows, blank where a row lacks a column."""
    names = list(dict.fromkeys(name for row in cells for name in row))
    return [names, *([row.get(name, "") for name in names] for row in cells)] if cells else []


def _text_table(rows: list[list[str]], footer: str) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join([*("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows), footer])


def _html_table(rows: list[list[str]], footer: str) -> str:
    # The two classes keep a notebook from typesetting what lies between dollar signs.
    body = "".join(
        "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><table>{body}</table>'
        f"<p>{html.escape(footer)}</p></div>"
    )
