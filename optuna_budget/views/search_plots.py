"""Plots of where a search went: the tabu path, and the partitions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial

from optuna_budget.answers.counted_trials import choose_evidence
from optuna_budget.answers.reading import Reading
from optuna_budget.samplers._lookahead import LookaheadPartitionSampler
from optuna_budget.samplers._stages import PartitionSampler
from optuna_budget.search.quantile_partitions import PartitionTree
from optuna_budget.space.boxes import Box
from optuna_budget.study.notes import Note, read_note
from optuna_budget.study.optuna_api import all_trials
from optuna_budget.study.threads import one_blas_thread
from optuna_budget.views.axes import Axes, dress, finished, titled


@one_blas_thread()
def plot_tabu_path(
    study: Study, params: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot `TSOCBASampler`'s moves over two parameters, and star the recommended design."""
    trials = noted(study, ["guided", "tabu"], "TSOCBASampler")
    plane = _Plane(study, params, ax, "Tabu path; larger designs have more replications")
    stops = {
        note["iteration"]: note["position"]["current"] for _, note in trials if "position" in note
    }
    designs = [plane.ledger.design_of(stop) for stop in stops.values() if isinstance(stop, int)]
    path = plane.points[[design for design in designs if design is not None]]
    plane.ax.plot(*path.T, color="C3", linewidth=0.8, label="moves")
    plane.ax.plot(*path[:1].T, "s", color="C3", label="first")
    best = plane.points[choose_evidence(plane.reading).judge.leaders(1)]
    plane.ax.plot(*best.T, "*", color="C1", mec="k", markersize=14, label="recommended")
    plane.draw_designs()
    plane.ax.legend()
    return plane.ax


def plot_partitions(
    study: Study, params: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot a partition sampler's boxes over two parameters, and mark its `best_region`."""
    trials = noted(study, ["quantile", "lookahead"], "a partition sampler")
    plane = _Plane(study, params, ax, "Partitions")
    tree, best, n_parts = PartitionTree(plane.space), "", 0
    for stage in (note["stage"] for _, note in trials if "stage" in note):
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
    sampler, last = study.sampler, trials[-1][1]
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
        self.reading = Reading(study, "This plot")
        self.ledger, self.space, (sign,) = (
            self.reading.ledger,
            self.reading.space,
            self.reading.signs,
        )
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
        self.ax = titled(ax, title, *[*names, "objective"][:2])
        for axis, index in zip("xy", self._axes, strict=False):
            dress(self.ax, axis, self.space.dimensions[index])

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
        from matplotlib.patches import Rectangle

        corners = self.space.to_numbers(np.array([box.low, box.high]))[:, self._axes]
        ends = [np.nanmin(self._means), np.nanmax(self._means)]
        low, high = np.column_stack([corners, ends])[:, :2]
        self.ax.add_patch(Rectangle((low[0], low[1]), *(high - low), fill=False, **style))


def noted(study: Study, methods: Sequence[str], sampler: str) -> list[tuple[FrozenTrial, Note]]:
    """Return the trials that these methods planned, with their notes. Raise if none finished."""
    notes = ((trial, read_note(trial)) for trial in all_trials(study))
    found = [(trial, note) for trial, note in notes if note and note["method"] in methods]
    if not finished([trial for trial, _ in found]):
        raise ValueError(f"This plot needs finished trials from {sampler}; the study has none.")
    return found
