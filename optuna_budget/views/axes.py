"""What all plots share. Importing this needs matplotlib."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from optuna.trial import FrozenTrial, TrialState

from optuna_budget._text import plain, value_text
from optuna_budget.space.dimensions import Dimension

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError as error:
    raise ImportError(
        "optuna_budget.plots needs matplotlib. Install it, or the package's [plots] extra."
    ) from error

__all__ = ["Axes", "Figure"]

_MOST_TICKS = 30  # More choices than this get no labels.
MOST_DOTS = 1000  # More are stored as pixels, to keep a vector picture small.


def new_figure() -> Figure:
    """Return a figure that pyplot shows."""
    from matplotlib import pyplot  # It chooses a backend, which a report has no need of.

    return pyplot.figure(layout="constrained")


def titled(ax: Axes | None, title: str, x: str, y: str) -> Axes:
    """Return the user's Axes or new ones, with a title and labels."""
    ax = ax or new_figure().subplots()
    ax.set(title=title, xlabel=label(x), ylabel=label(y))
    return ax


def label(text: object, width: int = 60) -> str:
    """Return a user's text, shortened, so that matplotlib does not read it as mathematics."""
    text = plain(text)
    return (text if len(text) <= width else f"{text[: width - 1]}\u2026").replace("$", r"\$")


def dress(ax: Axes, axis: str, dimension: Dimension) -> None:
    """Give an axis its parameter's log scale, whole numbers or choices."""
    own = getattr(ax, f"{axis}axis")
    if dimension.choices is not None:
        if len(dimension.choices) <= _MOST_TICKS:
            labels = [label(value_text(choice), 16) for choice in dimension.choices]
            own.set_ticks(range(len(labels)), labels)
    elif dimension.log:
        ax.set(**{f"{axis}scale": "log"})
        is_short = dimension.high < 30 * dimension.low
        own.get_major_locator().set_params(subs=(1, 2, 5) if is_short else (1,))
        own.set_major_formatter(lambda number, _: f"{number:g}")
        own.set_minor_formatter(lambda number, _: "")
    elif dimension.integer:
        own.get_major_locator().set_params(integer=True)


def span(ax: Axes, axis: str, shown: ArrayLike) -> None:
    """Limit an axis to some values, so that a few very bad trials do not flatten the rest."""
    values = np.asarray(shown, dtype=float)
    values = values[np.isfinite(values)]
    if len(values) and (margin := 0.08 * np.ptp(values)) > 1e-12 * np.abs(values).max():
        ax.set(**{f"{axis}lim": (values.min() - margin, values.max() + margin)})


def finished(trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    """Return the trials that ended with finite values."""
    complete = (trial for trial in trials if trial.state == TrialState.COMPLETE)
    return [trial for trial in complete if all(map(math.isfinite, trial.values))]
