"""The first step of every answer: a study's trials, and the designs that the question is about."""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial

from optuna_budget._arrays import Floats
from optuna_budget._checks import check_between
from optuna_budget._streams import stream
from optuna_budget.answers.decision import UNNAMED
from optuna_budget.explanation.whole_space import model_to_explain
from optuna_budget.samplers._baqm import guided_sampler_of
from optuna_budget.selection.basis import judge_study
from optuna_budget.selection.judge import Judge, Terms
from optuna_budget.space.designs import Designs
from optuna_budget.space.dimensions import Params, Space, agree, freeze, has_values
from optuna_budget.space.listed import Listed
from optuna_budget.space.rules import broken
from optuna_budget.study.encoding import distribution_of
from optuna_budget.study.history import History, loss_sign, loss_signs
from optuna_budget.study.optuna_api import all_trials, prunes_by_instance
from optuna_budget.study.statement import Statement

_MOST_EXPLAINED = 4000  # Candidates over which a study is explained.
Baseline = Mapping[str, Any] | int


class Reading:
    """A study as it stands now, or as it stood after its first trials."""

    def __init__(
        self,
        study: Study,
        user: str,
        *,
        several: bool = False,
        confidence: float = 0.95,
        exact: bool = False,
        fixed: Mapping[str, Any] | None = None,
        trials: Sequence[FrozenTrial] | None = None,
    ) -> None:
        """Read the study, or only `trials`. `user` names the calling public function in errors.

        With `several`, accept any number of objectives. `exact` declares that there is no noise.
        """
        self.confidence = check_between("confidence", confidence, 0, 1)
        if fixed is not None and not isinstance(fixed, Mapping):
            raise TypeError(f"fixed must be a dict of parameter values, got {fixed!r}.")
        self.signs = loss_signs(study) if several else [loss_sign(study, user)]
        self.study, self.fixed, self._user, self._exact = study, dict(fixed or {}), user, exact
        self.is_sheet = False  # Whether the reader has a table and the command, and no Python.
        self.held: Params = {}  # Like `fixed`, but a design need not use these parameters.
        self.history = History(*self.signs)
        self.ledgers, self.ledger = self.history.ledgers, self.history.ledger
        self.ledger.by_instance = prunes_by_instance(study)
        self.statement = Statement.of(study)
        self.sampler = guided_sampler_of(study)
        self.ledger.rules = self.sampler._rules_beside(self.statement)
        if self.sampler._guided.candidates:
            self.ledger.listed = cache(self._listed_points)
        self.history.tracker.introduce({d.name: distribution_of(d) for d in self.statement.ranges})
        self.update(trials)

    def update(self, trials: Sequence[FrozenTrial] | None = None) -> None:
        """Take in the trials that are new."""
        self.trials = all_trials(self.study) if trials is None else trials
        self.history.read_all(self.trials)
        self.history.declare_exact(self._exact or self.ledger.exact)
        self.space, self.ranges = self.history.tracker.space, self.history.tracker.ranges_today()
        # Only the guided search sees to it that its best designs meet all the folds.
        n_folds = self.ledger.n_folds * (self.history.is_guided and len(self.signs) == 1)
        complete = np.flatnonzero(self.ledger.n_met() >= n_folds).tolist() if n_folds else []
        self.terms = Terms(self.ranges, self.confidence, complete)
        self.model = cache(partial(model_to_explain, self.ledgers, self.space))  # Given a judge.
        for cached in ("designs", "never_varied"):
            vars(self).pop(cached, None)

    def _listed_points(self, space: Space) -> Floats:
        """Return a sample of the sampler's candidates within the ranges, and the tried designs."""
        assert self.sampler._guided.candidates is not None
        designs = Designs(self.sampler._guided.candidates, self.history.tracker.dimensions)
        points, tried = Listed(designs, self.ledger.rules, False).points, self.ledger.points(space)
        is_inside = (np.abs(points - 0.5) <= 0.5 + 1e-9) | (
            np.isnan(points) & np.isnan(tried).any(0)
        )
        sample = stream(0).permutation(points[is_inside.all(axis=1)])[:_MOST_EXPLAINED]
        return np.vstack([sample, tried[self.designs]])

    @property
    def names(self) -> list[str]:
        """The objectives' names."""
        numbered = [f"objective {place}" for place in range(len(self.signs))]
        stated = self.study.metric_names or list(self.statement.names)
        return stated or (numbered if len(numbered) > 1 else [UNNAMED])

    @cached_property
    def designs(self) -> list[int]:
        """The designs that may be the answer. Raises if there is none."""
        ledger, wanted = self.ledger, self.held | self.fixed
        if not ledger.n_usable:
            value = "a finite value" if len(self.ledgers) == 1 else "values that are all finite"
            raise ValueError(
                f"{self._user} needs a finished trial with {value}, but the study has none "
                f"({len(ledger)} failed, were pruned or were infinite). Run study.optimize."
            )
        finished = set.intersection(*(set(each.finished_designs()) for each in self.ledgers))
        designs = list(filter(self.allows, sorted(finished)))
        if not designs and not wanted:
            kept = "".join(f", and keeps {rule.text!r}" for rule in ledger.rules)
            raise ValueError(f"No design so far has all of its results{kept}. Run some more.")
        if not designs:
            unknown = sorted(self.fixed.keys() - {d.name for d in self.ranges}, key=str)
            fix = f"Run some first: study.enqueue_trial({wanted}), then study.optimize."
            if unknown:
                fix = f"The study has no parameter {unknown[0]!r}, only {self.space.names}."
            raise ValueError(f"No trial with {wanted} has finished with a value. {fix}")
        return designs

    @cached_property
    def never_varied(self) -> Params:
        """The parameters that had one value in every whole run. Their effects are unknown."""
        first, *others = (self.ledger.designs[design] for design in self.ledger.finished_designs())
        return {
            name: first[name]
            for name in self.space.names
            if name in first
            and all(name in o and freeze(o[name]) == freeze(first[name]) for o in others)
        }

    def allows(self, design: int) -> bool:
        """Tell whether a design has the values that were asked for, and keeps the rules."""
        params = self.ledger.designs[design]
        is_kept = not broken(self.ledger.rules, params)
        return is_kept and has_values(params, self.fixed) and agree(self.held, params)

    def judge(self, also: Sequence[int] = (), quick: bool = False) -> Judge:
        """Return the judge of all the trials. The designs `also` get figures too."""
        among = set(self.designs)
        return judge_study(self.ledgers, self.space, self.terms, among, also=also, quick=quick)

    def baseline_params(self, baseline: Baseline) -> Params:
        """Return the parameters that a baseline stands for."""
        if isinstance(baseline, Mapping):
            return {k: v.item() if isinstance(v, np.generic) else v for k, v in baseline.items()}
        if isinstance(baseline, bool) or not isinstance(baseline, Integral):
            raise TypeError(
                f"baseline must be a dict of parameters or a trial's number, got {baseline!r}."
            )
        if (design := self.ledger.design_of(int(baseline))) is None:
            raise ValueError(f"baseline={baseline} is not the number of a finished trial.")
        return self.ledger.designs[design]

    def find(self, params: Params) -> int | None:
        """Return the design that has run whole with these values. Unused names are ignored."""
        names, designs = set(self.space.names), self.ledger.designs
        fitting = [
            design
            for design in self.ledger.finished_designs()
            if names & designs[design].keys() <= params.keys() and agree(designs[design], params)
        ]
        return max(fitting, key=lambda design: len(designs[design]), default=None)
