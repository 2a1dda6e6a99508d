"""`LookaheadPartitionSampler`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget._checks import (
    check_between,
    check_choice,
    check_count,
    check_optional_count,
)
from optuna_budget.samplers._base import Planner
from optuna_budget.samplers._stages import PartitionSampler, StagePlanner
from optuna_budget.search.lookahead.leaders import Leaders
from optuna_budget.search.lookahead.stages import RULES, Lookahead, LookaheadSettings, Progress
from optuna_budget.space.boxes import Box, worst_for_missing
from optuna_budget.study.history import History
from optuna_budget.study.notes import Note
from optuna_budget.study.optuna_api import ConstraintsFunc


class LookaheadPartitionSampler(PartitionSampler):
    """Finds a good range for each parameter within a set budget. Read them with `best_region`.

    It fixes one parameter after another to the interval most likely to hold the optimum.
    It looks ahead to choose which parameter comes next, and when to leave it. That takes the
    start-up and a third of the remaining budget. The other trials are drawn near the best results,
    even outside the chosen intervals, and `best_region` follows those results. Past `budget` it
    draws from that region, half of the time near the best results.

    A range is the interval that holds the best trial, moved just enough to hold the best results
    with a margin. It is wider where those disagree: the parameter matters less than the noise, two
    optima compete, or the search has only begun.

    "The paper" below is Linz, Huang and Zabinsky (2015).

    Example:
        >>> import optuna
        >>> from optuna_budget import LookaheadPartitionSampler
        >>> sampler = LookaheadPartitionSampler(budget=60, seed=0)
        >>> study = optuna.create_study(sampler=sampler)
        >>> study.optimize(lambda trial: abs(trial.suggest_int("x", 0, 80) - 40), n_trials=60)
        >>> sampler.best_region(study).ranges
        {'x': (27, 53)}

    Args:
        budget: The trials in which to settle on a region, start-up included.
        seed: Makes the trials reproducible.
        n_parts: The number of intervals that each parameter is cut into (the paper's M).
        n_startup_trials: Space-filling trials (the paper's N0); by default a third of the budget.
        step: Trials between decisions (the paper's delta); by default a thirtieth of the budget.
        rule: "apcs0" or "apcs1", the paper's two approximate probabilities of correct selection.
            Its baseline, "fixed", takes the parameters in name order and gives each equal trials.
        even_share: The share of the draws that is spread evenly over the intervals, since a small
            sample can hide a narrow optimum. The paper's is 0.
        constraints_func: As on Optuna's samplers: maps a finished trial to its constraint values.
            A value of at most 0 is feasible.
    """

    _method = "lookahead"

    def __init__(
        self,
        *,
        budget: int = 300,
        seed: int | None = None,
        n_parts: int = 3,
        n_startup_trials: int | None = None,
        step: int | None = None,
        rule: str = "apcs0",
        even_share: float = 0.3,
        constraints_func: ConstraintsFunc | None = None,
    ) -> None:
        super().__init__(locals())
        self._settings = LookaheadSettings(
            check_count("budget", budget),
            check_count("n_parts", n_parts, 2),
            check_optional_count("n_startup_trials", n_startup_trials) or max(2, budget // 3),
            check_optional_count("step", step) or max(n_parts, budget // 30),
            check_choice("rule", rule, RULES),
            check_between("even_share", even_share, 0, 1) if even_share else 0.0,
        )
        if self._settings.n_initial > max(budget, 2):
            raise ValueError(f"n_startup_trials must be within budget={budget}. Raise the budget.")

    def _make_planner(self, history: History, entropy: int) -> Planner:
        return _LookaheadPlanner(history, entropy, self._settings)


class _LookaheadPlanner(StagePlanner):
    """Plans the lookahead search. Each stage's note stores all the progress so far.

    While parameters are being fixed, a box's path is its interval's number on the current axis.
    Then "near" is the box around the best results, and "across i" is that box with all of axis i.
    Past the budget, "0" is the best region, and "inner" is its part near the best results.
    """

    def __init__(self, history: History, entropy: int, settings: LookaheadSettings) -> None:
        super().__init__(history, entropy)
        self._settings = settings
        self._stage: Note = {
            "chosen": [],
            "axis": None,
            "spent_before": 0,
            "n_parts": settings.n_parts,
        }

    def _n_startup(self) -> int:
        return self._settings.n_initial

    def _finite_results(self) -> tuple[Floats, Floats]:
        points, losses = self._results(self.history.tracker.space)
        finite = losses[np.isfinite(losses)]
        return points, worst_for_missing(losses, finite.max() if len(finite) else 0.0)

    def _search(self, points: Floats, losses: Floats) -> Lookahead:
        budget, first = self._settings.budget, self._settings.n_initial
        settings = replace(self._settings, budget=first + (budget - first) // 3)
        return Lookahead(self.history.tracker.space, settings, points, losses)

    def _progress(self, stage: Note) -> Progress:
        names = self.history.tracker.space.names
        if stage["n_parts"] != self._settings.n_parts:
            raise ValueError(
                f"This study was run with n_parts={stage['n_parts']}, and its chosen intervals "
                "mean nothing under another. Pass that n_parts, or start a new study."
            )
        return Progress(
            tuple((names.index(name), part) for name, part in stage["chosen"] if name in names),
            names.index(stage["axis"]) if stage["axis"] in names else None,
            stage["spent_before"],
        )

    def _open_stage(self, number: int) -> Note:
        space, results = self.history.tracker.space, self._finite_results()
        progress, _, counts = self._search(*results).next_stage(self._progress(self._stage), number)
        draws = {str(part): count for part, count in enumerate(counts.tolist())}
        if progress.axis is None:
            intervals = Leaders(space, *results).intervals(self._settings.n_parts)
            progress = Progress(tuple((axis, intervals[axis]) for axis, _ in progress.chosen))
            draws = self._closing_draws(number)
        return {
            "chosen": [[space.names[axis], part] for axis, part in progress.chosen],
            "axis": None if progress.axis is None else space.names[progress.axis],
            "spent_before": progress.spent_before,
            "n_parts": self._settings.n_parts,
            "draws": {path: count for path, count in draws.items() if count},
        }

    def _closing_draws(self, number: int) -> dict[str, int]:
        """Return a stage's number of draws per box, once every parameter is fixed."""
        step, left = self._settings.step, self._settings.budget - number
        if left <= 0:
            return {"0": (step + 1) // 2, "inner": step // 2}
        step = min(step, left)
        across = round(step * self._settings.even_share)
        axis = self._iteration % len(self.history.tracker.space)
        return {"near": step - across, f"across {axis}": across}

    def _enter_stage(self, stage: Note) -> None:
        self._stage = stage

    def _box(self, path: str, stage: Note | None) -> Box:
        space, progress = self.history.tracker.space, self._progress(stage or self._stage)
        if path.isdigit() and progress.axis is not None:
            return self._part([*progress.chosen, (progress.axis, int(path))])
        leaders = Leaders(space, *self._finite_results())
        if path.isdigit():
            return self._region(leaders)
        near = leaders.near(self._region(leaders) if path == "inner" else Box.whole(space))
        free = np.array([path == f"across {axis}" for axis in range(len(space))])
        return Box(space, np.where(free, 0, near.low), np.where(free, 1, near.high))

    def _part(self, intervals: Iterable[tuple[int, int]]) -> Box:
        box = Box.whole(self.history.tracker.space)
        for axis, interval in intervals:
            box = box.part(axis, self._settings.n_parts, interval)
        return box

    def _region(self, leaders: Leaders) -> Box:
        return leaders.held_by(self._part(enumerate(leaders.intervals(self._settings.n_parts))))

    def choice(self) -> tuple[Box, Sequence[str], Floats, bool]:
        space, (points, losses) = self.history.tracker.space, self._finite_results()
        progress = self._search(points, losses).complete(self._progress(self._stage))
        box = self._region(Leaders(space, points, losses))
        inside = ((box.low - 1e-9 <= points) & (points <= box.high + 1e-9)).all(axis=1)
        order = [space.names[axis] for axis, _ in progress.chosen]
        return box, order, losses[inside], len(self.ledger) >= self._settings.budget
