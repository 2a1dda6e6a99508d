"""`cv_results_` for candidates with different numbers of splits."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import rankdata

from optuna_budget._arrays import Floats, Ints, Mask
from sklearn_ext._fits import Fits, Outcomes
from sklearn_ext._private import parameter_columns


def tabulate(fits: Fits, counted_of: Callable[[Floats], Mask], metric: str) -> dict[str, Any]:
    """Return a column per figure and a row per candidate. `counted_of` is `Race.counted`."""
    outcomes, candidates, number = fits.outcomes, list(fits.candidates), fits.splits.number
    places = tuple(np.array(list(outcomes)).T)
    given = np.zeros((len(candidates), places[1].max() + 1), bool)
    given[places] = True
    results: dict[str, Any] = {"n_fits": (n_fits := given.sum(axis=1))}
    turns = sorted(range(given.shape[1]), key=number)

    def as_table(values: list[float]) -> Floats:
        table = np.full(given.shape, np.nan)
        table[places] = values
        return table

    for name in ("fit_time", "score_time"):
        times = as_table([outcome[name] for outcome in outcomes.values()])
        results[f"mean_{name}"], results[f"std_{name}"] = _moments(times, given)
    results |= dict(parameter_columns(candidates)) | {"params": candidates}
    for name, values in _score_columns(outcomes).items():
        table = as_table(values)
        results |= {f"split{number(turn)}_{name}": table[:, turn] for turn in turns}
        # In the splitter's order, so that sums round as scikit-learn's do and ties fall alike.
        counted, had = counted_of(table)[turns], given.take(turns, axis=1)
        table = table.take(turns, axis=1)
        results[f"mean_{name}"] = means = level_means(table, had, counted)
        results[f"std_{name}"] = _moments(table, had & counted)[1]
        if name.startswith("test_"):
            counts = (had & counted).sum(axis=1)
            freedom = np.where(counts > 1, counts - 1, np.nan)
            results[f"stderr_{name}"] = results[f"std_{name}"] / np.sqrt(freedom)
            whole = fits.splits.per_pass if name == f"test_{metric}" else 0
            if (proven := means[(n_fits >= whole) & np.isfinite(means)]).size:
                means[(n_fits < whole) & (means >= proven.max())] = np.nextafter(
                    proven.max(), -np.inf
                )
            results[f"rank_{name}"] = ranks(means, n_fits)
    return results


def rows_of(results: dict[str, Any], rows: Ints) -> dict[str, Any]:
    """Return the results of some candidates, ranked among themselves."""
    kept = {key: column[rows] for key, column in results.items() if key != "params"}
    for key in (key for key in kept if key.startswith("rank_")):
        kept[key] = rankdata(kept[key], method="min").astype(np.int32)
    return kept | {"params": [results["params"][row] for row in rows]}


def warn_of_missing_scores(results: dict[str, Any]) -> None:
    """Say which splits were left out of the means, and which means are not numbers."""
    for name in (key.removeprefix("mean_") for key in results if key.startswith("mean_t")):
        means = results[f"mean_{name}"]
        if not np.isfinite(means).all():
            warnings.warn(f"One or more of the {name} means are non-finite: {means}", stacklevel=4)
        splits = (key for key in results if key[:5] == "split" and key.partition("_")[2] == name)
        if empty := [key for key in splits if not np.isfinite(results[key]).any()]:
            warnings.warn(
                f"No candidate that was tried has a finite {', '.join(empty)}. Such a split is "
                "left out of the means, unless its whole round failed to fit. Stratified or fewer "
                "folds may avoid this.",
                stacklevel=4,
            )


def level_means(scores: Floats, given: Mask, counted: Mask) -> Floats:
    """Return means that are comparable, though the candidates stopped after different splits.

    Splits differ far more than close candidates do, so a plain mean over a few easy ones would
    top the table. A candidate that stopped early gets the mean of those that went on, plus its
    difference from them on its own splits. Only those that did at least as well there are used,
    if any did, so it never passes the winner. A metric's bounds are not known, so each such mean
    is clipped to the range of the scores seen.
    """
    means, seen = np.full(len(scores), np.nan), scores[np.isfinite(scores)]
    n_fits = given.sum(axis=1)
    for splits in sorted(np.unique(given, axis=0), key=sum, reverse=True):
        own, has_all = _moments(scores, counted & splits)[0], given[:, splits].all(axis=1)
        went_on = has_all & (n_fits > splits.sum()) & np.isfinite(means)
        for candidate in np.flatnonzero(has_all & (n_fits == splits.sum())):
            means[candidate] = own[candidate]
            if went_on.any() and np.isfinite(own[candidate]):
                references = went_on & (own >= own[candidate])
                references = references if references.any() else went_on
                placed = means[references] + (own[candidate] - own[references])
                means[candidate] = min(placed.mean(), placed.max()).clip(seen.min(), seen.max())
    return means


def ranks(means: Floats, n_fits: Ints) -> Ints:
    """Rank the means, highest first. Ties go to the candidate with more fits."""
    places = rankdata(-np.where(np.isnan(means), -np.inf, means), method="dense")
    return rankdata(places * (n_fits.max() + 1) - n_fits, method="min").astype(np.int32)


def _moments(table: Floats, used: Mask) -> tuple[Floats, Floats]:
    """Return each row's mean and standard deviation."""
    with np.errstate(invalid="ignore", divide="ignore"):
        counts = used.sum(axis=-1)
        means = np.where(used, table, 0).sum(axis=1) / counts
        return means, np.sqrt(np.where(used, (table - means[:, None]) ** 2, 0).sum(axis=1) / counts)


def _score_columns(outcomes: Outcomes) -> dict[str, list[float]]:
    columns: dict[str, list[float]] = {}
    for outcome in outcomes.values():
        for part in ("test", "train"):
            scores = outcome.get(f"{part}_scores", {})
            for metric, score in (
                scores if isinstance(scores, dict) else {"score": scores}
            ).items():
                columns.setdefault(f"{part}_{metric}", []).append(score)
    return columns
