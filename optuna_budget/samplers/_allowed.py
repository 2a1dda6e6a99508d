"""Keeps a live study's trials to its rules, and to a list of candidates."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optuna_budget.samplers._plan import Plan, row_plan
from optuna_budget.search.neighbours import sobol_point
from optuna_budget.space.candidates import Candidates
from optuna_budget.space.designs import Designs
from optuna_budget.space.dimensions import Dimension, Params
from optuna_budget.space.keeping import Keeper, check_rules
from optuna_budget.space.listed import MOST_LISTED, Listed
from optuna_budget.space.rules import broken, keeps_exactly
from optuna_budget.study.history import History
from optuna_budget.study.notes import Note
from optuna_budget.study.untried import MOST_SEARCHED, N_REDRAWS, grid


class Allowed:
    """The rules are the ledger's. They and the list are read anew when a parameter is learnt."""

    def __init__(self, history: History, table: Candidates | None) -> None:
        self._history, self._ledger, self.table = history, history.ledger, table
        self.with_traits = True
        self._listed: tuple[object, Listed] | None = None
        self._checked: object = None
        self._begun: set[int | None] = set()  # Rows of the table, also of trials that failed.

    def started(self, note: Note) -> None:
        """Take in the note of any trial."""
        if self.table is not None:
            self._begun.add(self.table.resolve(note.get("row")))

    @property
    def listed(self) -> Listed | None:
        """The candidates, if there are any."""
        if self.table is None:
            return None
        key = self._history.tracker.dimensions, self._ledger.rules, self.with_traits
        if self._listed is None or self._listed[0] != key:
            self._listed = key, Listed(Designs(self.table, key[0]), *key[1:])
        return self._listed[1]

    def check(self) -> None:
        """Refuse rules that cannot be used, once a whole trial has shown the parameters."""
        key = self._ledger.rules, self._history.tracker.dimensions
        if self._ledger.rules and self._ledger.n_usable and key != self._checked:
            check_rules(*key, {})
            self._checked = key

    def start_up(self, index: int, entropy: int, rng: np.random.Generator, held: Params) -> Params:
        """Return a design from anywhere within the rules, untried if possible."""
        space = self._history.tracker.space
        points = rng.random((N_REDRAWS, len(space)))
        points[0] = sobol_point(len(space), index, entropy)
        keeper = self._keeper(held)
        points = keeper.points(space, points, rng=rng)
        designs = [keeper.design(space.decode(point) | held) for point in points]
        return self._history.tried.first_new(designs) or designs[0]

    def row(self, like: Params, held: Params, rng: np.random.Generator, new: bool) -> Plan:
        """Plan the candidate with the `held` values that is most `like` a design, or any.

        With `new`, untried ones come first. A row that seems to be out of range runs once before
        all, so that the objective refuses it early, or shows a wider range.
        """
        listed = self.listed
        assert listed is not None
        places = listed.having(held)
        places = listed.nearest(like, rng.permutation(places if len(places) else len(listed.rows)))
        if new:
            places = places[: len(known := self._ledger.designs) + MOST_SEARCHED]
            places = places[listed.is_among(known, places).argsort(kind="stable")]
        rows = map(listed.designs.row, listed.rows[places].tolist())
        row = self._history.tried.first_new(rows) if new else None
        misfits = {int(listed.rows[place]) for place, _ in listed.misfits} - self._begun
        if misfits and not held:
            row = listed.designs.row(min(misfits))
        return row_plan(row or listed.designs.row(int(listed.rows[places[0]])))

    def untried(self, latest: Params) -> Iterator[Params] | None:
        """Return the allowed designs that may be untried. None if they cannot be enumerated."""
        rules, tracker = self._ledger.rules, self._history.tracker
        if listed := self.listed:
            is_tried = listed.is_among([*self._ledger.designs, latest])
            return map(listed.design, np.flatnonzero(~is_tried).tolist())
        if not rules or tracker.space.n_designs > MOST_LISTED:
            return None
        first = {d.name: d.value(d.low) for d in tracker.dimensions}
        every = (first | each for each in grid(tracker.space, first, MOST_LISTED))
        return (design for design in every if keeps_exactly(rules, design))

    def kept(self, plan: Plan, held: Params, rng: np.random.Generator) -> Plan:
        """Return a plan moved onto the list or the rules, unless the user gave its design."""
        if plan.source is not None:
            return plan
        if self.table is not None:
            row = self.row(plan.params, held, rng, "repeats" not in plan.note)
            return replace(row, note=plan.note | row.note, block=plan.block)
        if keeps_exactly(rules := self._ledger.rules, plan.params | held):
            return plan
        params = self.moved(plan.params | held, held)
        if held and (texts := broken(rules, params, exactly=True)):
            warnings.warn(
                f"No design with {held} keeps {texts}. The trial will run, but is never "
                "recommended.",
                stacklevel=2,
            )
        return replace(plan, params=params, verbatim=False)

    def moved(self, params: Params, held: Params, *offered: Dimension) -> Params:
        """Return the values, moved so that the rules can be kept within the `offered` ranges.

        A ruled parameter that they lack gets a value too, unless its range is unknown.
        """
        rules = self._ledger.rules
        if all(rule.weights.keys() <= params.keys() for rule in rules) and keeps_exactly(
            rules, params
        ):
            return params
        keeper = self._keeper(held, *offered)
        return keeper.design({d.name: d.value(d.low) for d in keeper.dimensions} | params)

    def _keeper(self, held: Params, *offered: Dimension) -> Keeper:
        ranges = [*self._history.tracker.ranges_today(), *offered]
        return Keeper(self._ledger.rules, (d for d in ranges if d.choices is None), held)
