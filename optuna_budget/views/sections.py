"""The sections of a report. Each has a title that states its finding."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from optuna_budget._text import aligned, params_text, plain, value_text
from optuna_budget.answers.decision import UNNAMED, facts, sentence, settings
from optuna_budget.answers.explain import Findings
from optuna_budget.answers.extra_lines import cost_text, guide_cells, guide_worths, shown_costs
from optuna_budget.answers.recommend import ranking_of
from optuna_budget.answers.records import Front, Recommendation, mean_cells
from optuna_budget.space.dimensions import Params, freeze
from optuna_budget.views.effects import Effects, effects_of
from optuna_budget.views.overview import Overview
from optuna_budget.views.page import heading, paragraph, picture, table

_N_RANKED = 6
_MOST_COLUMNS = 6  # More settings that differ are listed in one cell.
_CLEAR = 0.05  # A title names a parameter only if its share is surely above this.
_STATES = {"FAIL": "failed", "PRUNED": "pruned", "RUNNING": "unfinished", "WAITING": "unfinished"}
_NO_PICTURES = (
    "This report has no pictures, since matplotlib is not installed. To get them, install it, or "
    "optuna-budget with its [plots] extra, and write the report again."
)


class Sections:
    """Writes a study's findings as HTML."""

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
        """Yield the decision, and then what it rests on."""
        answer, findings = self._overview.answer, self._overview.findings
        yield from self._front(answer) if isinstance(answer, Front) else self._decision(answer)
        for found in findings:
            start = (
                f"Next, for {plain(self._reading.names[found.column])}" if findings[1:] else "Next"
            )
            yield paragraph(f"{start}: {found.explanation._next_step}", "step")
        yield paragraph(self._counts(), "note")
        if isinstance(answer, Front):
            study = self._overview.study
            yield self._panel(lambda ax: self._answers.draw_front(study, answer, ax), "The front")
        else:
            yield from self._ranking()
        for found in findings:
            yield from self._explanation(found)
        if isinstance(answer, Recommendation) and not self._is_about_limits:
            yield from self._history(answer)
        yield from self._guides()
        yield from self._costs()
        if not self._has_pictures:
            yield paragraph(_NO_PICTURES, "note")

    @property
    def _is_about_limits(self) -> bool:
        """Whether the result is exact, so that all the doubt is in a noisy constraint."""
        best = self._overview.answer
        if isinstance(best, Front) or best.interval[0] < best.interval[1]:
            return False
        return any(low < high for low, high in best.constraint_intervals.values())

    def _counts(self) -> str:
        reading, states = self._reading, Counter[str]()
        states.update(_STATES[t.state.name] for t in reading.trials if t.state.name in _STATES)
        others = ", ".join(f"{count} {state}" for state, count in states.items())
        text = (
            f"This rests on {_some(len(reading.trials), 'run')}{f' ({others})' * bool(others)} of "
        )
        text += f"{_some(len(reading.ledger.designs), 'design')}. A design is one set of settings."
        for name, sign in zip(reading.names, reading.signs, strict=True):
            text += f" {'Lower' if sign > 0 else 'Higher'} is better"
            text += "." if name == UNNAMED else f" in {plain(name)}."
        return f"{text} An interval holds the true mean of fresh runs 95 times in 100."

    def _decision(self, best: Recommendation) -> Iterator[str]:
        yield heading(sentence(best))
        if rows := settings(best, 6):
            yield table(rows)
        yield table(list(map(list, facts(best).items())), has_header=False)
        yield paragraph(best._remarks(), "caveat")

    def _front(self, front: Front) -> Iterator[str]:
        names = " and ".join(map(plain, front.names))
        title = f"{len(front)} designs span the best trade-offs of {names}"
        if any(value > 0 for design in front for value in design.constraints.values()):
            title = "No design looks feasible. This one is closest"
        elif len(front) == 1:
            title = f"No design is shown to beat this one, in any of {names}"
        yield heading(title)
        columns = _in_columns([design.params for design in front], hides_equal=False)
        figures = (mean_cells(design, front.names) for design in front)
        rows = enumerate(zip(columns, figures, strict=True))
        yield table(aligned([{"design": str(place)} | own | cells for place, (own, cells) in rows]))
        yield paragraph(front.caveat, "caveat")

    def _ranking(self) -> Iterator[str]:
        reading, evidence = self._reading, self._overview.evidence
        judge = evidence.judge
        ranking = ranking_of(reading, evidence, min(_N_RANKED, int(judge.ranked.sum())))
        if (size := len(ranking)) < 2:
            return
        first, *others = judge.leaders(size)
        n_tied = sum(not judge.gain(first, other, judge.confidence).low > 0 for other in others)
        title = "It is clearly ahead of the next best designs"
        if judge.risky[np.isin(judge.designs, others)].any():
            title = "The next designs are worse, or less safe"
        elif n_tied == len(others):
            title = "The next best designs may be just as good"
        elif n_tied:
            title = f"{n_tied} of the next {len(others)} designs may be just as good"
        yield heading(title)
        if ranking[0].interval[0] < ranking[0].interval[1]:
            yield self._panel(
                lambda ax: self._answers.draw_ranking(reading, evidence, size, ax, by_rank=True),
                title,
            )
        columns = _in_columns([design.params for design in ranking], hides_equal=True)
        rows = [
            {"rank": str(place)}
            | own
            | mean_cells(design, reading.names)
            | {"runs": str(design.n_replications)}
            for place, (design, own) in enumerate(zip(ranking, columns, strict=True), 1)
        ]
        yield table(aligned(rows))
        if any("" in own.values() for own in columns):
            yield paragraph("An empty cell is as in rank 1.", "note")

    def _explanation(self, found: Findings) -> Iterator[str]:
        explanation = found.explanation
        if not explanation.importances:
            return
        effects, limits = None, list[Effects]()
        if found.slices and self._has_pictures:
            effects, limits = effects_of(self._reading, found)
        if not self._is_about_limits:
            yield heading(title := self._for(found) + _importance_title(found))
            yield paragraph(explanation.caveat, "caveat")
            if effects:
                yield from self._pictures(
                    effects, title, explanation._knows(effects.slices[0].dimension.name)
                )
            yield table(explanation._rows())
            yield paragraph(explanation._summary())
        for place, limit in enumerate(limits if found is self._overview.findings[0] else []):
            name, cause = plain(limit.name), plain(limit.slices[0].dimension.name)
            yield heading(title := f"\u201c{name}\u201d changes most with \u201c{cause}\u201d")
            yield from self._pictures(limit, title, self._is_about_limits and not place)

    def _pictures(self, effects: Effects, title: str, with_plane: bool) -> Iterator[str]:
        held = " as far as the rules allow" if self._reading.ledger.rules else ""
        yield picture(lambda figure: self._effects.draw_effects([effects], figure, 2), title)
        yield paragraph(
            f"Each curve changes one setting, and holds the others{held}. The runs differ in all "
            "settings, so they need not lie on it.",
            "note",
        )
        if with_plane and len(effects.pair) == 2:
            yield self._panel(lambda ax: self._effects.draw_plane(effects, ax), title)

    def _history(self, best: Recommendation) -> Iterator[str]:
        reading, trial = self._reading, self._overview.lucky
        if reading.ledger.n_usable < 2 or trial is None or trial.params == best.params:
            return
        if np.isfinite(reading.ledger.bounds()).all():  # One success says nothing.
            return
        lucky = trial.values[0]
        finding = "is in line with the recommended design's mean"
        if not np.isfinite(best.interval).all():
            finding = "may be luck"
        elif all(reading.signs[0] * (end - lucky) > 0 for end in best.interval):
            finding = "is better than you should expect"
        yield heading(title := f"The best single value, {lucky:.4g}, {finding}")
        yield paragraph(f"It came from {params_text(trial.params, 10**6)}.")
        yield self._panel(lambda ax: self._answers.draw_history(reading, best, ax), title)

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
        yield heading(f"The runs have cost {cost_text(reading, total)} in all")
        figures = {
            "cheapest run": np.nanmin(costs),
            "median run": np.nanmedian(costs),
            "costliest run": np.nanmax(costs),
            "runs that failed or were pruned": np.nansum(costs[np.isnan(ledger.losses)]),
        }
        rows = [[name, cost_text(reading, float(cost))] for name, cost in figures.items() if cost]
        if n_unknown := int(np.isnan(costs).sum()):
            rows.append(["runs with no cost given", str(n_unknown)])
        yield table(rows, has_header=False)

    def _for(self, found: Findings) -> str:
        names = self._reading.names
        return f"For {plain(names[found.column])}: " if len(names) > 1 else ""

    def _panel(self, draw: Callable[[Any], Any], title: str) -> str:
        """Return a picture of one Axes. The section's heading stands for its title."""
        if not self._has_pictures:
            return ""
        return picture(lambda figure: draw(figure.subplots()).set_title(""), title)


