"""`TSOCBASampler`."""

import inspect
import math
import time
import warnings
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_budget._checks import check_between, check_choice, check_count, check_optional_count
from optuna_budget.samplers._base import Planner, PlanningSampler, trial_key
from optuna_budget.samplers._guided_planner import GuidedOptions, GuidedPlanner
from optuna_budget.samplers._published_planner import PublishedOptions, PublishedPlanner
from optuna_budget.samplers._spending import stop_if_spent
from optuna_budget.samplers._tabu_planner import TabuOptions
from optuna_budget.search.cheap.guides import Source
from optuna_budget.search.neighbours import Neighbourhood
from optuna_budget.search.tabu import RULES, TabuRule
from optuna_budget.space.dimensions import Params
from optuna_budget.space.listed import MOST_LISTED
from optuna_budget.space.rules import Rule, parse_rules
from optuna_budget.study.history import History
from optuna_budget.study.optuna_api import ConstraintsFunc
from optuna_budget.study.statement import Statement
from optuna_budget.tables.table import candidates_of


class TSOCBASampler(PlanningSampler):
    """Finds the best design of a noisy or costly objective. Use it in place of `TPESampler`.

    A design is one set of parameter values. In the default, guided form, a model of the objective
    decides whether each trial tries a new design or repeats one. Read the study with `recommend`.
    `guided=False` is the published form: the tabu search with TS-OCBA of Yu, Lahrichi and Matta
    (2022), "the paper" below. It has no model and needs thousands of trials.

    Example:
        >>> import optuna
        >>> from optuna_budget import TSOCBASampler, recommend
        >>> study = optuna.create_study(sampler=TSOCBASampler(seed=0))
        >>> study.optimize(lambda trial: trial.suggest_int("x", -9, 9) ** 2, n_trials=30)
        >>> recommend(study).params
        {'x': 0}

    Args:
        seed: Makes the trials reproducible. Parallel workers may share one.
        budget: The study's expected number of trials. The last 6% then repeat the best designs.
            The search resumes if the study runs longer. For the guided form.
        cost_budget: The total that the study's trials may cost: in seconds, or in the units of
            `set_cost`. The search then prefers cheap trials, most of all early on, and stops the
            study when the total is spent. For the guided form.
        rules: Linear rules that every planned trial keeps, such as "a + b + c == 100" or
            "a <= 3 * b". They are stored with the study, and `[]` removes them. A study's first
            trial may break them, since no range is known yet. For the guided form.
        candidates: The only designs that may run, as any table that `OCBASampler` takes, with up
            to 200,000 rows. A numeric column with one value for each choice of a parameter, such
            as a ligand's size, informs the model. For the guided form.
        start: The first design. The published form otherwise starts from the best trial so far.
        neighbourhood: Maps a design to its neighbours, all as dicts. The search only visits
            designs reachable from `start`, so this can enforce hard constraints. Several functions
            take turns, one per iteration.
        tabu_rule: `tabu_rule(current, neighbour, moves)` says whether the neighbour is tabu,
            given the tabu list as `(from, to)` pairs, oldest first. By default, a return to a
            design that one of those moves left is tabu.
        tabu_tenure: The number of moves in the tabu list.
        allocation: How neighbours share the trials: "ts-ocba", or the baselines "ocba" and "equal".
        guided: Whether a model screens the neighbours.
        n_startup_trials: The guided form's space-filling trials; by default 10 to 20.
        trials_per_iteration: Trials between moves (the paper's n). By default the guided form grows
            it from 5, and the published form takes twice the iteration's initial replications.
        n_initial_replications: Trials of each neighbour before any is favoured (the paper's n0).
            For the published form.
        step: Trials between updates of the allocation (the paper's delta). For the published form.
        n_recent_excluded: Designs visited in this many recent iterations are left out of the
            neighbourhood. For the published form.
        deterministic_objective: Set it if the objective has no noise. Values are then taken as
            exact, no design is repeated, and the study stops once every design has been tried.
            For the guided form.
        constraints_func: As on Optuna's samplers: maps a finished trial to its constraint values.
            A value of at most 0 is feasible. Constraints are judged on their means.
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        budget: int | None = None,
        cost_budget: float | None = None,
        rules: Sequence[str] | None = None,
        candidates: Any = None,
        start: Mapping[str, Any] | None = None,
        neighbourhood: Neighbourhood | Sequence[Neighbourhood] | None = None,
        tabu_rule: TabuRule[Params] | None = None,
        tabu_tenure: int = 5,
        allocation: str = "ts-ocba",
        guided: bool = True,
        n_startup_trials: int | None = None,
        trials_per_iteration: int | None = None,
        n_initial_replications: int = 5,
        step: int = 1,
        n_recent_excluded: int = 0,
        deterministic_objective: bool = False,
        constraints_func: ConstraintsFunc | None = None,
    ) -> None:
        super().__init__(locals())
        neighbourhoods = [neighbourhood] if callable(neighbourhood) else list(neighbourhood or ())
        if not all(map(callable, neighbourhoods)):
            raise TypeError("neighbourhood must be a function from a dict to a list of dicts.")
        if tabu_rule is not None and not callable(tabu_rule):
            raise TypeError("tabu_rule must be a function of (current, neighbour, moves).")
        if start is not None and not hasattr(start, "keys"):
            raise TypeError(f"start must be a dict of parameters, got {start!r}.")
        self._arguments["neighbourhood"] = neighbourhoods
        self._arguments["start"] = start = None if start is None else dict(start)
        if deterministic_objective and not guided:
            raise ValueError(
                "The published search spends its trials on replications, which an objective "
                "without noise does not need. Leave guided=True with deterministic_objective=True."
            )
        for name in ("cost_budget", "rules", "candidates"):
            if self._arguments[name] is not None and not guided:
                raise ValueError(f"{name} needs the model of the guided search. Leave guided=True.")
        if candidates is not None and neighbourhoods:
            raise ValueError("candidates and neighbourhood both say what may run. Pass only one.")
        self._rules = None if rules is None else parse_rules(rules, "rules")
        table = None if candidates is None else candidates_of(candidates, MOST_LISTED)
        self._arguments["candidates"] = table and table.source
        self._method, self._several_objectives = "guided" if guided else "tabu", guided
        self._options = TabuOptions(
            start=start,
            neighbourhoods=neighbourhoods,
            tabu_rule=tabu_rule,
            tenure=check_count("tabu_tenure", tabu_tenure, 0),
            allocation=check_choice("allocation", allocation, RULES),
            per_iteration=check_optional_count("trials_per_iteration", trials_per_iteration),
        )
        if cost_budget is not None:
            cost_budget = check_between("cost_budget", cost_budget, 0, math.inf)
        self._guided = GuidedOptions(
            budget=check_optional_count("budget", budget),
            cost_budget=cost_budget,
            n_startup=check_optional_count("n_startup_trials", n_startup_trials, 0),
            deterministic=bool(deterministic_objective),
            candidates=table,
        )
        self._published = PublishedOptions(
            n_initial=check_count("n_initial_replications", n_initial_replications),
            step=check_count("step", step),
            n_recent=check_count("n_recent_excluded", n_recent_excluded, 0),
        )
        self._began: dict[Hashable, float] = {}  # By running trial.
        self._warn_of_idle_arguments(guided)

    def _warn_of_idle_arguments(self, guided: bool) -> None:
        """Name each argument of the other form that is not at its default."""
        idle = ["budget", "n_startup_trials"]
        if guided:
            idle = ["n_initial_replications", "step", "n_recent_excluded"]
        defaults = inspect.signature(TSOCBASampler).parameters
        for name in idle:
            if self._arguments[name] != defaults[name].default:
                warnings.warn(
                    f"{name} does nothing with guided={guided}. Leave it out, or pass "
                    f"guided={not guided}.",
                    stacklevel=3,
                )

    @property
    def _name(self) -> str:
        return f"{super()._name} with guided={self._method == 'guided'}"

    def _rules_beside(self, stored: Statement) -> Sequence[Rule]:
        """Return the rules in force: the stored ones, unless this sampler was given others."""
        if self._rules is None or [r.text for r in stored.rules] == [r.text for r in self._rules]:
            return stored.rules
        return self._rules

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        """Store the rules with the study. Under a cost budget, start timing the trial."""
        super().before_trial(study, trial)
        if self._rules is not None:
            stored = Statement.of(study)
            if (rules := self._rules_beside(stored)) is not stored.rules:
                replace(stored, rules=rules).store(study)
        if self._guided.cost_budget is not None:
            self._began[trial_key(study, trial)] = time.monotonic()

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Stop the study if its costs are spent, or if it has no noise and no untried design."""
        super().after_trial(study, trial, state, values)
        if (total := self._guided.cost_budget) is not None:
            with self._lock:
                began = self._began.pop(trial_key(study, trial), None)
                stop_if_spent(study, trial, state, self._read(study).planner.history, total, began)
        if self._guided.deterministic:
            with self._lock, suppress(RuntimeError):  # Outside `optimize` there is nothing to stop.
                if self._guided_planner(study).is_used_up(trial, state):
                    study.stop()

    def _follow(self, study: Study, guides: Source | None) -> None:
        """Let guides inform the search of a study. It is how `BAQMSampler` hands over."""
        with self._lock:
            self._guided_planner(study).use(guides)

    def _guided_planner(self, study: Study) -> GuidedPlanner:
        planner = self._read(study).planner
        assert isinstance(planner, GuidedPlanner)
        return planner

    def _make_planner(self, history: History, entropy: int) -> Planner:
        if self._method == "guided":
            return GuidedPlanner(history, entropy, self._options, self._guided)
        return PublishedPlanner(history, entropy, self._options, self._published)
