"""`QuantilePartitionSampler`."""

from collections.abc import Sequence

from optuna_budget._arrays import Floats
from optuna_budget._checks import (
    check_between,
    check_choice,
    check_count,
    check_optional_count,
)
from optuna_budget.samplers._base import Planner
from optuna_budget.samplers._stages import PartitionSampler, StagePlanner
from optuna_budget.search.quantile_partitions import (
    ALLOCATIONS,
    CRITERIA,
    QuantilePartitions,
    QuantileSettings,
)
from optuna_budget.space.boxes import Box, worst_for_missing
from optuna_budget.space.dimensions import Space
from optuna_budget.study.history import History
from optuna_budget.study.notes import Note
from optuna_budget.study.optuna_api import ConstraintsFunc


class QuantilePartitionSampler(PartitionSampler):
    """Finds which ranges of the parameters are good. Read them with `best_region`.

    It keeps splitting the region with the best quantile of values, and backtracks when another
    region overtakes it. "The paper" below is Linz, Huang and Zabinsky (2016).
    Once the best region cannot be split, it draws from that region for as long as it stays best.

    Example:
        >>> import optuna
        >>> from optuna_budget import QuantilePartitionSampler
        >>> sampler = QuantilePartitionSampler(seed=0, max_depth=3)
        >>> study = optuna.create_study(sampler=sampler)
        >>> study.optimize(lambda trial: abs(trial.suggest_int("x", 0, 80) - 31), n_trials=120)
        >>> sampler.best_region(study).ranges
        {'x': (30, 32)}

    Args:
        seed: Makes the trials reproducible.
        quantile: The quantile that ranks the smallest regions (the paper's delta). A larger
            region is ranked by a lower one, in inverse proportion to its volume.
        n_parts: The number of parts that a region is split into (the paper's M).
        trials_per_iteration: Trials shared among the regions in each iteration (the paper's T).
        min_iterations: Fewest iterations before the search counts as converged (the paper's K).
        max_depth: A region split this often is final. By default 4 per parameter.
        criterion: What ranks regions: "quantile", or the paper's baselines "mean" and "minimum".
        allocation: How the regions share the trials: "ocba", or the paper's baseline "equal".
        constraints_func: As on Optuna's samplers: maps a finished trial to its constraint values.
            A value of at most 0 is feasible.
    """

    _method = "quantile"

    def __init__(
        self,
        *,
        seed: int | None = None,
        quantile: float = 0.05,
        n_parts: int = 3,
        trials_per_iteration: int = 30,
        min_iterations: int = 6,
        max_depth: int | None = None,
        criterion: str = "quantile",
        allocation: str = "ocba",
        constraints_func: ConstraintsFunc | None = None,
    ) -> None:
        super().__init__(locals())
        self._settings = QuantileSettings(
            check_between("quantile", quantile, 0, 1),
            check_count("n_parts", n_parts, 2),
            check_count("trials_per_iteration", trials_per_iteration, 2),
            check_count("min_iterations", min_iterations, 0),
            check_optional_count("max_depth", max_depth),
            check_choice("criterion", criterion, CRITERIA),
            check_choice("allocation", allocation, ALLOCATIONS),
        )

    def _make_planner(self, history: History, entropy: int) -> Planner:
        return _QuantilePlanner(history, entropy, self._settings)


class _QuantilePlanner(StagePlanner):
    def __init__(self, history: History, entropy: int, settings: QuantileSettings) -> None:
        super().__init__(history, entropy)
        self._settings = settings
        self._splits: list[tuple[str, str, int]] = []  # A region's path, a parameter, the parts.
        self._space: Space | None = None

    def _n_startup(self) -> int:
        return self._settings.per_iteration

    def _current(self, with_results: bool = True) -> QuantilePartitions:
        """Return the search, with every split made and every result assigned to its region."""
        space = self.history.tracker.space
        if space is not self._space:
            self._space, self._search = space, QuantilePartitions(space, self._settings)
            self._n_splits = self._n_results = 0
        for path, name, n_parts in self._splits[self._n_splits :]:
            if name in space.names:
                self._search.tree.split(path, space.names.index(name), n_parts)
        self._n_splits = len(self._splits)
        if with_results and self._n_results < len(self.ledger):
            self._search.tree.add(*self._results(space, self._n_results))
            self._n_results = len(self.ledger)
        return self._search

    def _open_stage(self, number: int) -> Note:
        search = self._current()
        best, _ = search.most_promising()
        if search.is_done(self._iteration, best):
            return {"best": best, "draws": {best: self._settings.per_iteration}}
        stage: Note = {"best": best}
        if (axis := search.branching_axis(best)) is not None:
            stage["split"] = [best, self.history.tracker.space.names[axis], self._settings.n_parts]
            self._enter_stage(stage)
        return stage | {"draws": self._current().allocate()}

    def _enter_stage(self, stage: Note) -> None:
        if "split" in stage and tuple(stage["split"]) not in self._splits[-1:]:
            self._splits.append(tuple(stage["split"]))

    def _box(self, path: str, stage: Note | None) -> Box:
        return self._current(with_results=False).tree.box(path)

    def choice(self) -> tuple[Box, Sequence[str], Floats, bool]:
        search = self._current()
        best, _ = search.most_promising()
        region = search.tree.regions[best]
        losses = worst_for_missing(region.losses, search.tree.worst)
        return (
            region.box,
            search.tree.cut_names(best),
            losses,
            search.is_done(self._iteration, best),
        )
