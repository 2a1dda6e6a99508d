"""The ways to give BAQM its groups, each as numbered cells that designs are drawn from."""

import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from optuna_budget._arrays import Floats, Ints, native
from optuna_budget._checks import check_between, check_count, check_optional_count
from optuna_budget._text import trim
from optuna_budget.search.baqm.design import QuantileDesign, cell_point, end_cuts, even_cuts
from optuna_budget.search.baqm.labels import follows_a_model, label, tips
from optuna_budget.search.cheap.features import of_labels
from optuna_budget.search.cheap.guides import Guides
from optuna_budget.search.cheap.table_guide import table_guides
from optuna_budget.search.neighbours import sobol_point
from optuna_budget.space.candidates import Candidates, is_blank
from optuna_budget.space.designs import Designs
from optuna_budget.space.dimensions import Dimension, Params, Space
from optuna_budget.space.suspects import Suspects

_DEFAULT_CELLS = 64  # Cells that the space is cut into when the user gives no groups.
_MANY = 12  # This many numeric labels, or more, are taken to be ordered by a low-fidelity model.


@dataclass(frozen=True)
class Draw:
    """A design, with the cell and the candidate row that it came from."""

    params: Params
    cell: int
    row: int | None = None


class Cells(ABC):
    """Sources of designs. A group is one cell, or a run of neighbouring ones."""

    labels: Sequence[Any]  # One per cell.
    # The cuts between the user's groups, if `TableCells` split the end groups into two cells.
    given_cuts: list[int] | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def weights(self) -> Floats:
        """Return how much each cell has left to draw."""
        return np.ones(len(self))

    def suspect(self, dimensions: Sequence[Dimension], varied: Collection[str]) -> Draw | None:
        """Return a design that seems not to fit these ranges. Tried first, it fails early."""
        return None

    @abstractmethod
    def draw(self, cell: int, index: int, rng: np.random.Generator) -> Draw:
        """Return a design of the cell. `index` is the evaluation's number in the study."""


class SpaceCells(Cells):
    """Equal boxes of the space."""

    def __init__(self, space: Space, n_cells: int, entropy: int) -> None:
        self.labels, self._space, self._entropy = range(n_cells), space, entropy

    def draw(self, cell: int, index: int, rng: np.random.Generator) -> Draw:
        """Scale a Sobol point into the box, so that the undivided axes stay evenly covered."""
        point = cell_point(cell, len(self), sobol_point(len(self._space), index, self._entropy))
        return Draw(self._space.decode(point), cell)


class GuideCells(Cells):
    """Groups of points all over the space, by what the guides say of them."""

    def __init__(self, space: Space, models: Guides) -> None:
        self.labels, self._space, self._models = range(models.labels.max() + 1), space, models

    def draw(self, cell: int, index: int, rng: np.random.Generator) -> Draw:
        """Return any point of the group."""
        point = rng.choice(self._models.points[self._models.labels == cell])
        return Draw(self._space.decode(point), cell)


def call_draw(function: Callable[..., Any], rng: np.random.Generator) -> Any:
    """Call a user's draw function, with the generator if it takes one."""
    return function(rng) if inspect.signature(function).parameters else function()


class FunctionCells(Cells):
    """The user's own draw functions."""

    def __init__(self, functions: Sequence[Callable[..., Any]]) -> None:
        self.labels, self._functions = range(len(functions)), functions

    def draw(self, cell: int, index: int, rng: np.random.Generator) -> Draw:
        """Return what the cell's function draws."""
        params = call_draw(self._functions[cell], rng)
        if not hasattr(params, "items"):
            raise TypeError(f"A draw function must return a dict of parameters, got {params!r}.")
        return Draw({name: native(value) for name, value in params.items()}, cell)


class TableCells(Cells):
    """Groups of candidates, drawn without repeats.

    If a low-fidelity model orders the groups, the best designs lie at one end, even if the model
    is inverted. A few wide groups gain little from that. So with at most `most_to_split` groups,
    the outermost members of the first and of the last group (their tips) get cells of their own.
    """

    def __init__(self, designs: Designs, space: Space, groups: Any, most_to_split: int) -> None:
        self.designs = designs
        labels, features, distances = label(designs, space, groups)
        names = self.labels = sorted(set(labels), key=_label_order)
        cell_of = {name: cell for cell, name in enumerate(names)}
        self._cells = np.array([cell_of[name] for name in labels])
        if isinstance(groups, list):
            features = of_labels(names, self._cells.astype(float), all(map(_is_number, names)))
        self.guides = partial(table_guides, designs, features, labels)
        if distances is not None and 1 < len(names) <= most_to_split:
            first, last = tips(distances, np.array(labels))
            kept, self._cells = np.unique(self._cells - first + last, return_inverse=True)
            owners = kept.clip(0, len(names) - 1)
            self.labels = [names[owner] for owner in owners]
            self.given_cuts = owners.searchsorted(np.arange(len(names) + 1)).tolist()
        self._left = np.bincount(self._cells)
        self._members = np.split(self._cells.argsort(kind="stable"), self._left.cumsum()[:-1])
        self._taken: set[int] = set()
        self._suspects = Suspects(designs)

    def take(self, row: int) -> int:
        """Mark a row and its duplicates as drawn, and return its cell."""
        place = int(self.designs.place_of[row])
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
        return self.draw_at(place)

    def suspect(self, dimensions: Sequence[Dimension], varied: Collection[str]) -> Draw | None:
        """Return a candidate not drawn yet that seems not to fit these ranges."""
        place = self._suspects.first(dimensions, varied, np.array([*self._taken], dtype=np.intp))
        return None if place is None else self.draw_at(place)

    def draw_at(self, place: int) -> Draw:
        """Return one of the designs."""
        row = int(self.designs.rows[place])
        return Draw(self.designs.row(row), int(self._cells[place]), row)


