"""Quantile-based nested partitions (Linz, Huang and Zabinsky 2016)."""

from dataclasses import dataclass

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.allocation.lookahead import further_counts, whole_counts
from optuna_budget.allocation.ocba import ocba_ratios
from optuna_budget.allocation.quantiles import lower_quantile, sectioning_variance
from optuna_budget.space.boxes import Box, worst_for_missing
from optuna_budget.space.dimensions import Space

Path = str  # The parts taken from the root, as in "/2/0".
CRITERIA = ("quantile", "mean", "minimum")
ALLOCATIONS = ("ocba", "equal")


@dataclass(frozen=True)
class QuantileSettings:
    """The inputs of step 0, and the variants of section 5."""

    quantile: float  # Delta: the level for the smallest region. Larger regions use lower ones.
    n_parts: int  # M: the parts of one split.
    per_iteration: int  # T: new points per iteration.
    min_iterations: int  # K: the search does not stop before this many.
    max_depth: int | None  # A region so deep is unbranchable. None is four cuts per axis.
    criterion: str = "quantile"
    allocation: str = "ocba"


@dataclass
class Contender:
    """A contending box, with its points in the order that they came."""

    box: Box
    points: Floats
    losses: Floats
    # A cache: the (count, level, worst loss) that it holds for, the score, and its variance.
    summary: tuple[tuple[int, float, float], float, float] | None = None


class PartitionTree:
    """The contending regions, which together cover the space."""

    def __init__(self, space: Space) -> None:
        self.regions = {"": Contender(Box.whole(space), np.empty((0, len(space))), np.empty(0))}
        self.worst = -np.inf
        self._branches: dict[Path, tuple[Box, int, Floats]] = {}

    def split(self, path: Path, axis: int, n_parts: int) -> None:
        """Replace a region by its parts, which keep its points. Splitting it again does nothing."""
        if path not in self.regions:
            return
        parent = self.regions.pop(path)
        self._branches[path] = parent.box, axis, parent.box.cuts(axis, n_parts)
        for part, box in enumerate(parent.box.split(axis, n_parts)):
            self.regions[f"{path}/{part}"] = Contender(box, parent.points[:0], parent.losses[:0])
        self.add(parent.points, parent.losses, path)

    def box(self, path: Path) -> Box:
        """Return a region's box. A path that only another worker knows gets an ancestor's."""
        while path not in self.regions and path not in self._branches:
            path = path.rpartition("/")[0]
        return self.regions[path].box if path in self.regions else self._branches[path][0]

    def cut_names(self, path: Path) -> list[str]:
        """Return the parameters that were cut on the way to a region."""
        ancestors = [self._branches[path[:end]] for end, mark in enumerate(path) if mark == "/"]
        return [box.space.names[axis] for box, axis, _ in ancestors]

    def add(self, points: Floats, losses: Floats, path: Path = "") -> None:
        """Hand results down to the regions that hold them."""
        self.worst = losses[np.isfinite(losses)].max(initial=self.worst)
        stack = [(path, np.arange(len(losses)))]
        while stack:
            path, rows = stack.pop()
            if region := self.regions.get(path):
                region.points = np.concatenate([region.points, points[rows]])
                region.losses = np.concatenate([region.losses, losses[rows]])
                continue
            _, axis, cuts = self._branches[path]
            parts = cuts.searchsorted(points[rows, axis], side="right")
            inside = (rows[parts == part] for part in range(len(cuts) + 1))
            stack += [
                (f"{path}/{part}", chosen) for part, chosen in enumerate(inside) if len(chosen)
            ]


class QuantilePartitions:
    """Steps 1 to 5 of the algorithm."""

    def __init__(self, space: Space, settings: QuantileSettings) -> None:
        self.tree, self.settings = PartitionTree(space), settings

    def most_promising(self) -> tuple[Path, float]:
        """Return the best region and its score. A tie goes to the larger region (step 4)."""
        scores, _ = self._scores()
        volumes = [-round(np.log(region.box.volume), 9) for region in self.tree.regions.values()]
        best = np.lexsort((volumes, np.nan_to_num(scores, nan=np.inf)))[0]
        return list(self.tree.regions)[best], float(scores[best])

    def branching_axis(self, path: Path) -> int | None:
        """Return the axis to cut next, or None if the region is unbranchable. Axes take turns."""
        box, depth = self.tree.regions[path].box, path.count("/")
        if depth >= (self.settings.max_depth or 4 * len(box.space)):
            return None
        axes = np.roll(np.arange(len(box.space)), -depth).tolist()
        return next((axis for axis in axes if len(box.cuts(axis, self.settings.n_parts))), None)

    def is_done(self, iteration: int, best: Path) -> bool:
        """Apply the stopping rule of step 5 to a finished iteration."""
        return iteration >= self.settings.min_iterations and self.branching_axis(best) is None

    def allocate(self) -> dict[Path, int]:
        """Return how many new points each region gets in this iteration (step 2)."""
        paths, budget = list(self.tree.regions), self.settings.per_iteration
        counts = np.array(
            [len(region.losses) for region in self.tree.regions.values()], dtype=float
        )
        scores, variances = self._scores()
        # The paper gives every region a new point. Where that would take over a quarter of the
        # iteration, only regions with too few points for a variance are sure to get any.
        least = np.maximum(2 - counts, 1.0 if 4 * len(paths) <= budget else 0.0)
        if self.settings.allocation == "equal" or np.isnan(variances).all():
            fewest = np.argsort(counts, kind="stable").argsort()
            extra = budget // len(paths) + (fewest < budget % len(paths))
        elif least.sum() >= budget:
            extra = whole_counts(least * budget / least.sum())
        else:
            typical = np.nanmedian(variances) or np.nanmean(variances)
            variances = np.where(variances > 0, variances, typical / np.maximum(counts, 1))
            ratios = ocba_ratios(np.nan_to_num(scores, nan=self.tree.worst), variances)
            extra = whole_counts(
                least + further_counts(ratios, counts + least, budget - least.sum())
            )
        return {path: count for path, count in zip(paths, extra.tolist(), strict=True) if count}

    def _scores(self) -> tuple[Floats, Floats]:
        """Return each region's score and its variance per point (step 3)."""
        regions = list(self.tree.regions.values())
        volumes = np.array([region.box.volume for region in regions])
        levels = self.settings.quantile * volumes.min() / volumes
        scores, variances = np.array(list(map(self._summarise, regions, levels.tolist()))).T
        return scores, variances

    def _summarise(self, region: Contender, level: float) -> tuple[float, float]:
        stamp = len(region.losses), level, self.tree.worst
        if region.summary is None or region.summary[0] != stamp:
            losses = worst_for_missing(region.losses, self.tree.worst)
            if not len(losses) or self.tree.worst == -np.inf:
                region.summary = stamp, np.nan, np.nan
            elif self.settings.criterion == "mean":
                region.summary = (
                    stamp,
                    losses.mean(),
                    losses.var(ddof=1) if len(losses) > 1 else np.nan,
                )
            else:
                level *= self.settings.criterion == "quantile"  # The minimum is the quantile at 0.
                region.summary = (
                    stamp,
                    lower_quantile(losses, level),
                    sectioning_variance(losses, level),
                )
        return region.summary[1:]
