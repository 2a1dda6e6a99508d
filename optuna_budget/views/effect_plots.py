"""Each parameter's effect around the recommended design."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from optuna import Study

from optuna_budget.answers.counted_trials import choose_evidence
from optuna_budget.answers.explain import Findings, findings_of
from optuna_budget.answers.reading import Reading
from optuna_budget.explanation.slices import Slice
from optuna_budget.study.threads import one_blas_thread
from optuna_budget.views.axes import MOST_DOTS, Axes, Figure, dress, label, new_figure, span

MOST_PANELS = 12  # Per objective.
_PANEL = 3.0, 2.3  # Inches.


@one_blas_thread()
def plot_effects(study: Study) -> NDArray[Any]:
    """Plot each parameter's effect around the recommended design, most important first.

    A panel has the mean with the other parameters held, its 95% band, the trials, and the good
    range of `explain`. It returns an array of up to 12 Axes for each objective.
    """
    reading = Reading(study, "plot_effects", several=True)
    findings = findings_of(reading, choose_evidence(reading))
    if not findings[0].slices:
        raise ValueError(f"plot_effects has nothing to draw. {findings[0].explanation.caveat}")
    return draw_effects(reading, findings, new_figure(), 3)


def draw_effects(
    reading: Reading, findings: Sequence[Findings], figure: Figure, most_columns: int
) -> NDArray[Any]:
    """Draw the panels of each objective on rows of their own, and size the figure."""
    size = min(len(findings[0].slices), MOST_PANELS)
    n_columns = 2 if size == 4 else min(size, most_columns)
    n_rows = math.ceil(size / n_columns)
    height = _PANEL[1] * n_rows * len(findings) + 0.5
    figure.set_size_inches(max(_PANEL[0] * n_columns, 6), height)
    grid, panels = figure.add_gridspec(n_rows * len(findings), n_columns), list[Axes]()
    for place, found in enumerate(findings):
        first, shown = len(panels), list[float]()
        for index, cut in enumerate(found.slices[:size]):
            cell = grid[place * n_rows + index // n_columns, index % n_columns]
            panels.append(ax := figure.add_subplot(cell, sharey=panels[first] if index else None))
            shown += _draw_panel(reading, found, cut, ax)
            if index % n_columns:
                ax.tick_params(labelleft=False)
            else:
                ax.set_ylabel(label(reading.names[found.column], 24))
        span(panels[first], "y", shown)
    handles = {h.get_label(): h for ax in panels for h in ax.get_legend_handles_labels()[0]}
    figure.legend(
        handles=list(handles.values()), loc="outside lower center", ncols=3, fontsize="small"
    )
    return np.array(panels, dtype=object)


def _draw_panel(reading: Reading, found: Findings, cut: Slice, ax: Axes) -> list[float]:
    """Draw one parameter, and return the values that the shared axis must show."""
    dimension, explanation, sign = cut.dimension, found.explanation, reading.signs[found.column]
    name, ledger = dimension.name, reading.ledgers[found.column]
    x, mean = np.array(list(map(dimension.number, cut.values))), found.mean + sign * cut.mean
    low, high = np.quantile(found.mean + sign * cut.draws, [0.025, 0.975], axis=0)
    whole = np.flatnonzero(ledger.reports().whole)
    designs = (ledger.designs[ledger.design_ids[result]] for result in whole)
    tried = np.array([dimension.number(d[name]) if name in d else np.nan for d in designs], float)
    values, good = sign * np.array(ledger.losses)[whole], explanation.ranges[name]
    shade: dict[str, Any] = {"color": "C2", "alpha": 0.15, "linewidth": 0, "label": "good values"}
    if dimension.choices is None:
        ax.fill_between(x, low, high, color="C0", alpha=0.25, linewidth=0, label="95% band")
        ax.plot(x, mean, color="C0", label="mean, others held")
        stretches = [good]
    else:
        ax.vlines(x, low, high, color="C0", alpha=0.4, linewidth=5, label="95% band")
        ax.plot(x, mean, "_", color="C0", markersize=14, label="mean, others held")
        tried += np.random.default_rng(0).uniform(-0.25, 0.25, len(tried))
        stretches = [(place - 0.45, place + 0.45) for place in map(dimension.number, good)]
        if sum(len(str(choice)) + 2 for choice in dimension.choices) > 28:
            ax.tick_params("x", labelrotation=60, labelsize="x-small")
    is_many = len(values) > MOST_DOTS
    ax.plot(tried, values, ".", c="0.7", ms=3, zorder=0, label="trials", rasterized=is_many)
    if not cut.allowed.all():
        barred = x[~cut.allowed], mean[~cut.allowed]
        ax.plot(*barred, "x", color="C3", markersize=4, label="infeasible or failing")
    lowest, highest = explanation.importance_intervals[name]
    share = "unknown" if (lowest, highest) == (0, 1) else f"{explanation.importances[name]:.0%}"
    title = f"{label(name, 22)}: {share}"
    if cut.own is None:
        title += "\n(not used by this design)"
    else:
        for stretch in stretches:
            ax.axvspan(*stretch, **shade)
        ax.plot(x[cut.own], found.mean, "*", color="C1", markersize=11, label="recommended")
    ax.set_title(title, fontsize="medium")
    dress(ax, "x", dimension)
    return [*mean, *np.quantile(values, [0.1, 0.9]), np.median(low), np.median(high)]
