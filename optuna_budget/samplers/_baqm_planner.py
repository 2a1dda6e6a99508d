"""Keeps BAQM's draws in step with a study."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, count

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.model.cost_model import CostModel
from optuna_budget.samplers._base import Plan, Planner
from optuna_budget.samplers._plan import retried_row, row_plan
from optuna_budget.search.baqm.design import penalised
from optuna_budget.search.baqm.groups import (
    Cells,
    Draw,
    Grouping,
    GuideCells,
    SpaceCells,
    TableCells,
)
from optuna_budget.search.cheap.guide import best_designs
from optuna_budget.search.cheap.guides import Guides
from optuna_budget.space.designs import Designs
from optuna_budget.space.dimensions import Params, Space, agree
from optuna_budget.space.listed import Listed
from optuna_budget.space.rules import keeps_exactly
from optuna_budget.study.encoding import NOT_IN_RANGE, exact_value
from optuna_budget.study.guide_studies import GuideStudies
from optuna_budget.study.history import History
from optuna_budget.study.notes import Note
from optuna_budget.study.untried import N_REDRAWS

_N_BEST = 3  # So many of the guides' best designs are tried before the groups are drawn from.
_GUIDES_BEST = "guide's best"  # Their role.
_STRIDE = 37  # Between the Sobol points of the draws that one priced trial chooses among.


class _ClosingCells(Cells):
    """Wraps cells, so that the caller can close one by setting its weight to zero."""

    def __init__(self, cells: Cells) -> None:
        self.labels, self._cells, self._weights = cells.labels, cells, cells.weights()

    def weights(self) -> Floats:
        return self._weights

    def draw(self, cell: int, index: int, rng: np.random.Generator) -> Draw:
        return self._cells.draw(cell, index, rng)


def _as_draws(
    designs: list[Params], points: Floats, space: Space, held: Params
) -> Iterator[tuple[int, Draw]]:
    """Yield the guides' designs with their places. A value that cannot run takes the point's.

    A design with a choice that is no longer offered says nothing of the other choices.
    """
    for place, (design, point) in enumerate(zip(designs, points, strict=False)):
        used = (d for d in space.dimensions if d.name in design)
        broken = {d.name: d for d in used if exact_value(d, design[d.name]) is NOT_IN_RANGE}
        if not any(d.choices and isinstance(design[k], str) for k, d in broken.items()):
            own = {name: value for name, value in design.items() if name not in broken}
            yield place, Draw(space.decode(point) | own | held, -1)


class BAQMPlanner(Planner):
    """Plans the draws. With guides, their best designs come first."""

    retried_fields = ("role", "group", "cell", "row")

    def __init__(
        self,
        history: History,
        entropy: int,
        grouping: Grouping,
        guides: GuideStudies | None,
        cost_budget: float | None,
    ) -> None:
        super().__init__(history, entropy)
        self._grouping, self._guides, self.cost_budget = grouping, guides, cost_budget
        self._guided: tuple[object, Guides | None] = None, None
        self._notes: dict[int, Note] = {}
        self._results: dict[int, int] = {}
        self._cuts: list[int] | None = None
        self._cells: Cells | None = None
        self._layout: object = None  # The parameters for which `_cells` was built.
        self._cell_of: dict[int, int | None] = {}  # By trial; None if it fits no current cell.
        self._n_matched = 0  # How many of the ledger's results have had their rows marked as drawn.

    def started(self, number: int, note: Note) -> None:
        self._notes[number] = note
        self._cuts = note.get("cuts", self._cuts)

    def finished(self, number: int, note: Note | None, result: int) -> None:
        self._results[number] = result

    def is_done(self, number: int) -> bool:
        """Tell whether every candidate has been drawn, or the start-up has had its costs."""
        if (budget := self.budget(number)) and budget.ends_start_up and self.ledger.n_usable >= 3:
            return True
        cells = self._current_cells() if self._grouping.table is not None else None
        return cells is not None and not cells.weights().any()

    def plan(self, number: int, rng: np.random.Generator, held: Params) -> Plan:
        cells = self._current_cells()
        if best := self._guides_best(cells, number, held):
            return best
        if cells is None:
            return self.cheapest([self._first_plan(number)], number)
        draws = (self._drawn(cells, number + turn * _STRIDE, rng) for turn in count())
        return self.cheapest(draws, number)

    def _guides_best(self, cells: Cells | None, number: int, held: Params) -> Plan | None:
        """Return the plan of one of the guides' best designs, if one is due and can be paid for.

        A design may cost what it did in its guide, whatever the few trials so far suggest.
        """
        n_tried = sum(note["role"] == _GUIDES_BEST for note in self._notes.values())
        if not self._guides or isinstance(self._grouping.groups, tuple) or n_tried >= _N_BEST:
            return None
        plans = self._best_plans(cells, held)
        if (budget := self.budget(number)) is None:
            return next((plan for plan, _ in plans), None)
        space = self.history.tracker.space
        costs = CostModel(self.ledger, space, len(self.ledger), budget.total)
        for plan, design in plans:
            in_guides = (guide.cost_of(design, self.ledger) for guide in self._guides.current())
            price = max(float(costs(space.encode([plan.params]))[0][0]), *in_guides)
            if price <= budget.left / 2:
                return replace(plan, note=plan.note | ({"price": price} if price else {}))
        return None

    def _best_plans(self, cells: Cells | None, held: Params) -> Iterator[tuple[Plan, Params]]:
        """Yield plans for the guides' untried designs, best first, each with the guide's values."""
        assert self._guides is not None
        space, tried = self.history.tracker.space, self.history.tried
        designs = best_designs(self._guides.current())
        if cells is None and self._grouping.table is not None:
            return
        if cells is None or (models := self.guides(space)) is None:
            # The objective has not asked for any of the guides' parameters yet.
            for design in designs:
                if tried.first_new([design]):
                    yield Plan(design, {"role": _GUIDES_BEST}, verbatim=True), design
            return
        draws = _as_draws(designs, models.points, space, held)
        if isinstance(cells, TableCells):
            rows = map(cells.draw_at, models.order[: len(designs) + _N_BEST].tolist())
            draws = enumerate(row for row in rows if keeps_exactly(self.ledger.rules, row.params))
        for place, draw in draws:
            if tried.first_new([draw.params]) and not self._has_run(draw.params):
                cell = int(models.labels[place]) if isinstance(cells, GuideCells) else draw.cell
                plan = self._plan_of(cells, replace(draw, cell=cell), self._cuts)
                plan.note["role"], plan.verbatim = _GUIDES_BEST, plan.source is None
                yield plan, draw.params if isinstance(cells, TableCells) else designs[place]

    def _has_run(self, params: Params) -> bool:
        """Tell whether a trial had these values, but for those that only chance has filled in."""
        assert self._guides is not None
        names = {name for guide in self._guides.current() for name in guide.space.names}
        own = {name: value for name, value in params.items() if name in names}
        return any(own.keys() & design and agree(own, design) for design in self.ledger.designs)

    def _drawn(self, cells: Cells, number: int, rng: np.random.Generator) -> Plan:
        """Draw a design from the group whose turn it is."""
        numbers = sorted(n for n, cell in self._cell_of.items() if cell is not None)
        drawn = np.array([self._cell_of[n] for n in numbers], dtype=np.intp)
        losses = penalised(*np.array([self._outcome(n) for n in numbers]).reshape(-1, 2).T)
        tracker, cuts = self.history.tracker, self._cuts
        if (draw := cells.suspect(tracker.dimensions, tracker.varied)) is None:
            cell, cuts = self._grouping.next_cell(cells, self._cuts, drawn, losses, rng)
            draw = cells.draw(cell, number, rng)
        cell, first_new = draw.cell, self.history.tried.first_new
        if isinstance(cells, (SpaceCells, GuideCells)) and not first_new([draw.params]):
            # A box of a discrete space can run out, like a group of candidates.
            anywhere, boxes = self.space_filling(number), _ClosingCells(cells)
            while first_new([anywhere.params]):  # Unless the whole space has been tried.
                again = (cells.draw(cell, number + n, rng).params for n in range(N_REDRAWS))
                if (params := first_new(again)) is not None:
                    draw = Draw(params, cell)
                    break
                boxes.weights()[cell] = 0
                if not boxes.weights().any():
                    return anywhere
                cell, cuts = self._grouping.next_cell(boxes, self._cuts, drawn, losses, rng)
        return self._plan_of(cells, draw, cuts)

    def _plan_of(self, cells: Cells, draw: Draw, cuts: list[int] | None) -> Plan:
        note: Note = {"role": "draw"}
        if draw.cell >= 0:
            note |= {"group": cells.labels[draw.cell], "cell": [draw.cell, len(cells)]}
        if cuts != self._cuts:
            note["cuts"] = cuts
        source = "the draw function's design" if isinstance(self._grouping.groups, tuple) else None
        if (table := self._grouping.table) is not None and draw.row is not None:
            note["row"], source = table.reference(draw.row), f"candidate {draw.row}"
        return Plan(draw.params, note, source=source)

    def complete(self, preset: Params, rng: np.random.Generator) -> Plan | None:
        if (table := self._grouping.table) is None:
            return None
        designs = Designs(table, self.history.tracker.dimensions)
        rows = map(designs.row, rng.permutation(self._rows_with(designs, preset)).tolist())
        fitting = (row for row in rows if agree(preset, row))  # Some names may be new to the study.
        if (first := next(fitting, None)) is None:
            return None
        return row_plan(self.history.tried.first_new(chain([first], fitting)) or first)

    def retry(self, note: Note) -> Plan | None:
        known = self.history.tracker.dimensions
        return retried_row(self._grouping.table, note, known) or super().retry(note)

    def _first_plan(self, number: int) -> Plan:
        """Plan a trial before the parameters are known, when the cells cannot be built yet."""
        table = self._grouping.table
        if table is None:
            return self.space_filling(number)
        designs = Designs(table, self.history.tracker.dimensions)
        row = int(designs.rows[number % len(designs.rows)])
        note: Note = {"role": "draw", "row": table.reference(row)}
        if isinstance(self._grouping.groups, list):
            note["group"] = self._grouping.groups[row]
        return Plan(designs.row(row), note, source=f"candidate {row}")

    def guides(self, space: Space) -> Guides | None:
        """Return the studies' guides, or else the table's. They are kept until anything changes."""
        table, dimensions = self._grouping.table, self.history.tracker.dimensions
        if not self._guides:
            cells = self._laid_out()
            if (key := (cells, space.dimensions)) != self._guided[0]:
                self._guided = key, cells.guides(space) if isinstance(cells, TableCells) else None
        elif not self._guides.overlaps(space):
            if self._has_seen_all_choices(space):
                self._guides.refuse(space)
            return None
        elif ((studies := self._guides.current()), space.dimensions) != self._guided[0]:
            points = Designs(table, dimensions).points(space) if table else None
            self._guided = (studies, space.dimensions), Guides(studies, space, points)
        return self._guided[1]

    def _has_seen_all_choices(self, space: Space) -> bool:
        """Tell whether no untried choice is left, which might ask for further parameters."""
        points = self.ledger.points(space)
        seen = (len(np.unique(column[~np.isnan(column)])) for column in points.T)
        return bool(self.ledger.n_usable and (np.fromiter(seen, int) >= space.n_choices).all())

    def _laid_out(self) -> Cells | None:
        """Return the cells, rebuilt if the known parameters or the guides have changed."""
        space, table = self.history.tracker.space, self._grouping.table
        dimensions = self.history.tracker.dimensions
        models = self.guides(space) if self._guides else None
        rules = self.ledger.rules
        layout = (space.names, len(dimensions), models, rules) if table else (space, models)
        if layout != self._layout:
            self._cells = self._grouping.cells(space, self.entropy, dimensions, models)
            self._layout, self._cell_of, self._n_matched = layout, {}, 0
            if rules and isinstance(cells := self._cells, TableCells):
                kept = Listed(cells.designs, rules, with_traits=False).rows
                for row in np.setdiff1d(cells.designs.rows, kept).tolist():
                    cells.take(row)
        return self._cells

    def _current_cells(self) -> Cells | None:
        """Return the cells, with every draw so far placed in them."""
        cells = self._laid_out()
        if cells is not None:
            for number in sorted(self._notes.keys() - self._cell_of.keys()):
                note = self._notes[number]
                cell, n_cells = note.get("cell", (None, 0))
                if isinstance(cells, TableCells):
                    row = cells.designs.resolve(note.get("row"))
                    self._cell_of[number] = None if row is None else cells.take(row)
                else:
                    self._cell_of[number] = cell if n_cells == len(cells) else None
        if isinstance(cells, TableCells):
            for result in range(self._n_matched, len(self.ledger)):
                for row in self._other_rows_tried(cells.designs, result):
                    cells.take(row)
            self._n_matched = len(self.ledger)
        return cells

    def _other_rows_tried(self, designs: Designs, result: int) -> list[int]:
        """Return the rows that match a result, if it was not our draw or left parameters out."""
        ledger, names = self.ledger, self.history.tracker.space.names
        params = ledger.designs[ledger.design_ids[result]]
        used = [name in params for name in names]
        is_draw = self._cell_of.get(ledger.tickets[result]) is not None
        if (is_draw and all(used)) or not any(used) or not math.isfinite(ledger.losses[result]):
            return []
        return self._rows_with(designs, params)

    def _rows_with(self, designs: Designs, params: Params) -> list[int]:
        fits = np.ones(len(designs.rows), dtype=bool)
        for d in self.history.tracker.space.dimensions:
            if d.name in params:
                fits &= np.isclose(designs.numbers(d.name), d.number(params[d.name]), 1e-14, 0)
        return designs.rows[fits].tolist()

    def _outcome(self, number: int) -> tuple[float, float]:
        """Return a draw's loss and constraint violation; (NaN, 0) if pending or enqueued."""
        if number not in self._results or self._notes[number]["role"] == "enqueued":
            return math.nan, 0.0
        limits = self.ledger.constraints_of(result := self._results[number])
        return self.ledger.losses[result], sum(max(value, 0.0) for value in limits.values())
