"""The records that `recommend`, `rank` and `pareto_front` return."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, overload

from optuna_budget._text import (
    aligned,
    chance_text,
    figures_text,
    html_table,
    labelled_lines,
    params_text,
    plain,
    table_lines,
    trials_text,
    wrapped,
)
from optuna_budget.answers.frames import frame_of

if TYPE_CHECKING:
    import pandas

D = TypeVar("D")
_TIED = 0.1  # Below this `probability_correct`, a printed ranking says that the designs are tied.


@dataclass(frozen=True, repr=False)
class Recommendation:
    """An evaluated design, and what is known of its true mean, in the objective's units.

    Attributes:
        params: The design's parameter values.
        mean: The estimate of its mean value.
        stderr: That estimate's standard error. Infinite where the data cannot support one.
        interval: Contains the true mean with probability `confidence`, allowing for selection bias.
            `(-inf, inf)` where the data cannot support one.
        n_replications: The number of the design's own values behind these figures.
        basis: "replications" if the figures rest on those values, "model" if on a model of all
            the trials.
        confidence: The level of the intervals.
        constraints: The estimated mean of each constraint.
        constraint_intervals: Their intervals.
        probability_feasible: The approximate chance that every constraint's mean is at most 0.
        caveat: What the reader must know before relying on the figures; usually empty.
        trial_numbers: The design's own trials behind the figures, to find a checkpoint or a log.
        gain: By how much it beats the baseline. Positive is better, whether the study minimises or
            maximises. None without a baseline.
        gain_interval: Contains the true gain with probability `confidence`.
        limits: For each of a table's limits, the mean and its interval's ends, in the column's own
            units. None without limits.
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
    trial_numbers: tuple[int, ...] = ()  # Older pickles lack these fields, and get the defaults.
    gain: float | None = None
    gain_interval: tuple[float, float] | None = None
    limits: dict[str, tuple[float, ...]] | None = None
    _extras: ClassVar[Mapping[str, str]] = {}  # Further lines to print. They are not a field.

    def _with(self, extras: Mapping[str, str], **changes: Any) -> "Recommendation":
        """Return a copy with other fields, and more lines to print."""
        copy = replace(self, **changes)
        vars(copy)["_extras"] = {**self._extras, **extras}
        return copy

    def __repr__(self) -> str:
        return "\n".join(["Recommendation", *labelled_lines(_cells(self)), *wrapped(self.caveat)])

    def _repr_html_(self) -> str:
        return html_table([["Recommendation", ""], *self._rows()], self.caveat)

    def _rows(self) -> list[list[str]]:
        return list(map(list, _cells(self).items()))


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
        return "\n".join([*table_lines(self._rows()), *wrapped(self._footer())])

    def _repr_html_(self) -> str:
        return html_table(self._rows(), self._footer())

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
        caveat: Says if designs are missing, have no value yet, or lie outside the current ranges.
            Usually empty. The printed table also has each design's own caveat.
    """

    def __init__(
        self, designs: Sequence[Recommendation], probability_correct: float, caveat: str
    ) -> None:
        self._designs = list(designs)
        self.probability_correct, self.caveat = probability_correct, caveat

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a row per design, indexed by rank from 1. Needs pandas."""
        rows = []
        for design in self:
            row: dict[str, Any] = {f"params_{name}": value for name, value in design.params.items()}
            row |= {"mean": design.mean, "stderr": design.stderr}
            row["low"], row["high"] = design.interval
            row |= {"n_replications": design.n_replications, "basis": design.basis}
            row["trial_numbers"] = design.trial_numbers
            row |= {f"constraints_{name}": mean for name, mean in design.constraints.items()}
            rows.append(row | {"probability_feasible": design.probability_feasible})
        return frame_of(rows).set_axis(range(1, len(rows) + 1)).rename_axis("rank")

    def _rows(self) -> list[list[str]]:
        rows = [{"rank": str(place)} | _cells(design) for place, design in enumerate(self, 1)]
        return aligned(rows) or [["rank"]]

    def _footer(self) -> str:
        text = chance_text(self.probability_correct)
        own = _by_row(["" if each.caveat in self.caveat else each.caveat for each in self], 1)
        summary = f"Approximate probability that this ranking is right: {text}."
        if len(self) and self.probability_correct < _TIED:
            summary = (
                "The leading designs are tied: the trials cannot tell which is better, so their "
                "order means little. Pass indifference=d to count designs within d as equal."
            )
        return "\n".join([summary, self.caveat, *own])


