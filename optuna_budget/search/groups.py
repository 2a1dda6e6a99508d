"""The ways to give BAQM its groups, each as numbered cells that designs are drawn from."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from optuna_budget.allocation import Floats, Ints
from optuna_budget.knobs import X
from optuna_budget.search.baqm import QuantileDesign, cell_point, even_cuts
from optuna_budget.search.candidates import Candidates, native
from optuna_budget.search.checks import check_between, check_count, check_optional_count
from optuna_budget.search.neighbours import sobol_point
from optuna_budget.search.space import Params, Space

_CLUSTER_SAMPLE = 20_000


@dataclass(frozen=True)
class Draw:
    """A design, with the cell and the candidate row that it came from."""

    params: Params
    cell: int
    row: int | None = None


class Cells(ABC):
    """Sources of designs. A group is one cell, or a run of neighbouring ones."""

    labels: Sequence[Any]

    def __len__(self) -> int:
        return len(self.labels)

    def weights(self) -> Floats:
        """Return how much each cell has left to draw."""
        return np.ones(len(self))

    @abstractmethod
    def draw(self, cell: int, index: int, rng: np.random.Generator) -> Draw:
        """Return a design of the cell, for the study's evaluation of this index."""


class SpaceCells(Cells):
    """Equal boxes of the space."""

    def __init__(self, space: Space, n_cells: int, entropy: int) -> None:
        self.labels, self._space, self._entropy = range(n_cells), space, entropy

    def draw(self, cell: int, index: int, rng: np.random.Generator) -> Draw:
        """Scale a Sobol point into the box, so that the undivided axes stay evenly covered."""
        point = cell_point(cell, len(self), sobol_point(len(self._space), index, self._entropy))
        return Draw(self._space.decode(point), cell)


class FunctionCells(Cells):
    """The user's own draw functions."""

    def __init__(self, functions: Sequence[Callable[..., Any]]) -> None:
        self.labels, self._functions = range(len(functions)), functions

    def draw(self, cell: int, index: int, rng: np.random.Generator) -> Draw:
        """Call the function, with the generator if it takes one."""
        function = self._functions[cell]
        params = function(rng) if inspect.signature(function).parameters else function()
        if not hasattr(params, "items"):
            raise TypeError(f"A draw function must return a dict of parameters, got {params!r}.")
        return Draw({name: native(value) for name, value in params.items()}, cell)


class TableCells(Cells):
    """Groups of candidates, drawn without repeats."""

    def __init__(self, table: Candidates, space: Space, groups: Any) -> None:
        self._table = table
        self._rows, self._place_of = table.distinct(space.names)
        labels = _label(table, self._rows, space, groups)
        self.labels = sorted(set(labels), key=lambda label: (isinstance(label, str), label))
        cell_of = {label: cell for cell, label in enumerate(self.labels)}
        self._cells = np.array([cell_of[label] for label in labels])
        self._left = np.bincount(self._cells)
        self._members = np.split(self._cells.argsort(kind="stable"), self._left.cumsum()[:-1])
        self._taken: set[int] = set()

    def take(self, row: int) -> int:
        """Mark a row and its duplicates as drawn, and return its cell."""
        place = int(self._place_of[row])
        self._left[self._cells[place]] -= place not in self._taken
        self._taken.add(place)
        return int(self._cells[place])

    def weights(self) -> Floats:
        """Return the candidates left in each cell."""
        return self._left.astype(float)

    def draw(self, cell: int, index: int, rng: np.random.Generator) -> Draw:
        """Draw uniformly by rejection, which takes no longer for a larger table."""
        members = self._members[cell]
        place = int(members[rng.integers(len(members))])
        while place in self._taken and self._left[cell]:
            place = int(members[rng.integers(len(members))])
        row = int(self._rows[place])
        return Draw(self._table.row(row), cell, row)


