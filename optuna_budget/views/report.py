"""`write_report`: one page with a study's findings."""

import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from optuna import Study

from optuna_budget._text import figures_text, plain, value_text
from optuna_budget.answers.explain import Findings
from optuna_budget.answers.extra_lines import cost_text, guide_cells, guide_worths, shown_costs
from optuna_budget.answers.recommend import best_against, ranking_of
from optuna_budget.answers.records import Front, Recommendation
from optuna_budget.study.threads import one_blas_thread
from optuna_budget.views.overview import Overview
from optuna_budget.views.page import heading, page, paragraph, picture, table

_N_RANKED = 6
_CLEAR = 0.05  # A title names a parameter only if its share is surely above this.
_STATES = {"FAIL": "failed", "PRUNED": "pruned", "RUNNING": "unfinished", "WAITING": "unfinished"}
_NO_PICTURES = (
    "This report has no pictures, since matplotlib is not installed. To get them, install it, or "
    "optuna-budget with its [plots] extra, and write the report again."
)


@one_blas_thread()
def write_report(study: Study, path: str | os.PathLike[str]) -> None:
    """Write one HTML file with the answer, its caveats, what matters, and the next step.

    The page needs no network and no script. Its pictures need the `plots` extra.

    Args:
        study: A study of any sampler, with at least one finite value.
        path: The file to write. An HTML file that exists is replaced.
    """
    check_target(path)
    write_overview(Overview(study, "write_report"), path)