@dataclass(frozen=True)
class FrontDesign:
    """A design of a front. Tuples have an entry per objective, in its own units.

    Attributes:
        means, stderrs, intervals: As `mean`, `stderr` and `interval` of a `Recommendation`, which
            also describes the attributes not named here. The intervals are not simultaneous.
        probability_optimal: The approximate chance that the design is feasible, and that no
            feasible design compared with it dominates it in true means. NaN where the data cannot
            support a figure.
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
    trial_numbers: tuple[int, ...] = ()
    limits: dict[str, tuple[float, ...]] | None = None


class Front(_Table[FrontDesign]):
    """The designs that `pareto_front` lists, sorted by the first objective, best first.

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
            row["trial_numbers"] = design.trial_numbers
            row |= {"probability_optimal": design.probability_optimal}
            row |= {f"constraints_{name}": mean for name, mean in design.constraints.items()}
            rows.append(row | {"probability_feasible": design.probability_feasible})
        return frame_of(rows)

    def _rows(self) -> list[list[str]]:
        rows = []
        for place, design in enumerate(self):
            cells = {"": str(place), "params": params_text(design.params)}
            for name, mean, (low, high) in zip(
                self.names, design.means, design.intervals, strict=True
            ):
                figure, interval = figures_text(mean, (low, high))
                cells[f"mean {plain(name)}"] = f"{figure} ({'exact' if low == high else interval})"
            cells["replications"] = str(design.n_replications)
            cells["trials"] = trials_text(design.trial_numbers)
            cells["P(optimal)"] = chance_text(design.probability_optimal)
            rows.append(cells | _constraint_cells(design))
        return aligned(rows)

    def _footer(self) -> str:
        basis = (
            "a model of all the trials" if self[0].basis == "model" else "each design's own trials"
        )
        level = f"{100 * self[0].confidence:g}%"
        return f"Means and {level} intervals from {basis}.\n{self.caveat}".strip()


def _by_row(caveats: Sequence[str], first: int) -> list[str]:
    """Return each caveat once, with its row numbers (from `first`) unless all rows have it."""
    places: dict[str, list[str]] = {}
    for place, caveat in enumerate(caveats, first):
        places.setdefault(caveat, []).append(str(place))
    return [
        text if len(rows) == len(caveats) else f"Row {', '.join(rows)}: {text}"
        for text, rows in places.items()
        if text
    ]


def _cells(design: Recommendation) -> dict[str, str]:
    mean, interval = figures_text(design.mean, design.interval)
    cells = {"params": params_text(design.params), "mean": mean}
    cells[f"{100 * design.confidence:g}% interval"] = interval
    if design.gain is not None and design.gain_interval is not None:
        cells["gain over baseline"] = "{} ({})".format(
            *figures_text(design.gain, design.gain_interval)
        )
    cells |= {
        "replications": str(design.n_replications),
        "trials": trials_text(design.trial_numbers),
    }
    cells["basis"] = design.basis
    return cells | _constraint_cells(design) | dict(design._extras)


def _constraint_cells(design: Recommendation | FrontDesign) -> dict[str, str]:
    cells = {}
    for name, value in design.constraints.items():
        own = (design.limits or {}).get(name)
        mean, low, high = own or (value, *design.constraint_intervals[name])
        label = plain(name) if own else f"constraint {plain(name)}"
        cells[label] = "{} ({})".format(*figures_text(mean, (low, high)))
    if design.constraints:
        cells["P(feasible)"] = f"{design.probability_feasible:.2f}"
    return cells
