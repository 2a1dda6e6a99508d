"""The groups of `BAQMSampler`, and what its cheap models said of the trials."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import TrialState

from optuna_budget.answers.extra_lines import guide_worths, worth_text
from optuna_budget.answers.reading import Reading
from optuna_budget.explanation.guide_worth import cheap_values
from optuna_budget.study.notes import read_note
from optuna_budget.views.axes import MOST_DOTS, Axes, label, titled
from optuna_budget.views.search_plots import noted

_MOST_TICKS = 12  # Groups named on the colour bar.


def plot_groups(study: Study, *, ax: Axes | None = None) -> Axes:
    """Plot the cheap values of `BAQMSampler`'s trials against their real ones, coloured by group.

    The legend has the rank correlation of each guide or cheap model. Of several, the axis shows
    the one that correlates most. Without cheap values, it plots the draws of each group.
    """
    reading = Reading(study, "plot_groups")
    return draw_cheap_values(reading, ax) if guide_worths(reading) else _draw_groups(study, ax)


def draw_cheap_values(reading: Reading, ax: Axes | None) -> Axes:
    """Draw every trial that has cheap values."""
    from matplotlib import colormaps

    ledger, (sign,), worths = reading.ledger, reading.signs, guide_worths(reading)
    cheap, whole = cheap_values(ledger), ledger.reports().whole
    column = int(np.nan_to_num([abs(worth.correlation) for worth in worths.values()]).argmax())
    groups = {ledger.design_of(number): group for number, group in reading.history.groups.items()}
    for trial in reading.trials:  # A draw's own group, where the search has stored none.
        if "group" in (note := read_note(trial) or {}):
            groups.setdefault(ledger.design_of(trial.number), note["group"])
    results = [r for r, design in enumerate(ledger.design_ids) if whole[r] and design in cheap]
    designs = [ledger.design_ids[result] for result in results]
    labels = _in_order(groups.get(design, "none") for design in designs)
    name = list(worths)[column]
    x = f"{name}'s prediction, standardised" if ledger.trusts_features else f"{name}, standardised"
    ax = titled(ax, "Cheap against real values", x, "objective")
    dots = ax.scatter(
        [cheap[design][column] * (sign if ledger.trusts_features else 1) for design in designs],
        [sign * ledger.losses[result] for result in results],
        c=[labels.index(groups.get(design, "none")) for design in designs],
        s=18,
        cmap=colormaps["viridis"].resampled(len(labels)),
        clim=(-0.5, len(labels) - 0.5),
        rasterized=len(results) > MOST_DOTS,
    )
    ticks = range(0, len(labels), 1 + len(labels) // _MOST_TICKS)
    bar = ax.figure.colorbar(dots, label="group")
    bar.set_ticks(ticks, labels=[label(labels[place], 16) for place in ticks])
    texts = [f"{label(name, 24)}: {worth_text(reading, worth)}" for name, worth in worths.items()]
    blanks = [ax.plot([], [], " ")[0] for _ in texts]
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17)}
    ax.legend(blanks, texts, handlelength=0, fontsize="small", frameon=False, **below)
    return ax


def _draw_groups(study: Study, ax: Axes | None) -> Axes:
    draws = [pair for pair in noted(study, ["baqm"], "BAQMSampler") if "group" in pair[1]]
    labels = _in_order(note["group"] for _, note in draws)
    names = list(map(str, labels))
    places = [labels.index(note["group"]) for _, note in draws]
    if cuts := [note["cuts"] for _, note in draws if "cuts" in note]:  # Show the final groups.
        runs = list(zip(cuts[-1], cuts[-1][1:], strict=False))
        names = [f"{low}" if high == low + 1 else f"{low} to {high - 1}" for low, high in runs]
        draws = [pair for pair in draws if "cell" in pair[1]]
        places = [int(np.searchsorted(cuts[-1], note["cell"][0], "right")) - 1 for _, note in draws]
    ax = titled(ax, "Draws per group", "group", "objective")
    values = [trial.value if trial.state == TrialState.COMPLETE else np.nan for trial, _ in draws]
    numbers = [trial.number for trial, _ in draws]
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(places))
    dots = ax.scatter(places + jitter, np.array(values), c=numbers, s=18)
    ax.figure.colorbar(dots, label="trial")
    ticks = [f"{label(name)}\nn = {places.count(place)}" for place, name in enumerate(names)]
    ax.set_xticks(range(len(names)), ticks)
    return ax


def _in_order(groups: Iterable[Any]) -> list[Any]:
    return sorted(set(groups), key=lambda group: (isinstance(group, str), group))