class Grouping:
    """The checked arguments that `BAQMSampler` and `initial_design` share."""

    def __init__(
        self,
        size: int,
        alpha: float,
        candidates: Candidates | None,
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
        self._has_groups = groups is not None
        if groups is None:
            groups, self._n_initial_groups = _DEFAULT_CELLS, n_initial_groups or self._affordable
        self.table = candidates
        self.groups = _checked_groups(groups, self.table)

    @property
    def _affordable(self) -> int:
        """The number of groups whose first stage takes about a quarter of the draws."""
        return max(2, self._size // (4 * self._design.n_initial))

    def cells(
        self,
        space: Space,
        entropy: int,
        dimensions: Sequence[Dimension] = (),
        guides: Guides | None = None,
    ) -> Cells | None:
        """Return the cells, or None if they must wait for the objective's parameters.

        `guides` make the groups, unless the user gave some.
        """
        if isinstance(self.groups, tuple):
            return FunctionCells(self.groups)
        if not len(space):
            return None
        guides = None if self._has_groups else guides
        if self.table is None:
            return GuideCells(space, guides) if guides else SpaceCells(space, self.groups, entropy)
        most_to_split = 0 if self._n_initial_groups else self._size // self._design.n_initial
        designs = Designs(self.table, dimensions or space.dimensions)
        groups = guides.labels[designs.place_of].tolist() if guides else self.groups
        return TableCells(designs, space, groups, min(most_to_split, _MANY - 1))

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
        if cells.given_cuts is not None:
            known = cuts if cuts and cuts[-1] == len(cells) else cells.given_cuts
            cuts = design.refine(known, drawn, losses, early=True)
        elif n_groups is None:
            cuts = None
        elif cuts is None or cuts[-1] != len(cells):
            numbered = len(cells) >= _MANY and _is_number(cells.labels[-1])
            ordered = numbered and not isinstance(self.groups, (int, tuple))
            ordered |= len(cells) > 2 and follows_a_model(self.groups)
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


def _is_number(name: Any) -> bool:
    return not isinstance(name, str) or bool(re.fullmatch(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?", name))


def _label_order(name: Any) -> tuple[bool, Any, str]:
    """Put numbers first and in their order, also those that were read as text."""
    is_numeral = isinstance(name, str) and _is_number(name)
    return not _is_number(name), float(name.replace(",", ".")) if is_numeral else name, repr(name)


def _checked_groups(groups: Any, table: Candidates | None) -> Any:
    """Return a count, a tuple of draw functions, a list of labels, or a clusterer."""
    if isinstance(groups, (Integral, float)):
        return check_count("groups", groups)
    is_clusterer = hasattr(groups, "fit")
    if isinstance(groups, (str, type, Mapping)) or not (is_clusterer or hasattr(groups, "__len__")):
        raise TypeError(
            "groups must be a count, one label per candidate, a clusterer, or a list of draw "
            f"functions, got {groups!r}. A cheap form of the objective goes in a study of its own, "
            "which is passed as low_fidelity."
        )
    if not is_clusterer and len(groups) and all(map(callable, groups)):
        if table is not None:
            raise ValueError("Draw functions make their own designs. Leave candidates out.")
        return tuple(groups)
    if table is None:
        raise ValueError("groups as labels or a clusterer needs candidates to group.")
    if is_clusterer:
        return groups
    labels = [trim(native(label)) for label in table.align(groups)]
    spare = next((label for label in labels if not is_blank(label)), None)
    for row in table.blank_rows:  # An empty row needs no label.
        labels[row] = spare if is_blank(labels[row]) else labels[row]
    if not all(isinstance(label, (str, int, float)) for label in labels):
        raise ValueError("Each label in groups must be a number or a string, and none missing.")
    return labels
