"""What the command prints, as text and as data for JSON."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from optuna_budget._text import aligned, params_text, plain, table_lines, value_text, wrapped
from optuna_budget.answers.records import Predictions, by_row, mean_cells
from optuna_budget.views.overview import Overview, for_json


def answer_text(overview: Overview) -> str:
    """Return the decision, the luckiest run if it is another, what matters, and the next step."""
    answer, names = overview.answer, overview.reading.names
    parts = [repr(answer)]
    if (lucky := overview.lucky) and lucky.params != getattr(answer, "params", None):
        start = f"The best single value, {lucky.value:.4g}, came from"
        parts.append("\n".join(wrapped(f"{start} {params_text(lucky.params, 10**6)}.")))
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


def runs_text(title: str, rows: Sequence[dict[str, Any]], predictions: Predictions | None) -> str:
    """Return runs to do, with every digit, and what each is expected to give."""
    cells = [{plain(name): value_text(v, 15) for name, v in row.items()} for row in rows]
    notes = []
    if predictions and any(
        "unknown" not in mean_cells(each, predictions.names).values() for each in predictions
    ):
        title += ", with the means that the model expects and their 95% intervals"
        cells = [
            own | mean_cells(each, predictions.names)
            for own, each in zip(cells, predictions, strict=True)
        ]
        notes = by_row([each.caveat for each in predictions], 1, "Line")
    lines = [f"  {line}" for line in table_lines(aligned(cells))]
    return "\n".join([title, *lines, *wrapped("\n".join(notes))])


def runs_data(predictions: Predictions) -> list[dict[str, Any]]:
    """Return the fields of each prediction."""
    return for_json(list(map(dataclasses.asdict, predictions)))
