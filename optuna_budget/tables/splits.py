"""Turns scikit-learn's `cv_results_`, which has a row per design, into a row per run."""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from optuna_budget.tables.cells import spelling
from optuna_budget.tables.roles import Columns

_SCORE = re.compile(r"split(\d+)_test_(.+)")


def metrics_of(columns: Columns) -> list[str]:
    """Return the metrics that have a score per split. A table of another kind has none."""
    found = (_SCORE.fullmatch(spelling(header)) for header in columns)
    return list(dict.fromkeys(match[2] for match in found if match))


def by_split(columns: Columns, metric: str) -> tuple[dict[str, list[Any]], list[int]]:
    """Return the columns with a row per design and split, and the row that each came from.

    A halving search keeps only its last round, since the earlier ones had less data.
    """
    named = {spelling(header): cells for header, cells in columns.items()}
    scores = {int(m[1]): named[m[0]] for m in map(_SCORE.fullmatch, named) if m and m[2] == metric}
    size = len(next(iter(scores.values())))
    means, rounds = (named.get(k, [None] * size) for k in (f"mean_test_{metric}", "iter"))
    last = max(rounds) if "n_resources" in named else None
    # A missing score is a failed fit. But beside a mean, it is a split that a race has skipped.
    runs = [
        (row, split)
        for row in range(size)
        for split in scores
        if last in (None, rounds[row]) and (scores[split][row] is not None or means[row] is None)
    ]
    rows = [row for row, _ in runs]
    found = {h: list(c) for h, c in columns.items() if spelling(h).startswith("param_")}
    for row, params in enumerate(map(_as_dict, named.get("params", ()))):
        for name, value in params.items():  # Only here can None be told from an unused parameter.
            if f"param_{name}" in found and not isinstance(value, float):
                found[f"param_{name}"][row] = "None" if value is None else value
    found |= {name: list(named[name]) for name in ["mean_fit_time"] if name in named}
    found = {header: [cells[row] for row in rows] for header, cells in found.items()}
    values = (scores[split][row] for row, split in runs)
    found[metric] = ["NaN" if value is None else value for value in values]
    return found | {"split": [split for _, split in runs]}, rows


def _as_dict(cell: Any) -> Mapping[str, Any]:
    if isinstance(cell, str):
        with suppress(ValueError, SyntaxError, MemoryError, RecursionError):
            cell = ast.literal_eval(cell)
    return cell if isinstance(cell, Mapping) else {}