@dataclass(frozen=True)
class Grouping:
    """The checked `candidates` and `groups` of a design, with the groups that it starts from."""

    table: Candidates | None
    groups: Any  # A count, labels, a clusterer or draw functions.
    n_initial_groups: int | None

    @classmethod
    def parse(
        cls, candidates: Any, groups: Any, n_initial_groups: int | None, affordable: int
    ) -> "Grouping":
        """Check the arguments. `affordable` is the number of groups when none are given."""
        table = None if candidates is None else Candidates(candidates)
        if groups is None:
            groups = X("cells", affordable)
            n_initial_groups = n_initial_groups or X("nig", None)
        if isinstance(groups, (Integral, float)):
            groups = check_count("groups", groups)
        elif isinstance(groups, (str, type)) or not (hasattr(groups, "fit") or hasattr(groups, "__len__")):
            raise TypeError(
                "groups must be a count, one label per candidate, a clusterer, or a list of draw "
                f"functions, got {groups!r}."
            )
        elif not hasattr(groups, "fit") and len(groups) and all(map(callable, groups)):
            if table is not None:
                raise ValueError("Draw functions make their own designs. Leave candidates out.")
            groups = tuple(groups)
        elif table is None:
            raise ValueError("groups as labels or a clusterer needs candidates to group.")
        elif not hasattr(groups, "fit"):
            groups = [native(label) for label in table.align(groups)]
            if not all(isinstance(label, (str, int, float)) for label in groups):
                raise ValueError("Each label in groups must be a number or a string, none missing.")
        return cls(table, groups, n_initial_groups)

    def cells(self, space: Space, entropy: int) -> Cells | None:
        """Return the cells, or None if they must wait for the objective's parameters."""
        if isinstance(self.groups, tuple):
            return FunctionCells(self.groups)
        if not len(space):
            return None
        if self.table is None:
            return SpaceCells(space, self.groups, entropy)
        return TableCells(self.table, space, self.groups)

    def next_cell(
        self,
        design: QuantileDesign,
        cells: Cells,
        cuts: Sequence[int] | None,
        drawn: Ints,
        losses: Floats,
        rng: np.random.Generator,
    ) -> tuple[int, list[int]]:
        """Return the cell to draw from, and the cuts between today's groups."""
        if self.n_initial_groups is None or cuts is None or cuts[-1] != len(cells):
            cuts = even_cuts(len(cells), self.n_initial_groups or len(cells))
        if len(cuts) <= len(cells):
            cuts = design.refine(cuts, drawn, losses)
        weights = cells.weights() if cells.weights().any() else np.ones(len(cells))
        is_open = np.add.reduceat(weights, cuts[:-1]) > 0
        group = design.choose(np.searchsorted(cuts, drawn, side="right") - 1, losses, is_open)
        inside = weights[cuts[group] : cuts[group + 1]].cumsum()
        return cuts[group] + int(inside.searchsorted(rng.random() * inside[-1], "right")), list(cuts)


def parse_design(
    size: int,
    alpha: float,
    candidates: Any,
    groups: Any,
    n_initial_draws: int,
    step: int,
    n_initial_groups: int | None,
) -> tuple[QuantileDesign, Grouping]:
    """Check the arguments that `BAQMSampler` and `initial_design` share."""
    design = QuantileDesign(
        check_between("alpha", alpha, 0, 0.5),
        check_count("n_initial_draws", n_initial_draws, 2),
        check_count("step", step),
    )
    n_initial_groups = check_optional_count("n_initial_groups", n_initial_groups)
    affordable = min(max(2, size // (2 * design.n_initial)), 64)  # Half goes to the first stage.
    return design, Grouping.parse(candidates, groups, n_initial_groups, affordable)


def _label(table: Candidates, rows: Ints, space: Space, groups: Any) -> list[Any]:
    if isinstance(groups, list):
        return [groups[row] for row in rows]
    if isinstance(groups, int):
        return _cluster_points(table.points(space, rows), groups).tolist()
    try:
        return np.asarray(_predict(groups, table.features(rows))).tolist()
    except (ValueError, TypeError, KeyError) as error:
        raise ValueError(
            f"groups could not cluster the candidates: {error}. The clusterer gets every column; "
            "to choose or encode some, put it in a Pipeline after a ColumnTransformer."
        ) from error


def _predict(clusterer: Any, features: Any) -> Any:
    """Use a fitted clusterer as it is. Fit a copy of any other, the same way in every worker."""
    from sklearn.base import clone
    from sklearn.exceptions import NotFittedError
    from sklearn.utils.validation import check_is_fitted

    try:
        check_is_fitted(clusterer)
        if hasattr(clusterer, "predict"):
            return clusterer.predict(features)
    except NotFittedError:
        pass
    unseeded = (k for k, v in clusterer.get_params().items() if v is None and k.endswith("random_state"))
    return clone(clusterer).set_params(**dict.fromkeys(unseeded, 0)).fit_predict(features)


def _cluster_points(points: Floats, n_groups: int) -> Ints:
    from sklearn.cluster import KMeans

    points = np.nan_to_num(points, nan=0.5).round(6)
    sample = points[:: len(points) // _CLUSTER_SAMPLE + 1]
    n_groups = min(n_groups, len(np.unique(sample, axis=0)))
    return KMeans(n_groups, random_state=0).fit(sample).predict(points)
