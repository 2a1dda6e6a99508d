"""Runs a world under Optuna, and scores an answer."""

import copy
import math
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import optuna
from optuna import pruners

from benchmarks.cache import cached
from benchmarks.code import fingerprint
from benchmarks.methods.readers import Answer
from benchmarks.methods.samplers import PEERS, sampler
from benchmarks.worlds.load import Case, load, typical_cost
from benchmarks.worlds.world import Params

Outcome = dict[str, Any]
PRUNERS: dict[str, Callable[[], pruners.BasePruner]] = {
    "": pruners.NopPruner,
    "median": pruners.MedianPruner,
    "halving": pruners.SuccessiveHalvingPruner,
    "hyperband": lambda: pruners.HyperbandPruner(max_resource=10),
    "wilcoxon": pruners.WilcoxonPruner,
}
MOST_TRIALS = 30  # Per unit of a budget, however cheap they are.


def cost_of(case: Case, params: Params, seed: int) -> float:
    """Return what a run takes of the case's budget."""
    cost = load(case.family, case.task).cost
    return cost(params, seed) / _unit(*case[:2]) if cost and case.variant == "costs" else 1.0


def is_too_late(spent: float, cost: float, budget: float) -> bool:
    """Tell whether the last run, of this cost, lies more than half beyond the budget.

    Such a run is left out, so that on average every method's answer has cost the budget. The run
    that crosses a budget is mostly a costly one: with it, a budget of 10 would buy 14.
    """
    return cost < spent and spent - cost / 2 > budget


@cache
def _unit(family: str, task: str) -> float:
    code = fingerprint(f"benchmarks.worlds.{family}", typical_cost.__module__)
    return cached(typical_cost, family, task, code=code)


class Run:
    """A study of a case. It counts what has been spent, in whole runs or in typical costs."""

    def __init__(self, name: str, case: Case) -> None:
        self.world, self._case = load(case.family, case.task), case
        self.shares_seeds = self.world.shares_seeds and name not in PEERS
        self._is_priced = name == "priced"
        self.spent = self.seconds = 0.0  # The seconds leave the objective's out.
        self._last_cost = 0.0
        self._empty_study = partial(
            optuna.create_study,
            study_name=str(case.seed),  # Hyperband's brackets depend on it.
            sampler=sampler(name, self.world, case.seed, case.budgets[-1]),
            pruner=PRUNERS[case.pruner](),
            directions=["minimize"] * np.atleast_2d(self.world.optimum).shape[1],
        )
        self.study = self._empty_study()

    def spend(self, budget: int, callbacks: Sequence[Any] = ()) -> None:
        """Run trials until the budget is spent, or a callback stops the study."""

        def stop(study: optuna.Study, _: object) -> None:
            if self.spent > budget - 0.01 and not self._is_priced:  # That one stops by itself.
                study.stop()

        start = time.process_time()
        if self.spent <= budget - 0.01:
            self.study.optimize(self.objective, MOST_TRIALS * budget, callbacks=[stop, *callbacks])
        self.seconds += time.process_time() - start

    def paid_for(self, budget: int) -> "Run":
        """Return the run, without its last trial if that `is_too_late`.

        `spent` still counts that trial, since it shows how near the budget the run really ended.
        """
        if not is_too_late(self.spent, self._last_cost, budget):
            return self
        shorter = copy.copy(self)
        shorter.study = self._empty_study()
        shorter.study.add_trials(self.study.trials[:-1])
        return shorter

    def objective(self, trial: optuna.Trial) -> Any:
        """Run one trial, and note its seed."""
        params, stream = self.world.suggest(trial), trial.number
        if self.shares_seeds:
            from optuna_budget import replication_seed

            stream = replication_seed(trial)
        seed = int(np.random.default_rng([self._case.seed, stream]).integers(2**31 - 3))
        trial.set_user_attr("seed", seed)
        start = time.process_time()
        try:
            if self.world.constraint:
                trial.set_constraint("limit", self.world.constraint(params, seed))
            if self._case.pruner:
                return self._stepwise(trial, params, seed)
            self._last_cost = cost = cost_of(self._case, params, seed)
            self.spent += cost
            if self._is_priced:
                from optuna_budget import set_cost

                set_cost(trial, cost)
            return np.asarray(self.world.run(params, seed)).tolist()
        finally:
            self.seconds -= time.process_time() - start

    def _stepwise(self, trial: optuna.Trial, params: Params, seed: int) -> float:
        """Report a curve; or instances in a random order, as Optuna's manual does for Wilcoxon."""
        by_instance, seen = self._case.pruner == "wilcoxon", []
        source = self.world.instances if by_instance else self.world.curve
        assert source is not None
        reports = source(params, seed)
        steps = np.arange(len(reports))
        for step in np.random.default_rng(seed).permutation(steps) if by_instance else steps:
            self.spent += 1 / len(reports)
            seen.append(float(reports[step]))
            self._last_cost = len(seen) / len(reports)
            trial.report(seen[-1], int(step) + 1)
            if len(seen) < len(reports) and trial.should_prune():
                if not by_instance:
                    raise optuna.TrialPruned
                break
        return float(np.mean(seen)) if by_instance else self.world.run(params, seed)

    def outcome(self, answer: Answer, seconds: float) -> Outcome:
        """Return an answer beside the truth."""
        world, params = self.world, answer.params
        trials = self.study.get_trials(deepcopy=False)
        runs = [(t.params, t.user_attrs["seed"]) for t in trials if t.user_attrs]
        return {
            "loss": world.score(params, runs),
            "truth": world.truth(params),
            "feasible": world.constraint(params, None) <= 0 if world.constraint else math.nan,
            "seconds": seconds,
            "spent": self.spent,
            "n_trials": len(trials),
        } | answer._asdict()