def _importance_title(found: Findings) -> str:
    explanation = found.explanation
    name, share = next(iter(explanation.importances.items()))
    (low, high), *others = explanation.importance_intervals.values()
    if (low, high) == (0, 1):
        return "No setting can be shown to matter"
    if low < _CLEAR:
        return "It is still unclear which setting matters most"
    verb = "matters" if all(end < low for _, end in others) else "seems to matter"
    return f"\u201c{plain(name)}\u201d {verb} most, with {share:.0%} of the effects"


def _in_columns(designs: list[Params], hides_equal: bool) -> list[dict[str, str]]:
    """Return cells for the settings. With `hides_equal`, only those unlike the first design's."""
    first, names = designs[0], dict.fromkeys(name for design in designs for name in design)

    def is_shown(design: Params, name: str) -> bool:
        is_equal = name in design and name in first and freeze(design[name]) == freeze(first[name])
        return not (hides_equal and is_equal)

    shown = [name for name in names if any(is_shown(design, name) for design in designs)]
    rows = [
        {
            name: (value_text(design[name]) if name in design else "not used")
            * (design is first or is_shown(design, name))
            for name in shown
        }
        for design in designs
    ]
    if len(shown) > _MOST_COLUMNS:
        return [
            {"settings": params_text({k: v for k, v in row.items() if v}, 10**6)} for row in rows
        ]
    # The space keeps a setting named "rank" or "runs" apart from those columns.
    return [{f"{plain(name)} ": text for name, text in row.items()} for row in rows]


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
