"""Each parameter's effect around the recommended design, on a result or on a constraint."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from optuna import Study

from optuna_budget.answers.counted_trials import choose_evidence
from optuna_budget.answers.explain import findings_of
from optuna_budget.answers.reading import Reading
from optuna_budget.explanation.slices import Slice
from optuna_budget.study.threads import one_blas_thread
from optuna_budget.views.axes import MOST_DOTS, Axes, Figure, dress, label, new_figure, span
from optuna_budget.views.effects import Effects, effects_of

_PANEL = 3.0, 2.3  # Inches.
_SURE = 0.9  # The chance from which a place counts as feasible, or as infeasible.


@one_blas_thread()
def plot_effects(study: Study) -> NDArray[Any]:
    """Plot each parameter's effect around the recommended design, most important first.

    A panel has the mean with the other parameters held, its 95% band, the runs, and the good
    range of `explain`. It returns an array of up to 12 Axes for each objective and constraint.
    """
    reading = Reading(study, "plot_effects", several=True)
    findings = findings_of(reading, choose_evidence(reading))
    if not findings[0].slices:
        raise ValueError(f"plot_effects has nothing to draw. {findings[0].explanation.caveat}")
    results, limits = zip(*(effects_of(reading, found) for found in findings), strict=True)
    return draw_effects([*results, *limits[0]], new_figure(), 3)


def draw_effects(effects: Sequence[Effects], figure: Figure, most_columns: int) -> NDArray[Any]:
    """Draw the panels of each quantity on rows of their own, and size the figure."""
    size = len(effects[0].slices)
    n_columns = 2 if size == 4 else min(size, most_columns)
    n_rows = math.ceil(size / n_columns)
    height = _PANEL[1] * n_rows * len(effects) + 0.6
    figure.set_size_inches(max(_PANEL[0] * n_columns, 6), height)
    grid, panels = figure.add_gridspec(n_rows * len(effects), n_columns), list[Axes]()
    for place, each in enumerate(effects):
        first, shown = len(panels), list[float]()
        for index, cut in enumerate(each.slices):
            cell = grid[place * n_rows + index // n_columns, index % n_columns]
            panels.append(ax := figure.add_subplot(cell, sharey=panels[first] if index else None))
            shown += _draw_panel(each, cut, ax)
            if index % n_columns:
                ax.tick_params(labelleft=False)
            else:
                ax.set_ylabel(label(each.name, 24))
        span(panels[first], "y", shown)
    handles = {h.get_label(): h for ax in panels for h in ax.get_legend_handles_labels()[0]}
    figure.legend(
        handles=list(handles.values()), loc="outside lower center", ncols=3, fontsize="small"
    )
    return np.array(panels, dtype=object)


def _draw_panel(effects: Effects, cut: Slice, ax: Axes) -> list[float]:
    """Draw one parameter, and return the values that the shared axis must show."""
    dimension, explanation, values = cut.dimension, effects.found.explanation, effects.values
    name, x, tried = dimension.name, cut.numbers, effects.tried(dimension)
    (mean, low, high), good = effects.bands[name], explanation.ranges[name]
    if dimension.choices is None:
        ax.fill_between(x, low, high, color="C0", alpha=0.25, linewidth=0, label="95% band")
        ax.plot(x, mean, color="C0", label="mean, others held")
        stretches = [good]
    else:
        ax.vlines(x, low, high, color="C0", alpha=0.4, linewidth=5, label="95% band")
        ax.plot(x, mean, "_", color="C0", markersize=14, label="mean, others held")
        stretches = [(place - 0.45, place + 0.45) for place in map(dimension.number, good)]
        if sum(len(str(choice)) + 2 for choice in dimension.choices) > 28:
            ax.tick_params("x", labelrotation=60, labelsize="x-small")
    is_many = len(values) > MOST_DOTS
    ax.plot(tried, values, ".", c="0.7", ms=3, zorder=0, label="runs", rasterized=is_many)
    chances, title, bounds = effects.chances[name], label(name, 22), effects.bounds
    for words, marker, colour, at in [
        ("infeasible or failing", "x", "C3", chances < 1 - _SURE),
        ("unknown if feasible", "o", "0.3", (chances >= 1 - _SURE) & (chances < _SURE)),
    ]:
        if at.any():
            ax.plot(x[at], mean[at], marker, color=colour, mfc="none", markersize=4, label=words)
    for bound in bounds:
        ax.axhline(bound, color="C3", linestyle="--", linewidth=1, label="limit")
    if not bounds and explanation._knows(name):
        title += f": {explanation.importances[name]:.0%}"
    if cut.own is None:
        title += "\n(not used by this design)"
    else:
        for stretch in [] if bounds else stretches:
            ax.axvspan(*stretch, color="C2", alpha=0.15, linewidth=0, label="good values")
        ax.plot(x[cut.own], mean[cut.own], "*", color="C1", markersize=11, label="recommended")
    ax.set_title(title, fontsize="medium")
    dress(ax, "x", dimension)
    return [*mean, *np.quantile(values, [0.1, 0.9]), np.median(low), np.median(high), *bounds]


def draw_plane(effects: Effects, ax: Axes) -> Axes:
    """Draw the contours over the two parameters that matter most, with the runs on them."""
    from matplotlib.ticker import MaxNLocator

    first, second = cuts = effects.pair
    (heights, excess), (x, y) = effects.plane(), (cut.numbers for cut in cuts)
    colours = "viridis_r" if effects.sign > 0 else "viridis"  # Bright is good.
    # The scale stops short of the worst places, which would leave the good ones one colour.
    ends = np.sort(effects.sign * np.nanquantile(effects.sign * heights, [0, 0.8]))
    style: dict[str, Any] = {"cmap": colours, "vmin": ends[0], "vmax": ends[1]}
    side, broken = "max" if effects.sign > 0 else "min", np.ma.masked_where(~(excess > 0), excess)
    filled: Any
    if first.dimension.choices or second.dimension.choices or not np.ptp(ends) > 0:
        filled = ax.pcolormesh(x, y, heights, shading="nearest", rasterized=True, **style)
        ax.pcolor(x, y, broken, shading="nearest", hatch="//", facecolor="none", linewidth=0)
    else:
        levels = MaxNLocator(10).tick_values(*ends)
        filled = ax.contourf(x, y, heights, levels, cmap=colours, extend=side)
        ax.contourf(x, y, excess, [0, np.inf], colors="none", hatches=["//"])
    ax.figure.colorbar(filled, label=label(f"mean of {effects.name}", 36))
    if broken.count():
        ax.fill([], [], color="none", hatch="//", ec="k", label="probably breaks a limit")
    tried = (effects.tried(cut.dimension) for cut in cuts)
    is_many = len(effects.values) > MOST_DOTS
    ax.plot(*tried, "o", c="w", mec="k", mew=0.5, ms=4, label="runs", rasterized=is_many)
    ax.plot(
        x[first.own], y[second.own], "*", c="C1", mec="k", ms=15, label="recommended", clip_on=False
    )
    for axis, cut in zip("xy", cuts, strict=True):
        ax.set(**{f"{axis}label": label(cut.dimension.name, 30)})
        dress(ax, axis, cut.dimension)
    ax.figure.legend(loc="outside lower center", ncols=3, fontsize="small")
    return ax
