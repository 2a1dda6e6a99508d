"""What the command prints, as text and as data for JSON."""

from collections.abc import Sequence
from typing import Any

from optuna_budget._text import aligned, labelled_lines, params_text, plain, table_lines, value_text
from optuna_budget.views.overview import Overview, for_json


def answer_text(overview: Overview) -> str:
    """Return the answer, the luckiest trial beside it, what matters, and the next step."""
    parts, names = [repr(overview.answer)], overview.reading.names
    if (lucky := overview.lucky) is not None:
        cells = {"params": params_text(lucky.params), "value": f"{lucky.value:.4g}"}
        lines = labelled_lines(cells | {"trial": str(lucky.number)})
        parts.append("\n".join(["Luckiest trial (study.best_trial)", *lines]))
    for name, found in zip(names, overview.findings, strict=True):
        title = f"What matters for {plain(name)}" if len(names) > 1 else "What matters"
        parts.append(f"{title}\n{found.explanation!r}")
    return "\n\n".join(parts)


def answer_data(overview: Overview) -> dict[str, Any]:
    """Return the answer's fields, and with one objective `study.best_trial`."""
    data, lucky = overview.fields(), overview.lucky
    if len(overview.reading.signs) == 1:
        data["best_trial"] = lucky and {
            "number": lucky.number,
            "params": lucky.params,
            "value": lucky.value,
        }
    return for_json(data)


def runs_text(rows: Sequence[dict[str, Any]]) -> str:
    """Return the runs to do, with every digit."""
    cells = [{plain(name): value_text(v, 15) for name, v in row.items()} for row in rows]
    return "\n".join(["Runs to do", *(f"  {line}" for line in table_lines(aligned(cells)))])
