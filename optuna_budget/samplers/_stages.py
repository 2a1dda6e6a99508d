"""What the two partition samplers share: stages of draws from boxes, and the region reported."""

import zlib
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna import Study

from optuna_budget._arrays import Floats
from optuna_budget.samplers._base import Plan, Planner, PlanningSampler
from optuna_budget.space.boxes import Box
from optuna_budget.space.dimensions import Params, Space
from optuna_budget.study.history import History, loss_sign
from optuna_budget.study.notes import Note


@dataclass(frozen=True)
class Region:
    """The part of the space that a partition sampler has chosen.

    Attributes:
        ranges: Each parameter's `(low, high)`, both included, or its list of choices.
        order: The parameters in the order that they were cut.
        n_trials: The finished trials inside.
        median: Their median value. A failed or infeasible trial counts as the worst seen.
        converged: Whether the method's stopping rule is met. If not, this is the best so far.
    """

    ranges: dict[str, Any]
    order: tuple[str, ...]
    n_trials: int
    median: float
    converged: bool


class StagePlanner(Planner):
    """Plans draws in stages. A stage's first trial stores the draws per box, keyed by its path."""

    def __init__(self, history: History, entropy: int) -> None:
        super().__init__(history, entropy)
        self._iteration = 0
        self._owed: Counter[str] = Counter()  # Draws left in this stage, by box path.

    @abstractmethod
    def _open_stage(self, number: int) -> Note:
        """Decide the next stage: its "draws", and what `_enter_stage` needs."""

    @abstractmethod
    def _enter_stage(self, stage: Note) -> None:
        """Adopt a stage."""

    @abstractmethod
    def _box(self, path: str, stage: Note | None) -> Box:
        """Return a box of the given stage, or of the current one."""

    @abstractmethod
    def _n_startup(self) -> int:
        """Return the number of space-filling trials before the first stage."""

    @abstractmethod
    def choice(self) -> tuple[Box, Sequence[str], Floats, bool]:
        """Return the chosen box, the parameters cut, its losses, and whether it is final."""

    def started(self, number: int, note: Note) -> None:
        """Enter the stage that the trial opened, unless another worker's came first."""
        if "stage" in note and note["iteration"] > self._iteration:
            self._iteration, self._owed = note["iteration"], Counter(note["stage"]["draws"])
            self._enter_stage(note["stage"])
        if note.get("iteration") == self._iteration:
            self._owed[note["box"]] -= 1

    def finished(self, number: int, note: Note | None, result: int) -> None:
        """Results are read from the ledger when a stage opens."""

    def plan(self, number: int, rng: np.random.Generator, held: Params) -> Plan:
        """Draw from the box with the most draws left. Open a new stage if none has any."""
        space = self.history.tracker.space
        if number < self._n_startup() or not space or not self.ledger.n_usable:
            return self.space_filling(number)
        note: Note = {"role": "draw", "iteration": self._iteration}
        owed = +self._owed
        if not owed:
            note |= {"iteration": self._iteration + 1, "stage": self._open_stage(number)}
            owed = Counter(note["stage"]["draws"])
        note["box"] = min(owed, key=lambda path: (-owed[path], path))
        return Plan(space.decode(self._box(note["box"], note.get("stage")).draw(1, rng)[0]), note)

    def _results(self, space: Space, first: int = 0) -> tuple[Floats, Floats]:
        """Return in-range points and losses from result `first` on. Infeasible losses are NaN."""
        ledger = self.ledger
        points = ledger.points(space)[ledger.design_ids[first:]]
        losses = np.array(ledger.losses[first:])
        for at in ledger.constraints.values():
            losses[[at.get(result, 0) > 0 for result in range(first, len(ledger))]] = np.nan
        # A parameter that a trial did not use could have had any value, so any will do.
        rows, axes = np.nonzero(np.isnan(points))
        points[rows, axes] = [
            zlib.crc32(f"{ledger.tickets[first + row]} {space.names[axis]}".encode()) / 2**32
            for row, axis in zip(rows.tolist(), axes.tolist(), strict=True)
        ]
        in_range = (np.abs(points - 0.5) <= 0.5 + 1e-9).all(axis=1)
        return points[in_range], losses[in_range]


class PartitionSampler(PlanningSampler):
    """A sampler that narrows the space down to one box."""

    def best_region(self, study: Study) -> Region:
        """Return the region chosen in a study that this kind of sampler has run."""
        box, order, losses, converged = self._choice(study)
        sign = loss_sign(study, "best_region")
        median = sign * float(np.median(losses)) if len(losses) else np.nan
        return Region(box.ranges(), tuple(order), len(losses), median, converged)

    def _choice(self, study: Study) -> tuple[Box, Sequence[str], Floats, bool]:
        # Read with a new sampler. No note records this read, so if it changed our own state, a
        # resumed study could not reproduce that.
        planner = self._rebuilt(self._arguments)._read(study).planner
        if not planner.ledger.n_usable or not planner.history.tracker.space:
            raise ValueError(
                "best_region needs a finished trial with a finite value and a parameter. "
                "Run study.optimize first."
            )
        assert isinstance(planner, StagePlanner)
        return planner.choice()
