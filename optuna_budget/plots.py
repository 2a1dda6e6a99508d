"""Plots of a study, with matplotlib (the `plots` extra).

Each takes a study and returns its Axes. Pass `ax` to draw on Axes of your own.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_budget._checks import check_count
from optuna_budget._text import params_text, trials_text
from optuna_budget.answers.evidence import choose_evidence
from optuna_budget.answers.front import check_several, pareto_front
from optuna_budget.answers.reading import Reading
from optuna_budget.answers.recommend import best_of, recommendation
from optuna_budget.samplers._lookahead import LookaheadPartitionSampler
from optuna_budget.samplers._stages import PartitionSampler
from optuna_budget.search.quantile_partitions import PartitionTree
from optuna_budget.space.boxes import Box
from optuna_budget.space.dimensions import Space
from optuna_budget.study.history import History, loss_sign
from optuna_budget.study.notes import Note, read_note
from optuna_budget.study.optuna_api import all_trials, constraints_of
from optuna_budget.study.threads import one_blas_thread

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
    from matplotlib.patches import Rectangle
except ImportError as error:
    raise ImportError(
        "optuna_budget.plots needs matplotlib. Install it, or the package's [plots] extra."
    ) from error

__all__ = [
    "plot_front",
    "plot_groups",
    "plot_history",
    "plot_partitions",
    "plot_ranking",
    "plot_tabu_path",
]


@one_blas_thread()
def plot_history(study: Study, *, ax: Axes | None = None) -> Axes:
    """Plot the best value so far and the recommended design's estimated mean, by trial number."""
    reading, trials = Reading(study, "plot_history", trials=[]), all_trials(study)
    sign, ledger, rows = loss_sign(study, "plot_history"), reading.history.ledger, []
    for size in np.unique(np.linspace(0, len(trials), 11).astype(int)).tolist():
        reading.update(trials[:size])
        if ledger.n_usable or size == len(trials):
            best = best_of(reading, choose_evidence(reading, quick=size < len(trials)), 0.95)
            rows.append([size - 1, best.mean, *best.interval])
    sizes, means, lows, highs = np.where(np.isfinite(rows), rows, np.nan).T
    finished = _finished(trials)
    numbers, values = np.array([(trial.number, trial.value) for trial in finished]).T
    luckiest = sign * np.minimum.accumulate(sign * values)

    ax = _axes(ax, "Luckiest value and recommended design", "trial", "objective")
    ax.plot(numbers, values, ".", color="0.75", markersize=3, label="trials")
    ax.step(numbers, luckiest, where="post", color="C1", label="luckiest value")
    ax.plot(sizes, means, "o-", color="C0", markersize=3, label="recommended design")
    ax.fill_between(sizes, lows, highs, color="C0", alpha=0.2, label="its 95% interval")
    # Limit the y-axis, or a few very bad trials would flatten the rest into a line.
    shown = [
        luckiest[-1],
        np.quantile(values, 0.5 + 0.3 * sign),
        *means[len(means) // 3 :],
        *np.nan_to_num(rows[-1][1:], posinf=means[-1], neginf=means[-1]),
    ]
    if (margin := 0.15 * np.ptp(shown)) > 0:
        ax.set_ylim(min(shown) - margin, max(shown) + margin)
    ax.legend()
    return ax


@one_blas_thread()
def plot_ranking(study: Study, m: int = 10, *, ax: Axes | None = None) -> Axes:
    """Plot the top `m` designs with their 95% intervals; infeasible ones follow the feasible."""
    reading = Reading(study, "plot_ranking")
    verdicts = choose_evidence(reading).judge.verdicts(check_count("m", m), 0.95)
    is_new = ax is None
    ax, labels = _axes(ax, "Top designs", "mean and 95% interval", ""), []
    for place, verdict in enumerate(verdicts):
        design, colour = recommendation(reading, verdict, 0.95), "C0" if verdict.feasible else "C3"
        ax.plot(design.interval, [place, place], color=colour)
        ax.plot(design.mean, place, "o" if verdict.feasible else "x", color=colour)
        facts = f"trial{'s' * (design.n_replications > 1)} {trials_text(design.trial_numbers)}"
        facts += ", no interval" * math.isinf(design.stderr)
        if design.constraints:
            facts += f", P(feasible) = {design.probability_feasible:.2f}"
        labels.append(f"{facts}\n{params_text(design.params, 64)}")
    if is_new:  # Make room for every line of every label.
        lines = max(label.count("\n") + 1.7 for label in labels)
        ax.figure.set(size_inches=(9, min(1.5 + 0.16 * lines * len(labels), 60)))
    ax.set_yticks(range(len(labels)), list(map(_text, labels)), fontsize="small")
    ax.set_ylim(len(labels) - 0.5, -0.5)
    return ax


def plot_front(study: Study, *, ax: Axes | None = None) -> Axes:
    """Plot `pareto_front` with its 95% intervals, beside the raw values.

    Designs are numbered as in the table. A third objective is shown by colour, a fourth by size.
    """
    check_several(study, "plot_front")
    front = pareto_front(study)
    means, ends = np.array([d.means for d in front]), np.array([d.intervals for d in front])
    ends = np.where(np.isfinite(ends), ends, means[..., None])
    trials = [trial for trial in _finished(all_trials(study)) if np.isfinite(trial.values).all()]
    values = np.array([trial.values for trial in trials])[:, :2]
    broken = np.array([any(limit > 0 for limit in constraints_of(t).values()) for t in trials])

    title = "Estimated front" + ", no intervals" * any(math.inf in d.stderrs for d in front)
    ax = _axes(ax, title, *front.names[:2])
    ax.plot(*values[~broken].T, ".", color="0.75", markersize=4, label="trials")
    if broken.any():
        ax.plot(*values[broken].T, "x", color="0.75", markersize=3, label="broke a constraint")
    ax.hlines(means[:, 1], *ends[:, 0].T, color="C0", zorder=3, label="95% intervals")
    ax.vlines(means[:, 0], *ends[:, 1].T, color="C0", zorder=3)
    style: dict[str, Any] = {"c": means[:, 2] if len(front.names) > 2 else "C0", "s": 25}
    label = "front" if min(d.probability_feasible for d in front) >= 0.5 else "least infeasible"
    if len(front.names) > 3:
        style["s"] = 15 + 120 * (means[:, 3] - means[:, 3].min()) / (np.ptp(means[:, 3]) or 1)
        label += f"; larger is more {_text(front.names[3])}"
    dots = ax.scatter(means[:, 0], means[:, 1], zorder=4, label=label, **style)
    if len(front.names) > 2:
        ax.figure.colorbar(dots, label=_text(front.names[2]))
    for place, mean in enumerate(means):
        ax.annotate(str(place), mean[:2], (5, 5), textcoords="offset points", fontsize="small")
    # Limit the axes, or a few very bad trials would squeeze the front into a corner.
    for axis, name in enumerate(("xlim", "ylim")):
        shown = np.append(ends[:, axis], np.quantile(values[:, axis], [0.25, 0.75]))
        if (margin := 0.15 * np.ptp(shown)) > 0:
            ax.set(**{name: (shown.min() - margin, shown.max() + margin)})
    ax.legend()
    return ax


def plot_groups(study: Study, *, ax: Axes | None = None) -> Axes:
    """Plot the values and the number of draws of each of `BAQMSampler`'s groups.

    If cheap features (such as low-fidelity models) informed the search, a legend gives the fitted
    weight of each.
    """
    noted = [pair for pair in _noted(study, ["baqm"], "BAQMSampler") if "group" in pair[1]]
    labels = sorted({note["group"] for _, note in noted}, key=lambda g: (isinstance(g, str), g))
    names = list(map(str, labels))
    places = [labels.index(note["group"]) for _, note in noted]
    if cuts := [note["cuts"] for _, note in noted if "cuts" in note]:  # Show the final groups.
        runs = list(zip(cuts[-1], cuts[-1][1:], strict=False))
        names = [f"{low}" if high == low + 1 else f"{low} to {high - 1}" for low, high in runs]
        noted = [pair for pair in noted if "cell" in pair[1]]
        places = [int(np.searchsorted(cuts[-1], note["cell"][0], "right")) - 1 for _, note in noted]
    ax = _axes(ax, "Draws per group", "group", "objective")
    values = [trial.value if trial.state == TrialState.COMPLETE else np.nan for trial, _ in noted]
    numbers = [trial.number for trial, _ in noted]
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(places))
    ax.figure.colorbar(
        ax.scatter(places + jitter, np.array(values), c=numbers, s=18), label="trial"
    )
    ticks = [f"{_text(name)}\nn = {places.count(place)}" for place, name in enumerate(names)]
    ax.set_xticks(range(len(names)), ticks)
    _add_feature_weights(study, ax)
    return ax


