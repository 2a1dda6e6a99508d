"""A design's figures as a reader wants them: one sentence, the settings, and the limits."""

import math
from typing import TYPE_CHECKING

from optuna_budget._text import aligned, figure_text, figures_text, plain, value_text

if TYPE_CHECKING:
    from optuna_budget.answers.records import FrontDesign, Recommendation

UNNAMED = "the value"  # The name of an objective that has none.


def sentence(best: "Recommendation") -> str:
    """Return the result's name, its mean and interval, and the gain over the baseline."""
    name, (low, high) = plain(best._shown.get("name", UNNAMED)), best.interval
    mean, interval = figures_text(best.mean, best.interval)
    if math.isnan(best.mean):
        return "What these settings give is unknown."
    result = mean if name == UNNAMED else f"{name} = {mean}"
    if interval == "unknown":
        text = f"These settings gave {result}, but their true mean is unknown"
    elif low == high:
        text = f"These settings give {result}"
    else:
        level = f"{100 * best.confidence:g}% interval"
        text = f"These settings give {result} on average ({level} {interval})"
    if best.gain and best.gain_interval and not math.isnan(best.gain):
        text += f", a gain of {figure_text(best.gain, best.gain_interval)}"
        if share := best._shown.get("share"):
            text += f" or {share:.{0 if abs(share) >= 0.1 else 1}%}"
        text += " over the baseline"
    elif best.gain == 0:
        text += ", with no gain over the baseline"
    if any(value > 0 for value in best.constraints.values()):
        return f"{text}. They seem to break a limit."
    return f"{text}."


def settings(best: "Recommendation", digits: int = 4) -> list[list[str]]:
    """Return a table of the settings, with the baseline's and what each change is worth."""
    baseline, worths = best._shown.get("baseline", {}), best._shown.get("worths", {})
    rows = []
    for name in best.params | baseline:
        row = {"setting": plain(name)}
        for title, design in {"value": best.params, "baseline": baseline}.items():
            if design:
                row[title] = value_text(design[name], digits) if name in design else "not used"
        rows.append(row | ({"gain from this change": worths[name]} if name in worths else {}))
    return aligned(rows)


def limit_cells(design: "Recommendation | FrontDesign") -> dict[str, str]:
    """Return each constraint's mean under its own name, and the chance that all hold."""
    cells = {}
    for name, value in design.constraints.items():
        own = (design.limits or {}).get(name)
        mean, low, high = own or (value, *design.constraint_intervals[name])
        cells[plain(name) if own else f"{plain(name)} <= 0"] = figure_text(mean, (low, high))
    if any(low < high for low, high in design.constraint_intervals.values()):
        cells["chance that limits hold"] = f"{math.floor(100 * design.probability_feasible)}%"
    return cells


def facts(best: "Recommendation") -> dict[str, str]:
    """Return the lines that follow the settings."""
    runs = {"runs of these settings": str(best.n_replications)} if best.n_replications else {}
    return limit_cells(best) | runs | dict(best._extras)
