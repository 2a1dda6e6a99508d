"""`BAQMSampler`."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, GridSampler, TPESampler
from optuna.trial import FrozenTrial, TrialState

from optuna_budget._arrays import Floats
from optuna_budget._checks import check_count
from optuna_budget.samplers._base import Plan, Planner, PlanningSampler, derive_seed
from optuna_budget.samplers._plan import retried_row, row_plan
from optuna_budget.samplers._tabu import TSOCBASampler
from optuna_budget.search.baqm.design import penalised
from optuna_budget.search.baqm.groups import Cells, Draw, Grouping, SpaceCells, TableCells
from optuna_budget.search.baqm.labels import follows_a_model
from optuna_budget.search.cheap.models import Source
from optuna_budget.search.neighbours import Neighbourhood
from optuna_budget.space.designs import Designs
from optuna_budget.space.dimensions import Params, agree
from optuna_budget.study.history import History, loss_sign
from optuna_budget.study.notes import Note, inherited_note
from optuna_budget.study.optuna_api import ConstraintsFunc, tpe_constraints, wrapped_sampler
from optuna_budget.study.untried import N_REDRAWS

_START = 20  # Default number of trials before the next sampler takes over.
_SHORT_START = 5  # Replaces `_START` when the next sampler goes on using the cheap features.


class BAQMSampler(PlanningSampler):
    """Starts a search well when you have a list of candidates or a cheap, rough model.

    It sorts designs (sets of parameter values) into groups, and draws the first trials mostly from
    the groups that turn out well. "The paper" below is BAQM's: Lin, Matta and Du (2020).
    After `n_startup_trials`, or when the candidates run out, `sampler` takes over. It sees all
    the trials, and it searches the objective's whole space, not just the candidates. A guided
    `TSOCBASampler` also gets the labels or cheap models' outputs, and learns how far to trust them.

    Example:
        >>> import optuna
        >>> from optuna_budget import BAQMSampler
        >>> rows = [{"x": x} for x in range(100)]
        >>> sampler = BAQMSampler(candidates=rows, groups=[x // 50 for x in range(100)], seed=0)
        >>> study = optuna.create_study(sampler=sampler)
        >>> study.optimize(lambda trial: trial.suggest_int("x", 0, 99), n_trials=20)
        >>> sum(trial.params["x"] < 50 for trial in study.trials) > 14
        True

    Args:
        n_startup_trials: Trials before `sampler` takes over (the paper's N), counting those that
            the study already has. By default 20. It is 5 if `sampler` is a guided `TSOCBASampler`
            and the candidates are grouped by labels or `LowFidelityKMeans`.
        alpha: The quantile by which groups are compared, between 0 and 0.5. A low one favours
            groups whose values vary, a high one groups with a good mean.
        candidates: A table or a list of dicts, drawn from without repeats.
        groups: A count; one label per candidate; a scikit-learn clusterer or a pipeline ending
            in one; or one function per group that maps a NumPy generator to a design.
        sampler: The Optuna sampler that takes over; by default TPE.
        seed: Makes the trials reproducible, including those of the default `sampler`.
        n_initial_draws: Draws from each group before any is favoured (the paper's first stage).
        step: Trials between updates of each group's share of the draws (the paper's delta).
        n_initial_groups: Start with this many groups, each a run of neighbouring labels, and
            split the good ones later. This is automatic when no groups are given, or when
            `n_initial_draws` from each would exceed `n_startup_trials`.
        constraints_func: As on Optuna's samplers: maps a finished trial to its constraint values.
            A value of at most 0 is feasible.
    """

    _method = "baqm"

    def __init__(
        self,
        *,
        n_startup_trials: int | None = None,
        alpha: float = 0.2,
        candidates: Any = None,
        groups: Any = None,
        sampler: BaseSampler | None = None,
        seed: int | None = None,
        n_initial_draws: int = 3,
        step: int = 1,
        n_initial_groups: int | None = None,
        constraints_func: ConstraintsFunc | None = None,
    ) -> None:
        super().__init__(locals())
        self._informs = isinstance(sampler, TSOCBASampler) and sampler._method == "guided"
        if n_startup_trials is None:
            are_labels = hasattr(groups, "__len__") and not hasattr(groups, "fit")
            has_features = candidates is not None and (are_labels or follows_a_model(groups))
            n_startup_trials = _SHORT_START if self._informs and has_features else _START
        self._n_startup = check_count("n_startup_trials", n_startup_trials, 0)
        self._grouping = Grouping(
            self._n_startup, alpha, candidates, groups, n_initial_draws, step, n_initial_groups
        )
        table = self._grouping.table
        self._arguments["candidates"] = table and table.source
        if isinstance(self._grouping.groups, list):  # The labels as they are now, in row order.
            self._arguments["groups"] = self._grouping.groups
        if sampler is not None and not isinstance(sampler, BaseSampler):
            raise TypeError(f"sampler must be an Optuna sampler object, got {sampler!r}.")
        self._sampler = sampler
        self._default_samplers: dict[int, BaseSampler] = {}

    def _make_planner(self, history: History, entropy: int) -> Planner:
        return _BAQMPlanner(history, entropy, self._grouping)

    def _successor(self, trial: FrozenTrial) -> BaseSampler:
        if self._sampler is not None:
            return self._sampler
        # TPE keeps its random state in memory. One per trial lets a resumed study go on unchanged.
        if trial.number not in self._default_samplers:
            seed = None if self._seed is None else derive_seed(self._seed, trial.number)
            sampler = TPESampler(
                seed=seed,
                n_startup_trials=min(10, self._n_startup),
                **tpe_constraints(self._constraints_func),
            )
            self._default_samplers[trial.number] = sampler
        return self._default_samplers[trial.number]

    def _hands_over(self, study: Study, trial: FrozenTrial, look_again: bool = False) -> bool:
        """Tell whether the trial is the successor's. `look_again` first reads any new trials."""
        loss_sign(study, type(self).__name__)
        if (method := inherited_note(trial).get("method")) is not None:
            return bool(method != self._method)  # A retry belongs to whoever began the trial.
        if trial.number >= self._n_startup:
            return True
        with self._lock:
            cache = self._read(study) if look_again else self._known(study)
            assert isinstance(cache.planner, _BAQMPlanner)
            return trial.number not in cache.plans and cache.planner.is_used_up()

    def _pass_features_on(self, study: Study) -> None:
        successor = self._sampler
        if self._informs and self._grouping.table is not None:
            assert isinstance(successor, TSOCBASampler)
            with self._lock:
                planner = self._read(study).planner
                assert isinstance(planner, _BAQMPlanner)
                source = planner.source()
            with successor._lock:
                successor._guided_planner(study).use(source)

    def _passes_hooks(self, study: Study, trial: FrozenTrial) -> bool:
        # `GridSampler` marks a point as visited in its hooks, so call them only for its own trials.
        return not isinstance(self._sampler, GridSampler) or self._hands_over(study, trial, True)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return the space of whichever sampler has the trial."""
        if self._hands_over(study, trial, look_again=True):
            self._pass_features_on(study)
            return self._successor(trial).infer_relative_search_space(study, trial)
        return super().infer_relative_search_space(study, trial)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> Params:
        """Draw from a group, or ask the successor."""
        if self._hands_over(study, trial):
            return self._successor(trial).sample_relative(study, trial, search_space)
        return super().sample_relative(study, trial, search_space)

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return a parameter outside the relative space."""
        arguments = study, trial, param_name, param_distribution
        if self._hands_over(study, trial):
            return self._successor(trial).sample_independent(*arguments)
        return super().sample_independent(*arguments)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        """Also call the hook of the sampler that takes over."""
        super().before_trial(study, trial)
        if self._passes_hooks(study, trial):
            self._successor(trial).before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Also call the hook of the sampler that takes over."""
        if self._passes_hooks(study, trial):
            self._successor(trial).after_trial(study, trial, state, values)
        super().after_trial(study, trial, state, values)
        self._default_samplers.pop(trial.number, None)

    def reseed_rng(self) -> None:
        """Reseed `sampler`, if one was given."""
        if self._sampler is not None:
            self._sampler.reseed_rng()


def searcher_of(sampler: BaseSampler) -> BaseSampler:
    """Return the sampler inside any `PartialFixedSampler` or `BAQMSampler`."""
    sampler = wrapped_sampler(sampler)
    while isinstance(sampler, BAQMSampler) and sampler._sampler is not None:
        sampler = wrapped_sampler(sampler._sampler)
    return sampler


def neighbourhoods_of(sampler: BaseSampler) -> Sequence[Neighbourhood]:
    """Return the user's neighbourhoods, which bound the designs that a search may reach."""
    searcher = searcher_of(sampler)
    return searcher._options.neighbourhoods if isinstance(searcher, TSOCBASampler) else ()


class _ClosingCells(Cells):
    """Wraps cells, so that the caller can close one by setting its weight to zero."""

    def __init__(self, cells: Cells) -> None:
        self.labels, self._cells, self._weights = cells.labels, cells, cells.weights()

    def weights(self) -> Floats:
        return self._weights

    def draw(self, cell: int, index: int, rng: np.random.Generator) -> Draw:
        return self._cells.draw(cell, index, rng)


class _BAQMPlanner(Planner):
    retried_fields = ("role", "group", "cell", "row")

    def __init__(self, history: History, entropy: int, grouping: Grouping) -> None:
        super().__init__(history, entropy)
        self._grouping = grouping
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

    def is_used_up(self) -> bool:
        """Tell whether every candidate has been drawn."""
        cells = self._current_cells() if self._grouping.table is not None else None
        return cells is not None and not cells.weights().any()

    def plan(self, number: int, rng: np.random.Generator, held: Params) -> Plan:
        cells, table = self._current_cells(), self._grouping.table
        if cells is None:
            return self._first_plan(number)
        numbers = sorted(n for n, cell in self._cell_of.items() if cell is not None)
        drawn = np.array([self._cell_of[n] for n in numbers], dtype=np.intp)
        losses = penalised(*np.array([self._outcome(n) for n in numbers]).reshape(-1, 2).T)
        tracker, cuts = self.history.tracker, self._cuts
        if (draw := cells.suspect(tracker.dimensions, tracker.varied)) is None:
            cell, cuts = self._grouping.next_cell(cells, self._cuts, drawn, losses, rng)
            draw = cells.draw(cell, number, rng)
        cell = draw.cell
        first_new = self.history.tried.first_new
        if isinstance(cells, SpaceCells) and not first_new([draw.params]):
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
        note: Note = {"role": "draw", "group": cells.labels[cell], "cell": [cell, len(cells)]}
        if cuts != self._cuts:
            note["cuts"] = cuts
        source = "the draw function's design" if isinstance(self._grouping.groups, tuple) else None
        if table is not None and draw.row is not None:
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

    def source(self) -> Source | None:
        """Return the source of the candidates' cheap features, if there are candidates."""
        cells = self._laid_out()
        return cells.source if isinstance(cells, TableCells) else None

    def _laid_out(self) -> Cells | None:
        """Return the cells, rebuilt if the known parameters have changed."""
        space, table = self.history.tracker.space, self._grouping.table
        dimensions = self.history.tracker.dimensions
        layout = (space.names, len(dimensions)) if table else space
        if layout != self._layout:
            self._cells = self._grouping.cells(space, self.entropy, dimensions)
            self._layout, self._cell_of, self._n_matched = layout, {}, 0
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
