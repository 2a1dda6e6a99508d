"""The records that `recommend`, `rank` and `pareto_front` return."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, overload

from optuna_budget._text import (
    aligned,
    chance_text,
    figure_text,
    html_table,
    params_text,
    plain,
    table_lines,
    wrapped,
)
from optuna_budget.answers.decision import UNNAMED, facts, limit_cells, sentence, settings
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
    # These two are for printing, and are no fields.
    _extras: ClassVar[Mapping[str, str]] = {}  # Further lines.
    _shown: ClassVar[Mapping[str, Any]] = {}  # The result's name, and what goes with a gain.

    def _with(
        self, extras: Mapping[str, str], shown: Mapping[str, Any] | None = None, **changes: Any
    ) -> "Recommendation":
        """Return a copy with other fields, and more to print."""
        copy = replace(self, **changes)
        vars(copy).update(
            _extras={**self._extras, **extras}, _shown={**self._shown, **(shown or {})}
        )
        return copy

    def _remarks(self) -> str:
        return " ".join(filter(None, [self._shown.get("to settle"), self.caveat]))

    def __repr__(self) -> str:
        rows = settings(self)
        lines = [
            f"  {line}" for line in table_lines(rows if "baseline" in self._shown else rows[1:])
        ]
        lines = [*wrapped(sentence(self)), *lines, *(f"{k}: {v}" for k, v in facts(self).items())]
        return "\n".join([*lines, *wrapped(self._remarks())])

    def _repr_html_(self) -> str:
        lines = [f"{name}: {text}." for name, text in facts(self).items()]
        return html_table(settings(self), " ".join([*lines, self._remarks()]), sentence(self))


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
        frame = frame_of(list(map(_columns, self)))
        return frame.set_axis(range(1, len(self) + 1)).rename_axis("rank")

    def _rows(self) -> list[list[str]]:
        rows = [
            {"rank": str(place)} | _cells(design, [design._shown.get("name", UNNAMED)])
            for place, design in enumerate(self, 1)
        ]
        return aligned(rows) or [["rank"]]

    def _footer(self) -> str:
        text = chance_text(self.probability_correct)
        own = by_row(["" if each.caveat in self.caveat else each.caveat for each in self], 1)
        summary = f"Approximate probability that this ranking is right: {text}."
        if len(self) and self.probability_correct < _TIED and not self[0].constraints:
            summary = (
                "The leading designs are tied: the runs cannot tell which is better, so their "
                "order means little. Pass indifference=d to count designs within d as equal."
            )
        if len(self):
            summary = f"Means, with {100 * self[0].confidence:g}% intervals. {summary}"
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
        own = by_row([design.caveat for design in designs], 0)
        self.caveat = "\n".join(filter(None, [caveat, *own]))

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a row per design, with `mean_0`, `low_0` and so on per objective. Needs pandas."""
        return frame_of(list(map(_columns, self)))

    def _rows(self) -> list[list[str]]:
        return aligned(
            [
                {"": str(place)}
                | _cells(design, self.names)
                | {"chance of the front": chance_text(design.probability_optimal)}
                for place, design in enumerate(self)
            ]
        )

    def _footer(self) -> str:
        return f"Means, with {100 * self[0].confidence:g}% intervals.\n{self.caveat}".strip()


class Predictions(_Table[Any]):
    """What `predict` returns: a record for each design, in the order given."""

    def __init__(self, designs: Sequence[Any], names: Sequence[str]) -> None:
        self._designs, self.names = list(designs), names

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a row per design. Needs pandas."""
        return frame_of([_columns(design) | {"caveat": design.caveat} for design in self])

    def _rows(self) -> list[list[str]]:
        rows = [{"": str(place)} | _cells(design, self.names) for place, design in enumerate(self)]
        return aligned(rows) or [[""]]

    def _footer(self) -> str:
        return "\n".join(by_row([design.caveat for design in self], 0))


def by_row(caveats: Sequence[str], first: int, noun: str = "Row") -> list[str]:
    """Return each caveat once, with its row numbers (from `first`) unless all rows have it."""
    places: dict[str, list[str]] = {}
    for place, caveat in enumerate(caveats, first):
        places.setdefault(caveat, []).append(str(place))
    return [
        text if len(rows) == len(caveats) else f"{noun} {', '.join(rows)}: {text}"
        for text, rows in places.items()
        if text
    ]


def mean_cells(design: Recommendation | FrontDesign, names: Sequence[str]) -> dict[str, str]:
    """Return each mean with its interval under the result's name, and then the limits."""
    figures: Iterable[tuple[float, tuple[float, float]]]
    if isinstance(design, Recommendation):
        figures = [(design.mean, design.interval)]
    else:
        figures = zip(design.means, design.intervals, strict=True)
    texts = ("unknown" if math.isnan(mean) else figure_text(mean, ends) for mean, ends in figures)
    titles = ("mean" if name == UNNAMED else f"mean {plain(name)}" for name in names)
    return dict(zip(titles, texts, strict=True)) | limit_cells(design)


def _cells(design: Recommendation | FrontDesign, names: Sequence[str]) -> dict[str, str]:
    cells = {"params": params_text(design.params)} | mean_cells(design, names)
    return cells | {"runs": str(design.n_replications)} | dict(getattr(design, "_extras", {}))


def _columns(design: Recommendation | FrontDesign) -> dict[str, Any]:
    """Return a design's row of a data frame."""
    row: dict[str, Any] = {f"params_{name}": value for name, value in design.params.items()}
    if isinstance(design, Recommendation):
        row |= {"mean": design.mean, "stderr": design.stderr}
        row["low"], row["high"] = design.interval
    else:
        for index, interval in enumerate(design.intervals):
            row[f"mean_{index}"], row[f"stderr_{index}"] = (
                design.means[index],
                design.stderrs[index],
            )
            row[f"low_{index}"], row[f"high_{index}"] = interval
    row |= {"n_replications": design.n_replications, "basis": design.basis}
    row["trial_numbers"] = design.trial_numbers
    if isinstance(design, FrontDesign):
        row["probability_optimal"] = design.probability_optimal
    row |= {f"constraints_{name}": mean for name, mean in design.constraints.items()}
    return row | {"probability_feasible": design.probability_feasible}
