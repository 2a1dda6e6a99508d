"""Gives each candidate its group."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.search.cheap.features import Feature, of_columns
from optuna_budget.space.designs import Designs
from optuna_budget.space.dimensions import Space

# The outer fraction of an end group, split off if that group gets the largest allocation share.
_TIP = 0.2
_FOR_COLUMNS = (
    "The clusterer gets every column; to choose or encode some, put it in a Pipeline after a "
    "ColumnTransformer."
)
_FOR_MODELS = (
    "A model gets the whole table at once, and returns one number per row. For a function f of one "
    "design, pass lambda X: [f(row) for row in X.to_dict('records')]. Or run f in a study of its "
    "own, and pass that as BAQMSampler(low_fidelity=study)."
)


class Labelled(NamedTuple):
    """Each design's label, with the low-fidelity features that the clusterer saw."""

    labels: list[Any]
    features: Sequence[Feature] = ()
    distances: Floats | None = None  # From each design to each centre, if `follows_a_model`.


def label(designs: Designs, space: Space, groups: Any) -> Labelled:
    """Label the designs. Each of the user's models and transformers sees the table once."""
    if isinstance(groups, list):
        return Labelled([groups[row] for row in designs.rows])
    if isinstance(groups, int):
        return Labelled(_halve(designs.points(space), groups).tolist())
    try:
        return _cluster(groups, designs, space)
    except (ValueError, TypeError, KeyError, AttributeError, IndexError) as error:
        advice = _FOR_MODELS if getattr(_last_step(groups), "models", None) else _FOR_COLUMNS
        message = f"groups could not cluster the candidates: {str(error).rstrip('.')}."
        raise ValueError(" ".join([message, advice, *designs.odd_cells()])) from error


def _last_step(groups: Any) -> Any:
    return groups.steps[-1][1] if hasattr(groups, "steps") else groups


def follows_a_model(groups: Any) -> bool:
    """Tell whether this is a clusterer that numbers its groups by a low-fidelity model."""
    return getattr(_last_step(groups), "_numbers_groups_in_order", False)


def tips(distances: Floats, labels: Ints) -> tuple[Mask, Mask]:
    """Return the outermost members of the first group and of the last.

    A difference of squared distances to two centres is a position on the line through them.
    """
    first, last = labels.min(), labels.max()
    position = (np.square(distances[:, first]) - np.square(distances[:, last])).round(9)
    low = np.quantile(position[labels == first], _TIP, method="higher")
    high = np.quantile(position[labels == last], 1 - _TIP, method="lower")
    return (labels == first) & (position < low), (labels == last) & (position > high)


def _cluster(groups: Any, designs: Designs, space: Space) -> Labelled:
    """Use a fitted clusterer as it is. Fit a copy of any other, the same way in every worker."""
    from sklearn.base import clone

    if not (fitted := _can_predict(groups)):
        settings = groups.get_params().items()
        unseeded = (k for k, v in settings if v is None and k.endswith("random_state"))
        groups = clone(groups).set_params(**dict.fromkeys(unseeded, 0))
    *steps, last = [step for _, step in getattr(groups, "steps", [("", groups)])]
    steps, inputs = [step for step in steps if step not in (None, "passthrough")], designs.features

    def prepare(table: Any) -> Any:
        for step in steps:
            table = step.transform(table)
        return table

    for step in steps:
        if not fitted and hasattr(step, "fit_transform"):
            inputs = step.fit_transform(inputs, None)
        else:
            inputs = (step if fitted else step.fit(inputs, None)).transform(inputs)
    distances, models = None, []
    if follows_a_model(last):
        values, distances = last._features_and_distances(inputs, fit=not fitted)
        labels, models = distances.argmin(axis=1), last._scorers()
    else:
        labels = last.predict(inputs) if fitted else last.fit_predict(inputs)
    features = [
        Feature(f"models[{i}]", values[:, i], partial(_scored, model, prepare), is_model=True)
        for i, model in enumerate(models)
    ] or of_columns(inputs, prepare if steps else None, designs, space)
    return Labelled(np.asarray(labels).tolist(), features, distances)


def _scored(model: Callable[[Any], Floats], prepare: Callable[[Any], Any], table: Any) -> Floats:
    return model(prepare(table))


def _can_predict(clusterer: Any) -> bool:
    from sklearn.exceptions import NotFittedError
    from sklearn.utils.validation import check_is_fitted

    try:
        check_is_fitted(clusterer)
    except NotFittedError:
        return False
    return hasattr(clusterer, "predict")


def _halve(points: Floats, n_cells: int) -> Ints:
    """Cut points into about equal cells, axis by axis, so that neighbouring cells lie close."""
    points = np.nan_to_num(points, nan=-1).round(9)
    labels = np.zeros(len(points), dtype=np.intp)
    stack = [(np.arange(len(points)), 0, n_cells, 0)]
    while stack:
        rows, first, size, axis = stack.pop()
        labels[rows] = first
        for turn in range(axis, axis + points.shape[1]) if size > 1 else ():
            column, place = points[rows, turn % points.shape[1]], len(rows) * (size // 2) // size
            cut = np.partition(column, place)[place]
            lower = column < cut if cut > column.min() else column == cut
            if not lower.all():
                stack.append((rows[lower], first, size // 2, turn + 1))
                stack.append((rows[~lower], first + size // 2, size - size // 2, turn + 1))
                break
    return labels
