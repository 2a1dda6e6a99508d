"""`BAQMSampler`."""

from collections.abc import Sequence
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, GridSampler, TPESampler
from optuna.trial import FrozenTrial, TrialState

from optuna_budget._checks import check_count
from optuna_budget.samplers._allowed import Allowed
from optuna_budget.samplers._baqm_planner import BAQMPlanner
from optuna_budget.samplers._base import Planner, PlanningSampler, derive_seed
from optuna_budget.samplers._guided_planner import GuidedOptions
from optuna_budget.samplers._tsocba import TSOCBASampler
from optuna_budget.search.baqm.groups import Grouping
from optuna_budget.search.baqm.labels import follows_a_model
from optuna_budget.search.cheap.guides import Guides, Source
from optuna_budget.search.neighbours import Neighbourhood
from optuna_budget.space.dimensions import Params, Space
from optuna_budget.study.guide_studies import GuideStudies
from optuna_budget.study.history import History, loss_sign
from optuna_budget.study.notes import inherited_note
from optuna_budget.study.optuna_api import ConstraintsFunc, tpe_constraints, wrapped_sampler
from optuna_budget.tables.table import candidates_of

_START = 20  # Default number of trials before the next sampler takes over.
_SHORT_START = 5  # Replaces `_START` when the next sampler goes on using the cheap features.


class BAQMSampler(PlanningSampler):
    """Starts a search from a cheaper or earlier study, a cheap model, or a list of candidates.

    `BAQMSampler(low_fidelity=study)` needs nothing else. It first tries that study's best designs,
    and then searches with its model as a guide, for as long as the real trials bear it out.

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
        low_fidelity: A study of a cheaper form of the objective, or an earlier one; or a list of up
            to eight. Its direction, units and ranges may differ. It is only read.
        n_startup_trials: Trials before `sampler` takes over (the paper's N), counting those that
            the study already has. By default 20. It is 5 if `sampler` is a guided `TSOCBASampler`
            and there is a guide, or the candidates are grouped by labels or `LowFidelityKMeans`.
        alpha: The quantile by which groups are compared, between 0 and 0.5. A low one favours
            groups whose values vary, a high one groups with a good mean.
        candidates: A table or a list of dicts, drawn from without repeats.
        groups: A count; one label per candidate; a scikit-learn clusterer or a pipeline ending
            in one; or one function per group that maps a NumPy generator to a design.
        sampler: The Optuna sampler that takes over. By default `TSOCBASampler` with a guide, and
            TPE without.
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
        low_fidelity: Study | Sequence[Study] | None = None,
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
        self._guides = None if low_fidelity is None else GuideStudies(low_fidelity)
        self._arguments["low_fidelity"] = None  # `__getstate__` stores copies.
        if self._guides and sampler is None:
            sampler = TSOCBASampler(seed=seed)
        self._informs = isinstance(sampler, TSOCBASampler) and sampler._method == "guided"
        if n_startup_trials is None:
            are_labels = hasattr(groups, "__len__") and not hasattr(groups, "fit")
            has_features = candidates is not None and (are_labels or follows_a_model(groups))
            has_features |= self._guides is not None
            n_startup_trials = _SHORT_START if self._informs and has_features else _START
        self._n_startup = check_count("n_startup_trials", n_startup_trials, 0)
        table = None if candidates is None else candidates_of(candidates)
        self._grouping = Grouping(
            self._n_startup, alpha, table, groups, n_initial_draws, step, n_initial_groups
        )
        self._arguments["candidates"] = table and table.source
        if isinstance(self._grouping.groups, list):  # The labels as they are now, in row order.
            self._arguments["groups"] = self._grouping.groups
        if sampler is not None and not isinstance(sampler, BaseSampler):
            raise TypeError(f"sampler must be an Optuna sampler object, got {sampler!r}.")
        self._sampler = sampler
        self._default_samplers: dict[int, BaseSampler] = {}

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        guides = self._guides and self._guides.copies()
        return state | {"arguments": state["arguments"] | {"low_fidelity": guides}}

    def _make_planner(self, history: History, entropy: int) -> Planner:
        searcher = searcher_of(self)
        own = searcher._guided if isinstance(searcher, TSOCBASampler) else GuidedOptions()
        planner = BAQMPlanner(history, entropy, self._grouping, self._guides, own.cost_budget)
        planner.allowed = Allowed(history, own.candidates)
        return planner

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
            assert isinstance(cache.planner, BAQMPlanner)
            return trial.number not in cache.plans and cache.planner.is_done(trial.number)

    def _guides_for(self, study: Study) -> Source | None:
        """Return what gives the successor its guides, if it can use any."""
        if not self._informs or not (self._guides or self._grouping.table is not None):
            return None

        def guides(space: Space) -> Guides | None:
            with self._lock:
                planner = self._read(study).planner
                assert isinstance(planner, BAQMPlanner)
                return planner.guides(space)

        return guides

    def _passes_hooks(self, study: Study, trial: FrozenTrial) -> bool:
        # `GridSampler` marks a point as visited in its hooks, so call them only for its own trials.
        return not isinstance(self._sampler, GridSampler) or self._hands_over(study, trial, True)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return the space of whichever sampler has the trial."""
        if self._hands_over(study, trial, look_again=True):
            if self._informs and isinstance(self._sampler, TSOCBASampler):
                self._sampler._follow(study, self._guides_for(study))
            return self._successor(trial).infer_relative_search_space(study, trial)
        return super().infer_relative_search_space(study, trial)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> Params:
        """Draw from a group, or ask the successor."""
        if self._guides:
            self._guides.check_apart(study)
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
        try:
            if self._passes_hooks(study, trial):
                self._successor(trial).after_trial(study, trial, state, values)
        finally:  # The trial is kept, so its constraints must be stored.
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


def guided_sampler_of(study: Study) -> TSOCBASampler:
    """Return the `TSOCBASampler` that searches a study, or else one with the defaults."""
    searcher = searcher_of(study.sampler)
    return searcher if isinstance(searcher, TSOCBASampler) else TSOCBASampler()


def guides_of(study: Study) -> Source | None:
    """Return the guides that the study's sampler gives its search, if any."""
    sampler = wrapped_sampler(study.sampler)
    if isinstance(sampler, BAQMSampler) and study.get_trials(deepcopy=False):
        return sampler._guides_for(study)
    return None


def neighbourhoods_of(sampler: BaseSampler) -> Sequence[Neighbourhood]:
    """Return the user's neighbourhoods, which bound the designs that a search may reach."""
    searcher = searcher_of(sampler)
    return searcher._options.neighbourhoods if isinstance(searcher, TSOCBASampler) else ()
