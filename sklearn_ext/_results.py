"""`cv_results_` for candidates with different numbers of splits."""

import warnings
from typing import Any

import numpy as np
from scipy.stats import rankdata

from optuna_budget.allocation import Floats, Ints
from sklearn_ext._private import parameter_columns
from sklearn_ext._race import Fit

Outcomes = dict[Fit, dict[str, Any]]


def tabulate(candidates: list[dict[str, Any]], outcomes: Outcomes) -> dict[str, Any]:
    """Return a column per figure and a row per candidate."""
    rows, splits = np.array(list(outcomes)).T
    n_fits = np.bincount(rows)
    results: dict[str, Any] = {"n_fits": n_fits}

    def summarise(name: str, values: Floats) -> None:
        with np.errstate(invalid="ignore"):
            results[f"mean_{name}"] = means = np.bincount(rows, values) / n_fits
            results[f"std_{name}"] = np.sqrt(
                np.bincount(rows, (values - means[rows]) ** 2) / n_fits
            )

    for name in ("fit_time", "score_time"):
        summarise(name, np.array([outcome[name] for outcome in outcomes.values()]))
    results |= dict(parameter_columns(candidates)) | {"params": candidates}
    for name, values in _score_columns(outcomes).items():
        table = np.full((splits.max() + 1, len(candidates)), np.nan)
        table[splits, rows] = values
        results |= {f"split{split}_{name}": column for split, column in enumerate(table)}
        summarise(name, values)
        means = results[f"mean_{name}"] = _level_means(table.T, n_fits)
        if not np.isfinite(means).all():
            warnings.warn(f"One or more of the {name} means are non-finite: {means}", stacklevel=2)
        if name.startswith("test_"):
            freedom = np.where(n_fits > 1, n_fits - 1, np.nan)
            results[f"stderr_{name}"] = results[f"std_{name}"] / np.sqrt(freedom)
            # Of equal means, the one with more fits behind it goes first.
            places = rankdata(np.where(np.isnan(means), np.inf, -means), method="dense")
            ranks = rankdata(places * (n_fits.max() + 1) - n_fits, method="min")
            results[f"rank_{name}"] = ranks.astype(np.int32)
    return results


def _level_means(scores: Floats, n_fits: Ints) -> Floats:
    """Return means that compare, though the candidates stopped after different splits.

    Splits differ far more than close candidates do, so a plain mean over a few easy ones would
    top the table. A candidate that stopped early is placed by its gap, on its own splits, to
    those that went on. Only those that had matched it serve, so it never passes the winner.
    """
    means = np.full(len(scores), np.nan)
    for level in np.unique(n_fits)[::-1]:
        with np.errstate(invalid="ignore"):
            own = scores[:, :level].mean(axis=1)
        went_on = (n_fits > level) & np.isfinite(means)
        for candidate in np.flatnonzero(n_fits == level):
            anchors = went_on & (own >= own[candidate])
            anchors = anchors if anchors.any() else went_on
            placed = means[anchors] + (own[candidate] - own[anchors])
            means[candidate] = min(placed.mean(), placed.max()) if len(placed) else own[candidate]
    return means


def _score_columns(outcomes: Outcomes) -> dict[str, Floats]:
    columns: dict[str, list[float]] = {}
    for outcome in outcomes.values():
        for part in ("test", "train"):
            scores = outcome.get(f"{part}_scores", {})
            for metric, score in (
                scores if isinstance(scores, dict) else {"score": scores}
            ).items():
                columns.setdefault(f"{part}_{metric}", []).append(score)
    return {name: np.array(values, dtype=float) for name, values in columns.items()}
