"""Every finished evaluation, grouped by design."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.evidence.moments import moments
from optuna_budget.evidence.repeats import FEWEST_AGREEING
from optuna_budget.evidence.reports import Reports
from optuna_budget.evidence.runs import Run
from optuna_budget.space.dimensions import Key, Params, Space, design_key
from optuna_budget.space.rules import Rule

LARGEST = 1e150  # Finite losses are cut to this size, so that their squares are finite too.
_MOST_FOLDS = 10


def bounded(value: float) -> float:
    """Return a finite value cut to `LARGEST`, and any other as it is."""
    return min(max(value, -LARGEST), LARGEST) if math.isfinite(value) else value


_PLAIN = Run()


class Ledger:
    """An append-only record, so that its first n results are what was known at some moment."""

    def __init__(self) -> None:
        # One entry per design.
        self.designs: list[Params] = []
        self.results_of: list[list[int]] = []
        # One entry per result.
        self.design_ids: list[int] = []
        self.losses: list[float] = []  # NaN where the evaluation gave no value.
        self.tickets: list[int] = []  # The caller's id for the evaluation: its trial's number.
        self.runs: list[Run] = []
        self.constraints: dict[str, dict[int, float]] = {}  # By name, then by result.
        # A constraint holds where it was not set. But these were NaN somewhere, and so are unknown.
        self.unmeasured: set[str] = set()
        # The bounds of each parameter whose range varies between trials: by name, then by result.
        self.ranges: dict[str, dict[int, tuple[float, float]]] = {}
        self.rules: Sequence[Rule] = ()  # A design that breaks one is never the answer.
        self.listed: Callable[[Space], Floats] | None = None  # The only points that may run.
        self.features: dict[int, Sequence[float]] = {}  # What cheap models say, by ticket.
        self.trusts_features = False  # Whether a low feature is known to stand for a good design.
        self.echoes: list[Run] = []  # Runs that only repeated a result, but had their cost.
        self.n_instances = 0  # Of `suggest_instance`, whose runs have their instance as their seed.
        self.pairs_vary = False  # Whether a design has given two values under one seed.
        self.exact = False  # Whether the user has said that the objective has no noise.
        self.by_instance = False  # Whether the pruner takes each step for a problem instance.
        self.n_usable = 0  # The number of finite losses.
        self.lowest, self.highest = math.inf, -math.inf  # Of the finite losses.
        self._ids: dict[Key, int] = {}
        self._result_of: dict[int, int] = {}
        self._encoded: tuple[Space, Floats] | None = None
        self._reports: tuple[tuple[int, bool], Reports] | None = None

    def __len__(self) -> int:
        return len(self.losses)

    def add(
        self,
        ticket: int,
        params: Params,
        loss: float,
        constraints: Mapping[str, float],
        run: Run = _PLAIN,
    ) -> int:
        """Record one evaluation and return its index."""
        loss, result = bounded(loss), len(self)
        design = self._ids.setdefault(design_key(params), len(self.designs))
        if design == len(self.designs):
            self.designs.append(params)
            self.results_of.append([])
        self.results_of[design].append(result)
        self.design_ids.append(design)
        self.losses.append(loss)
        self.tickets.append(ticket)
        self.runs.append(run)
        self._result_of[ticket] = result
        if math.isfinite(loss):
            self.n_usable += 1
            self.lowest, self.highest = min(self.lowest, loss), max(self.highest, loss)
        for name, value in constraints.items():
            if value == value:
                self.constraints.setdefault(name, {})[result] = value
            else:
                self.unmeasured.add(name)
        return result

    def add_echo(self, ticket: int, result: int, run: Run) -> None:
        """Point a ticket at an earlier result that it repeated: same design, seed and loss."""
        self.echoes.append(run)
        self._result_of[ticket] = result

    def reports(self, size: int | None = None) -> Reports:
        """Return what the intermediate reports say of the first `size` results, or of all."""
        key = len(self) if size is None else size, self.by_instance
        if self._reports is None or self._reports[0] != key:
            self._reports = key, Reports(self.runs[:size], self.losses[:size], self.by_instance)
        return self._reports[1]

    def moments(self) -> Floats:
        """Return each result's rank in time."""
        return moments(self.runs, np.array(self.losses), self.design_ids)

    def ran(self, size: int | None = None) -> Mask:
        """Tell which results ran in this study, and were not added from elsewhere."""
        return ~np.isnan([run.started for run in self.runs[:size]])

    def finished_designs(self) -> list[int]:
        """Return the designs that have a run which went to its end, with a finite loss."""
        return np.unique(np.array(self.design_ids, dtype=np.intp)[self.reports().whole]).tolist()

    @property
    def most_runs(self) -> float:
        """The runs beyond which a design teaches nothing: one per instance, if echoes show it."""
        is_finite = self.n_instances and not self.pairs_vary and len(self.echoes) >= FEWEST_AGREEING
        return self.n_instances if is_finite else math.inf

    @property
    def n_folds(self) -> int:
        """The instances that a search's answer must have met: all of a few, or else none."""
        return self.n_instances * (self.n_instances <= _MOST_FOLDS)

    def n_met(self, size: int | None = None) -> Ints:
        """Return how many seeds each design has met in the first `size` results, or in all."""
        pairs = set(zip(self.design_ids[:size], (run.seed for run in self.runs), strict=False))
        return np.bincount([design for design, _ in pairs], minlength=len(self.designs))

    def luckiest(self, designs: Collection[int]) -> list[int]:
        """Return the best whole result of some designs that kept the constraints, if one did."""
        whole = np.flatnonzero(self.reports().whole & np.isin(self.design_ids, list(designs)))
        kept = (r for r in whole.tolist() if max(self.constraints_of(r).values(), default=0) <= 0)
        return sorted(kept, key=self.losses.__getitem__)[:1]

    def bounds(self) -> tuple[float, float]:
        """Return the bounds of a mean of successes and failures, as 0 and 1 are; or else none."""
        levels = {loss for loss in self.losses if math.isfinite(loss)}
        if levels == {0}:
            return -1.0, 1.0
        levels = {0.0, *levels} if levels in ({1}, {-1}) else levels
        if len(levels) != 2 or 0 not in levels or self.reports().cut_short.any():
            return -math.inf, math.inf
        return min(levels), max(levels)

    def n_infinite(self, design: int) -> int:
        """Return how many of the design's losses were infinitely bad."""
        return sum(self.losses[result] == math.inf for result in self.results_of[design])

    def find(self, params: Params) -> int | None:
        """Return the design with these parameters, if it has been evaluated."""
        return self._ids.get(design_key(params))

    def design_of(self, ticket: int) -> int | None:
        """Return the design that an evaluation tried, if it has finished."""
        result = self._result_of.get(ticket)
        return None if result is None else self.design_ids[result]

    def result_of(self, ticket: int) -> int | None:
        """Return the result of an evaluation, if it has finished."""
        return self._result_of.get(ticket)

    def design_features(self) -> dict[int, Sequence[float]]:
        """Return the cheap features of the evaluated designs that have some."""
        designs = map(self.design_of, self.features)
        pairs = reversed(list(zip(designs, self.features.values(), strict=True)))
        return {design: features for design, features in pairs if design is not None}

    def ticket_of(self, design: int) -> int:
        """Return the ticket of a design's first result, by which stored state refers to it."""
        return self.tickets[self.results_of[design][0]]

    def constraints_of(self, result: int) -> dict[str, float]:
        """Return the constraint values of one result."""
        return {name: at[result] for name, at in self.constraints.items() if result in at}

    def violation(self, design: int, also: Sequence[int] = ()) -> float:
        """Return the total excess of the mean constraints, over a design's results and `also`."""
        total = 0.0
        for at in self.constraints.values():
            values = [at[result] for result in (*self.results_of[design], *also) if result in at]
            total += max(0.0, sum(values) / max(len(values), 1))
        return total

    def points(self, space: Space) -> Floats:
        """Return the designs in the unit cube. Only new designs are encoded."""
        known = np.empty((0, len(space)))
        if self._encoded is not None and self._encoded[0] is space:
            known = self._encoded[1]
        if len(known) < len(self.designs):
            known = np.concatenate([known, space.encode(self.designs[len(known) :])])
        self._encoded = space, known
        return known
