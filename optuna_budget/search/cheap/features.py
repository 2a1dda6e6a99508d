"""Low-fidelity features of the candidates, taken from the user's labels or clusterer."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.space.designs import Designs
from optuna_budget.space.dimensions import Space

INFINITE = 1e300  # Stands for an infinite feature, which np.interp cannot interpolate to.
MOST_FEATURES = 8  # Most features used, since each has a weight to be learned from few trials.


@dataclass
class Feature:
    """A number per design of the table, in any units. High or low may be the good end."""

    name: str
    values: Floats
    score: Callable[[Any], Floats] | None = None  # Computes it for the rows of another table.
    is_model: bool = False  # The user gave it as a model, so a failing `score` gets a warning.
    has_warned: bool = False


def of_labels(names: Sequence[Any], places: Floats, are_numbers: bool) -> list[Feature]:
    """Return features of labels. `places` has each design's index in `names`.

    Numeric labels, or any two, give that index. Others give an indicator each, unless too many.
    """
    if are_numbers or len(names) == 2:
        return [Feature("group", places)]
    if len(names) > MOST_FEATURES:
        return []
    return [Feature(f"group {name}", 1.0 * (places == place)) for place, name in enumerate(names)]


def of_columns(
    inputs: Any, prepare: Callable[[Any], Any] | None, designs: Designs, space: Space
) -> list[Feature]:
    """Return the numeric columns that a clusterer gets, except those linear in one parameter."""
    if hasattr(inputs, "toarray"):  # Sparse columns are encoded categories.
        return []
    features, parameters = [], _parameter_columns(designs, space)
    for index, name in enumerate(getattr(inputs, "columns", range(np.shape(inputs)[1]))):

        def score(table: Any, index: int = index) -> Floats:
            return _column(prepare(table) if prepare else table, index)

        with suppress(TypeError, ValueError):
            values = _column(inputs, index)
            if not np.isnan(values).any() and not any(_is_line(p, values) for p in parameters):
                title = name if isinstance(name, str) else f"column {name}"
                features.append(Feature(title, values, score if prepare else None))
    return features


def _column(table: Any, index: int) -> Floats:
    cells = table.iloc[:, index] if hasattr(table, "iloc") else np.asarray(table)[:, index]
    return np.asarray(cells, dtype=float)


def _parameter_columns(designs: Designs, space: Space) -> list[Floats]:
    """Return each parameter as columns: in the unit cube, as a number, and one-hot if it can be."""
    columns = [*designs.points(space).T]
    for dimension in space.dimensions:
        columns.append(numbers := designs.numbers(dimension.name))
        columns += [1.0 * (numbers == place) for place in range(len(dimension.choices or ()))]
    return columns


def _is_line(x: Floats, y: Floats) -> bool:
    with np.errstate(all="ignore"):
        x, y = x - x.mean(), y - y.mean()
        return bool(abs(x @ y) / np.sqrt((x @ x) * (y @ y)) > 1 - 1e-9)
