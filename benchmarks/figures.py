"""Turns outcomes into figures by family of worlds. Every ratio is paired by case."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property

import numpy as np

from benchmarks.cache import cached
from benchmarks.code import fingerprint
from benchmarks.jobs.running import Outcome
from benchmarks.statistics import ratio, share, table
from benchmarks.worlds.load import Case, load, typical_loss

_WORST_REGRET = 2.0  # A cap, so that one penalty of a million does not decide a mean.
_FLOOR = 0.002  # Added to a task's mean regret, so that a solved task does not decide a ratio.
_TAIL = 0.025  # Beyond each end of an interval.


class Comparison:
    """The outcomes of some methods on the same cases, at one budget.

    Regrets and widths are in units of the gap between the median random design and the best.
    """

    def __init__(
        self,
        cases: Sequence[Case],
        outcomes: Mapping[str, Sequence[Outcome]],
        floors: Sequence[float | None] | None = None,
    ) -> None:
        """`floors` are losses to count each regret from, in place of the world's optimum."""
        self.cases, self.outcomes = cases, outcomes
        self._floors = floors or [None] * len(cases)
        self.families = np.array([case.family for case in cases])
        self.tasks = np.array([f"{case.family} {case.task.split()[0]}" for case in cases])

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray]:
        """Each case's best loss and gap. An unknown optimum is the best that any method found."""
        lowest = np.min([self.column(method, "loss") for method in self.outcomes], axis=0)
        found = []
        for case, task, floor in zip(self.cases, self.tasks, self._floors, strict=True):
            code = fingerprint(f"benchmarks.worlds.{case.family}", typical_loss.__module__)
            typical = cached(typical_loss, case.family, case.task, code=code)
            best = 0.0 if case.family == "generated" else _optimum(case.family, case.task)
            best = lowest[self.tasks == task].min() if best is None else best
            gap = typical - best or 1.0  # On a wide plateau, the median design may be optimal.
            found.append((best if floor is None else floor, gap))
        return tuple(np.array(found).T)

    def column(self, method: str, name: str) -> np.ndarray:
        """Return one field of a method's outcomes."""
        return np.array([outcome[name] for outcome in self.outcomes[method]])

    def regrets(self, method: str) -> np.ndarray:
        """Return each case's regret."""
        best, gap = self._scales
        return ((self.column(method, "loss") - best) / gap).clip(max=_WORST_REGRET)

    def intervals(self, method: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return whether each interval held, its width, and its interval score.

        The score is the width, plus 40 times the distance by which the truth lies outside
        (Gneiting and Raftery 2007). Both are capped, since an interval may be infinite.
        """
        (low, high), truth = self.column(method, "interval").T, self.column(method, "truth")
        low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)  # No interval rules nothing out.
        miss = np.maximum(low - truth, truth - high).clip(0) / self._scales[1]
        width = ((high - low) / self._scales[1]).clip(max=2 * _WORST_REGRET)
        return miss < 1e-9, width, width + miss.clip(max=_WORST_REGRET) / _TAIL

    def ratio(self, above: np.ndarray, below: np.ndarray, rows: np.ndarray) -> str:
        """Return the ratio of two figures over some of the cases, with its interval.

        Cases with the same world and seed are not independent, so their mean counts as one run.
        """
        alike: dict[tuple[str, int], list[int]] = {}
        for row in np.flatnonzero(rows).tolist():
            alike.setdefault((self.tasks[row], self.cases[row].seed), []).append(row)
        ours, theirs = np.array([(above[r].mean(), below[r].mean()) for r in alike.values()]).T
        firsts = [each[0] for each in alike.values()]
        return ratio(ours, theirs, self.tasks[firsts], self.families[firsts], _FLOOR)

    def groups(self, by: str = "family") -> dict[str, np.ndarray]:
        """Return the rows of each value of a case's field, then all rows."""
        labels = self.tasks if by == "task" else np.array([getattr(c, by) for c in self.cases])
        found = {str(label): labels == label for label in dict.fromkeys(labels)}
        return found | {"all": np.ones(len(labels), dtype=bool)} if len(found) > 1 else found

    def regret_table(self, by: str = "family", name: Callable[[str], str] = str) -> str:
        """Return the first method's regret, its worst tenth, and its ratio to each other's."""
        first, *others = self.outcomes
        ours, lines = self.regrets(first), []
        for label, rows in self.groups(by).items():
            worst = np.sort(ours[rows])[-max(1, rows.sum() // 10) :].mean()
            ratios = [self.ratio(ours, self.regrets(other), rows) for other in others]
            lines.append([label, rows.sum(), f"{ours[rows].mean():.3f}", f"{worst:.2f}", *ratios])
        header = [by, "runs", "regret", "worst tenth", *(f"over {name(m)}" for m in others)]
        return table(header, lines)

    def interval_table(self, by: str = "family", name: Callable[[str], str] = str) -> str:
        """Return the first method's intervals, and beside them those of the others."""
        if not (methods := [m for m in self.outcomes if self._has_intervals(m)]):
            return ""
        first, *others = methods
        held, width, score = self.intervals(first)
        silent, lines = self.column(first, "caveat") == "", []
        for label, rows in self.groups(by).items():
            line = [label, share(held[rows])]
            line += [f"{np.median(width[rows]):.3f}", f"{score[rows].mean():.2f}"]
            line += [f"{(~silent)[rows].mean():.0%}", f"{(silent & ~held)[rows].mean():.0%}"]
            for theirs in map(self.intervals, others):
                line.append(f"{theirs[0][rows].mean():.0%}, {np.median(theirs[1][rows]):.3f}")
                line.append(self.ratio(score, theirs[2], rows))
            lines.append(line)
        header = [by, "held", "width", "score", "caveats", "silent misses"]
        for other in map(name, others):
            header += [f"{other}: held, width", "score over it"]
        return table(header, lines)

    def seconds(self, name: Callable[[str], str] = str) -> str:
        """Return each method's mean processor time."""
        times = (f"{name(m)} {self.column(m, 'seconds').mean():.2f}" for m in self.outcomes)
        return f"Processor seconds per run: {', '.join(times)}."

    def _has_intervals(self, method: str) -> bool:
        ends = np.array([o.get("interval", (np.nan,) * 2) for o in self.outcomes[method]])
        return not np.isnan(ends).all()


@cache
def _optimum(family: str, task: str) -> float | None:
    return load(family, task).optimum
