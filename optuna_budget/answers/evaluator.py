"""`ImportanceEvaluator`. Its base class imports scikit-learn, so it is loaded on first use."""

import copy
from collections.abc import Callable

from optuna import Study
from optuna.importance import BaseImportanceEvaluator
from optuna.trial import FrozenTrial, TrialState

from optuna_budget.answers.counted_trials import choose_evidence
from optuna_budget.answers.explain import importances
from optuna_budget.answers.reading import Reading
from optuna_budget.explanation.whole_space import model_to_explain
from optuna_budget.study.history import loss_signs
from optuna_budget.study.optuna_api import all_trials, study_of
from optuna_budget.study.threads import one_blas_thread


class ImportanceEvaluator(BaseImportanceEvaluator):
    """Gives Optuna's own functions and plots the importances of `explain`.

    Example:
        >>> import optuna
        >>> from optuna_budget import ImportanceEvaluator
        >>> study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
        >>> study.optimize(lambda t: t.suggest_int("a", 0, 99) + 9 * t.suggest_int("b", 0, 99), 30)
        >>> list(optuna.importance.get_param_importances(study, evaluator=ImportanceEvaluator()))
        ['b', 'a']
    """

    @one_blas_thread()
    def evaluate(
        self,
        study: Study,
        params: list[str] | None = None,
        *,
        target: Callable[[FrozenTrial], float] | None = None,
    ) -> dict[str, float]:
        """Return the shares of `params`, or of all. `target` maps a trial to another quantity."""
        if len(loss_signs(study)) > 1 and target is None:
            raise ValueError(
                "The study has several objectives. Choose one with target=lambda trial: "
                "trial.values[0], or call explain(study)."
            )
        column = 0 if target is None else _objective_of(study, target)
        if column is None and target is not None:
            study, column = _retargeted(study, target), 0
        reading = Reading(study, type(self).__name__, several=True)
        known = {dimension.name: 0.0 for dimension in reading.ranges}
        if unknown := [name for name in params or () if name not in known]:
            raise ValueError(f"The study has no parameter {unknown[0]!r}, only {list(known)}.")
        model = model_to_explain(reading.ledgers, reading.space, choose_evidence(reading).judge)
        shares = importances(reading, model, column or 0, 0.95).means.tolist()
        known |= dict(zip(reading.space.names, shares, strict=True))
        names = known if params is None else params
        return {name: known[name] for name in sorted(names, key=lambda name: -known[name])}


def _objective_of(study: Study, target: Callable[[FrozenTrial], float]) -> int | None:
    """Return the objective that a target stands for, if it is one."""
    trials = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
    values, columns = list(map(target, trials)), range(len(study.directions))
    return next((k for k in columns if values == [trial.values[k] for trial in trials]), None)


def _retargeted(study: Study, target: Callable[[FrozenTrial], float]) -> Study:
    trials = [copy.copy(t) for t in all_trials(study) if t.state == TrialState.COMPLETE]
    for trial in trials:
        trial.values, trial.system_attrs, trial.intermediate_values = [float(target(trial))], {}, {}
    return study_of(trials, ["minimize"], study.study_name)