def check_target(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot be a file, before any work is done."""
    if (target := Path(path).expanduser()).is_dir():
        raise ValueError(f"{plain(path)} is a folder. Name a file for the report, as report.html.")
    if (
        target.is_file()
        and target.stat().st_size
        and target.suffix.lower() not in (".html", ".htm")
    ):
        raise ValueError(f"{plain(path)} exists and is no HTML file. Name another, as report.html.")
    if not target.parent.is_dir():
        raise ValueError(f"The folder {plain(target.parent)} does not exist. Create it first.")


def write_overview(overview: Overview, path: str | os.PathLike[str], source: str = "") -> None:
    """Write the report. `source` says how the study was read from a table."""
    parts = list(_Report(overview).parts())
    if source:
        columns = [line for line in source.splitlines() if line.startswith("  ")]
        rows = [[cell.strip() for cell in line.strip().split("  ", 1)] for line in columns]
        parts += [
            heading("How the table was read"),
            paragraph("\n".join(line for line in source.splitlines() if line not in columns)),
            table(rows, has_header=False),
        ]
    _replace(Path(path).expanduser(), page(plain(overview.study.study_name), parts))


def _replace(path: Path, text: str) -> None:
    """Write a file whole or not at all, so that a full disk leaves the old one."""
    if path.exists() and not path.is_file():  # A pipe or a device.
        path.write_text(text, "utf-8")
        return
    with tempfile.TemporaryDirectory(dir=(path := path.resolve()).parent) as folder:
        (draft := Path(folder, "report")).write_text(text, "utf-8")
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)


class _Report:
    """The sections. Each has a title that states its finding."""

    def __init__(self, overview: Overview) -> None:
        self._overview, self._reading = overview, overview.reading
        try:
            from optuna_budget.views import answer_plots, effect_plots, group_plots
        except ImportError:
            self._has_pictures = False
        else:
            self._has_pictures = True
            self._answers, self._effects, self._groups = answer_plots, effect_plots, group_plots

    def parts(self) -> Iterator[str]:
        answer = self._overview.answer
        yield paragraph(self._counts(), "note")
        if isinstance(answer, Front):
            yield from self._front(answer)
        else:
            yield from self._answer(answer)
            yield from self._ranking()
        for found in self._overview.findings:
            yield from self._explanation(found)
        if isinstance(answer, Recommendation):
            yield from self._history(answer)
        yield from self._guides()
        yield from self._costs()
        yield heading("The next step")
        for found in self._overview.findings:
            step = found.explanation._next_step
            yield paragraph(f"{self._for(found)}{step[0].upper()}{step[1:]}", "step")
        if not self._has_pictures:
            yield paragraph(_NO_PICTURES, "note")

    def _counts(self) -> str:
        reading, states = self._reading, Counter[str]()
        states.update(_STATES[t.state.name] for t in reading.trials if t.state.name in _STATES)
        others = ", ".join(f"{count} {state}" for state, count in states.items())
        text = f"{_some(len(reading.trials), 'trial')}{f' ({others})' if others else ''} of "
        text += f"{_some(len(reading.ledger.designs), 'design')}. A design is one set of values."
        for name, sign in zip(reading.names, reading.signs, strict=True):
            text += f" {'Lower' if sign > 0 else 'Higher'} is better"
            text += "." if name == "objective" else f" in {plain(name)}."
        return text

    def _answer(self, best: Recommendation) -> Iterator[str]:
        evidence = self._overview.evidence
        if evidence.baseline is not None:
            best = best_against(self._reading, evidence.baseline, evidence)
        mean, interval = figures_text(best.mean, best.interval)
        title = f"The recommended design has a mean of {mean} ({interval})"
        if any(value > 0 for value in best.constraints.values()):
            title = "No design looks feasible. This one is closest"
        elif interval == "unknown":
            title = f"The best design so far scored {mean}, but its true mean is unknown"
        yield heading(title)
        values = [[plain(name), value_text(value, 6)] for name, value in best.params.items()]
        yield table([["parameter", "value"], *values])
        yield paragraph(best.caveat, "caveat")
        yield table([row for row in best._rows() if row[0] != "params"], has_header=False)
        basis = "a model of all the trials" if best.basis == "model" else "the design's own runs"
        yield paragraph(
            "The mean is what fresh runs of this design should give on average. The interval "
            f"holds that true mean 95 times in 100. Both rest on {basis}.",
            "note",
        )

    def _ranking(self) -> Iterator[str]:
        reading, evidence = self._reading, self._overview.evidence
        judge = evidence.judge
        ranking = ranking_of(reading, evidence, min(_N_RANKED, int(judge.ranked.sum())))
        if len(ranking) < 2:
            return
        first, *others = judge.leaders(len(ranking))
        n_tied = sum(not judge.gain(first, other, judge.confidence).low > 0 for other in others)
        title = "It is clearly ahead of the next best designs"
        if n_tied:
            title = f"{n_tied} of the next {len(others)} designs may be just as good"
        if n_tied == len(others):
            title = "The next best designs may be just as good"
        yield heading(title)
        size = len(ranking)
        yield self._panel(
            lambda ax: self._answers.draw_ranking(reading, evidence, size, ax, by_rank=True), title
        )
        yield table(_without(ranking._rows(), "basis", "trials"))

    def _front(self, front: Front) -> Iterator[str]:
        names = " and ".join(map(plain, front.names))
        title = f"{len(front)} designs span the best trade-offs of {names}"
        if any(value > 0 for design in front for value in design.constraints.values()):
            title = "No design looks feasible. This one is closest"
        elif len(front) == 1:
            title = f"No design is shown to beat this one, in any of {names}"
        yield heading(title)
        yield paragraph(front.caveat, "caveat")
        study = self._overview.study
        yield self._panel(lambda ax: self._answers.draw_front(study, front, ax), title)
        header, *rows = _without(front._rows(), "trials")
        yield table([["design", *header[1:]], *rows])
        yield paragraph(front._footer().partition("\n")[0], "note")

    def _explanation(self, found: Findings) -> Iterator[str]:
        explanation = found.explanation
        if not explanation.importances:
            return
        name, share = next(iter(explanation.importances.items()))
        (low, high), *others = explanation.importance_intervals.values()
        verb = "matters" if all(end < low for _, end in others) else "seems to matter"
        title = f"\u201c{plain(name)}\u201d {verb} most, with {share:.0%} of the effects"
        if (low, high) == (0, 1):
            title = "No parameter can be shown to matter"
        elif low < _CLEAR:
            title = "It is still unclear which parameter matters most"
        yield heading(self._for(found) + title)
        yield paragraph(explanation.caveat, "caveat")
        if found.slices and self._has_pictures:
            yield picture(
                lambda figure: self._effects.draw_effects(self._reading, [found], figure, 2), title
            )
            yield paragraph(
                "Each curve changes one parameter and holds the others. The trials differ in all "
                "parameters, so they need not lie on it.",
                "note",
            )
        yield table(explanation._rows())
        yield paragraph(explanation._summary())

    def _history(self, best: Recommendation) -> Iterator[str]:
        reading, trial = self._reading, self._overview.lucky
        if reading.ledger.n_usable < 2 or trial is None:
            return
        lucky = trial.values[0]
        finding = "is in line with the recommended design's mean"
        if not np.isfinite(best.interval).all():
            finding = "may be luck"
        elif all(reading.signs[0] * (end - lucky) > 0 for end in best.interval):
            finding = "is better than you should expect"
        yield heading(title := f"The best single value, {lucky:.4g}, {finding}")
        yield self._panel(lambda ax: self._answers.draw_history(reading, best, ax), title)
        if n_repeats := self._overview.n_repeats:
            yield paragraph(
                f"{_some(n_repeats, 'trial')} repeated a design on purpose, to rule out luck.",
                "note",
            )

    def _guides(self) -> Iterator[str]:
        reading = self._reading
        if not (worths := guide_worths(reading).values()):
            return
        title = "The cheap values show no clear link to the real ones"
        if any(w.low > 0 or (w.high < 0 and not reading.ledger.trusts_features) for w in worths):
            title = "The cheap values help to rank the designs"
        elif any(worth.high < 0 for worth in worths):
            title = "The cheap values rank the designs the wrong way"
        yield heading(title)
        yield self._panel(lambda ax: self._groups.draw_cheap_values(reading, ax), title)
        yield table(list(map(list, guide_cells(reading).items())), has_header=False)
        yield paragraph(
            "The correlation is over the designs that ran here. Most are good ones, which are "
            "harder to rank than the whole space.",
            "note",
        )

    def _costs(self) -> Iterator[str]:
        reading, ledger = self._reading, self._reading.ledger
        if (costs := shown_costs(reading)) is None or not np.nansum(costs):
            return
        total = float(np.nansum(reading.history.costs(-1)[: len(costs) + len(ledger.echoes)]))
        yield heading(f"The trials have cost {cost_text(reading, total)} in all")
        figures = {
            "cheapest trial": np.nanmin(costs),
            "median trial": np.nanmedian(costs),
            "costliest trial": np.nanmax(costs),
            "trials that failed or were pruned": np.nansum(costs[np.isnan(ledger.losses)]),
        }
        rows = [[name, cost_text(reading, float(cost))] for name, cost in figures.items() if cost]
        if n_unknown := int(np.isnan(costs).sum()):
            rows.append(["trials with no cost given", str(n_unknown)])
        yield table(rows, has_header=False)

    def _for(self, found: Findings) -> str:
        names = self._reading.names
        return f"For {plain(names[found.column])}: " if len(names) > 1 else ""

    def _panel(self, draw: Callable[[Any], Any], title: str) -> str:
        """Return a picture of one Axes. The section's heading stands for its title."""
        if not self._has_pictures:
            return ""
        return picture(lambda figure: draw(figure.subplots()).set_title(""), title)


def _without(rows: list[list[str]], *names: str) -> list[list[str]]:
    """Return a table without some of its columns."""
    return [[c for name, c in zip(rows[0], row, strict=True) if name not in names] for row in rows]


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
