"""The ways to give BAQM its groups, each as numbered cells that designs are drawn from."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from optuna_budget.allocation import Floats, Ints
from optuna_budget.search.baqm import QuantileDesign, cell_point, end_cuts, even_cuts
from optuna_budget.search.candidates import Candidates, native
from optuna_budget.search.checks import check_between, check_count, check_optional_count
from optuna_budget.search.neighbours import sobol_point
from optuna_budget.search.space import Params, Space

_DEFAULT_CELLS = 64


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


class Grouping:
    """The checked arguments that `BAQMSampler` and `initial_design` share."""

    def __init__(
        self,
        size: int,
        alpha: float,
        candidates: Any,
        groups: Any,
        n_initial_draws: int,
        step: int,
        n_initial_groups: int | None,
    ) -> None:
        self._size = size
        self._design = QuantileDesign(
            check_between("alpha", alpha, 0, 0.5),
            check_count("n_initial_draws", n_initial_draws, 2),
            check_count("step", step),
        )
        self._n_initial_groups = check_optional_count("n_initial_groups", n_initial_groups)
        if groups is None:
            groups, self._n_initial_groups = _DEFAULT_CELLS, n_initial_groups or self._affordable
        self.table = None if candidates is None else Candidates(candidates)
        self.groups = _checked_groups(groups, self.table)

    @property
    def _affordable(self) -> int:
        """The groups whose first stage takes about a quarter of the draws."""
        return max(2, self._size // (4 * self._design.n_initial))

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
        cells: Cells,
        cuts: list[int] | None,
        drawn: Ints,
        losses: Floats,
        rng: np.random.Generator,
    ) -> tuple[int, list[int] | None]:
        """Return the cell to draw from, and the cuts between groups if these are runs of cells."""
        design, n_groups = self._design, self._n_initial_groups
        if n_groups is None and len(cells) * design.n_initial > self._size:
            n_groups = self._affordable  # The first stage alone would use up the draws.
        if n_groups is None:
            cuts = None
        elif cuts is None or cuts[-1] != len(cells):
            numbered = len(cells) >= 12 and not isinstance(cells.labels[-1], str)
            ordered = numbered and not isinstance(self.groups, (int, tuple))
            first_cuts = end_cuts if ordered and not self._n_initial_groups else even_cuts
            cuts = first_cuts(len(cells), n_groups)
        else:
            cuts = design.refine(cuts, drawn, losses)
        edges = np.arange(len(cells) + 1) if cuts is None else np.array(cuts)
        weights = cells.weights() if cells.weights().any() else np.ones(len(cells))
        is_open = np.add.reduceat(weights, edges[:-1]) > 0
        group = design.choose(edges.searchsorted(drawn, side="right") - 1, losses, is_open)
        inside = weights[edges[group] : edges[group + 1]].cumsum()
        return int(edges[group] + inside.searchsorted(rng.random() * inside[-1], "right")), cuts


def _checked_groups(groups: Any, table: Candidates | None) -> Any:
    """Return a count, a tuple of draw functions, a list of labels, or a clusterer."""
    if isinstance(groups, (Integral, float)):
        return check_count("groups", groups)
    is_clusterer = hasattr(groups, "fit")
    if isinstance(groups, (str, type, Mapping)) or not (is_clusterer or hasattr(groups, "__len__")):
        raise TypeError(
            "groups must be a count, one label per candidate, a clusterer, or a list of draw "
            f"functions, got {groups!r}."
        )
    if not is_clusterer and len(groups) and all(map(callable, groups)):
        if table is not None:
            raise ValueError("Draw functions make their own designs. Leave candidates out.")
        return tuple(groups)
    if table is None:
        raise ValueError("groups as labels or a clusterer needs candidates to group.")
    if is_clusterer:
        return groups
    labels = [native(label) for label in table.align(groups)]
    if not all(isinstance(label, (str, int, float)) for label in labels):
        raise ValueError("Each label in groups must be a number or a string, and none missing.")
    return labels


def _label(table: Candidates, rows: Ints, space: Space, groups: Any) -> list[Any]:
    if isinstance(groups, list):
        return [groups[row] for row in rows]
    if isinstance(groups, int):
        return _halve(table.points(space, rows), groups).tolist()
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
    unseeded = (
        k for k, v in clusterer.get_params().items() if v is None and k.endswith("random_state")
    )
    return clone(clusterer).set_params(**dict.fromkeys(unseeded, 0)).fit_predict(features)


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