def _add_feature_weights(study: Study, ax: Axes) -> None:
    history = History(sign := loss_sign(study, "plot_groups"))
    notes = [note for _, note, _ in history.read(all_trials(study)) if note]
    names = [note["feature_names"] for note in notes if "feature_names" in note]
    if not (names and history.ledger.design_features()):
        return
    weights, errors = feature_weights(history.ledger, history.tracker.space)
    lines = []
    for name, weight, error in zip(names[-1], sign * weights, 1.96 * errors, strict=False):
        verdict = (
            "no use shown" if abs(weight) <= error else "useful" + ", inverted" * bool(weight < 0)
        )
        lines += ax.plot(
            [], [], " ", label=_text(f"{name}: {weight:+.2f} ± {error:.2f}, {verdict}")
        )
    title = "Weight of each cheap feature, with its 95% interval"
    ax.legend(
        handles=lines, title=title, loc="upper center", bbox_to_anchor=(0.5, -0.2), handlelength=0
    )


def plot_tabu_path(
    study: Study, params: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot `TSOCBASampler`'s moves over two parameters. A design's size shows its replications."""
    noted = _noted(study, ["guided", "tabu"], "TSOCBASampler")
    plane = _Plane(study, params, ax, "Tabu path; larger designs have more replications")
    stops = {
        note["iteration"]: note["position"]["current"] for _, note in noted if "position" in note
    }
    designs = [plane.ledger.design_of(stop) for stop in stops.values() if isinstance(stop, int)]
    path = plane.points[[design for design in designs if design is not None]]
    plane.ax.plot(*path.T, color="C3", linewidth=0.8, label="moves")
    plane.ax.plot(*path[:1].T, "s", color="C3", label="first")
    plane.ax.plot(*path[-1:].T, "*", color="C3", markersize=12, label="last")
    plane.draw_designs()
    plane.ax.legend()
    return plane.ax


def plot_partitions(
    study: Study, params: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot a partition sampler's boxes over two parameters, and mark its `best_region`."""
    noted = _noted(study, ["quantile", "lookahead"], "a partition sampler")
    plane = _Plane(study, params, ax, "Partitions")
    tree, best, n_parts = PartitionTree(plane.space), "", 0
    for stage in (note["stage"] for _, note in noted if "stage" in note):
        splits, best = [stage["split"]] if "split" in stage else [], stage.get("best", "")
        for name, part in stage.get("chosen", []):
            splits.append([best, name, stage["n_parts"]])
            best += f"/{part}"
        if stage.get("axis") is not None:
            splits.append([best, stage["axis"], stage["n_parts"]])
        for path, name, size in splits:
            tree.split(path, plane.space.names.index(name), size)
        n_parts = stage.get("n_parts", 0)  # Only the lookahead sampler stores it.
    plane.draw_designs()
    for region in tree.regions.values():
        plane.draw_box(region.box, edgecolor="0.4", linewidth=0.6)
    sampler, last = study.sampler, noted[-1][1]
    if not (isinstance(sampler, PartitionSampler) and sampler._method == last["method"]):
        sampler = LookaheadPartitionSampler(n_parts=n_parts) if n_parts else sampler
    chosen = sampler._choice(study)[0] if isinstance(sampler, PartitionSampler) else tree.box(best)
    plane.draw_box(chosen, edgecolor="C3", linewidth=2, label="best region")
    plane.ax.legend()
    return plane.ax


class _Plane:
    """Two parameters as axes. With only one, the other axis is the objective."""

    def __init__(
        self, study: Study, params: Sequence[str] | None, ax: Axes | None, title: str
    ) -> None:
        sign = loss_sign(study, "This plot")
        history = History(sign)
        list(history.read(all_trials(study)))
        self.ledger, self.space = history.ledger, history.tracker.space
        names = list(self.space.names[:2] if params is None else params)
        if not 1 <= len(names) <= 2 or not set(names) <= set(self.space.names):
            raise ValueError(f"params must be one or two of {self.space.names}, got {params!r}.")
        self._axes = [self.space.names.index(name) for name in names]
        losses = np.array(self.ledger.losses)
        finite = np.isfinite(losses)
        self._counts = np.bincount(self.ledger.design_ids, finite)
        sums = np.bincount(self.ledger.design_ids, np.where(finite, losses, 0))
        self._means = sign * sums / np.where(self._counts > 0, self._counts, np.nan)
        numbers = self.space.to_numbers(self.ledger.points(self.space))[:, self._axes]
        self.points = np.column_stack([numbers, self._means])[:, :2]
        self._colours = "viridis" if sign > 0 else "viridis_r"
        self.ax = _axes(ax, title, *[*names, "objective"][:2])
        for axis, index in zip("xy", self._axes, strict=False):
            _dress(self.ax, axis, self.space, index)

    def draw_designs(self) -> None:
        # The scale stops short of the worst designs, which would leave the good ones one colour.
        limits = np.nanquantile(self._means, [0, 0.8] if self._colours == "viridis" else [0.2, 1])
        sizes = 10 * self._counts.clip(1, 60)
        dots = self.ax.scatter(
            self.points[:, 0],
            self.points[:, 1],
            s=sizes,
            c=self._means,
            cmap=self._colours,
            alpha=0.7,
            linewidths=0,
        )
        dots.set_clim(*limits)
        self.ax.figure.colorbar(
            dots, label="mean value", extend="max" if self._colours == "viridis" else "min"
        )

    def draw_box(self, box: Box, **style: Any) -> None:
        corners = self.space.to_numbers(np.array([box.low, box.high]))[:, self._axes]
        low, high = np.column_stack([corners, [np.nanmin(self._means), np.nanmax(self._means)]])[
            :, :2
        ]
        self.ax.add_patch(Rectangle((low[0], low[1]), *(high - low), fill=False, **style))


def _dress(ax: Axes, axis: str, space: Space, index: int) -> None:
    """Give an axis its parameter's log scale or category labels."""
    dimension = space.dimensions[index]
    if dimension.log:
        ax.set(**{f"{axis}scale": "log"})
    if dimension.choices is not None and len(dimension.choices) <= 30:
        labels = [_text(str(choice)) for choice in dimension.choices]
        getattr(ax, f"set_{axis}ticks")(range(len(labels)), labels)


def _axes(ax: Axes | None, title: str, x: str, y: str) -> Axes:
    ax = ax or pyplot.subplots(layout="constrained")[1]
    ax.set(title=title, xlabel=_text(x), ylabel=_text(y))
    return ax


def _text(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


def _finished(trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    return [t for t in trials if t.state == TrialState.COMPLETE and math.isfinite(t.values[0])]


def _noted(study: Study, methods: Sequence[str], sampler: str) -> list[tuple[FrozenTrial, Note]]:
    """Return the trials that these methods planned, with their notes. Raise if none finished."""
    notes = ((trial, read_note(trial)) for trial in all_trials(study))
    found = [(trial, note) for trial, note in notes if note and note["method"] in methods]
    if not _finished([trial for trial, _ in found]):
        raise ValueError(f"This plot needs finished trials from {sampler}; the study has none.")
    return found
