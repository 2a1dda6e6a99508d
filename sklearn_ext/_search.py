"""`OCBASearchCV`."""

import time
import warnings
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.model_selection import ParameterGrid, ParameterSampler
from sklearn.utils import check_random_state, indexable
from sklearn.utils.parallel import Parallel, delayed

from optuna_budget._checks import check_count, check_optional_count
from sklearn_ext import _private
from sklearn_ext._race import Fit, Race, plan_race
from sklearn_ext._results import Outcomes, rows_of, tabulate, warn_of_missing_scores
from sklearn_ext._splits import SplitSequence

_MANY_FITS = 1000  # Above this many fits, warn if `param_distributions` is searched as a full grid.


class OCBASearchCV(_private.BaseSearchCV):
    """A parameter search that gives every candidate a few splits, and the close calls many.

    It stands in for `RandomizedSearchCV` and `GridSearchCV`. Arguments and attributes that are
    not listed here are theirs.

    Example:
        >>> from sklearn.datasets import load_iris
        >>> from sklearn.svm import SVC
        >>> from sklearn_ext import OCBASearchCV
        >>> search = OCBASearchCV(SVC(), {"C": [0.001, 0.05, 5]}, max_fits=30, random_state=0)
        >>> search.fit(*load_iris(return_X_y=True)).best_params_
        {'C': 5}

    Args:
        param_distributions: A dict of lists or scipy distributions, or a list of such dicts.
        param_grid: `GridSearchCV`'s name for `param_distributions`.
        n_candidates: How many to draw. By default all of a grid; with distributions, 10 or as
            many as `max_fits` would pay plain cross-validation for.
        n_iter: `RandomizedSearchCV`'s name for `n_candidates`.
        max_fits: The most fits to make, the refit included. By default, as many as plain
            cross-validation of the candidates would make.
        n_initial_splits: The splits that every candidate gets; fewer if `max_fits` would otherwise
            leave none a whole pass.
        cv: As in scikit-learn, whose splits come first. A number of folds is then repeated
            shuffled, unless the rows show an order, and a splitter that draws at random is
            repeated with new seeds. Any other is used as far as it goes.
        random_state: Fixes the candidates and the splits.

    Attributes:
        cv_results_: A row per candidate. Beside the usual columns it has `n_fits` and
            `stderr_test_score`. A split that a candidate did not get holds NaN, and its mean
            scores are corrected for how easy or hard those splits proved for the others.
        n_fits_: The fits made before the refit.
        n_splits_: The most splits that any candidate got.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **_private.BaseSearchCV._parameter_constraints,
        "param_distributions": [dict, list, None],
        "param_grid": [dict, list, None],
        "n_candidates": [Integral, None],
        "n_iter": [Integral, None],
        "max_fits": [Integral, None],
        "n_initial_splits": [Integral],
        "random_state": ["random_state"],
    }

    def __init__(
        self,
        estimator: Any,
        param_distributions: Mapping[str, Any] | list[Mapping[str, Any]] | None = None,
        *,
        param_grid: Mapping[str, Any] | list[Mapping[str, Any]] | None = None,
        n_candidates: int | None = None,
        n_iter: int | None = None,
        max_fits: int | None = None,
        n_initial_splits: int = 2,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: bool | str | Callable[[dict[str, Any]], int] = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: int | np.random.RandomState | None = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.param_distributions = param_distributions
        self.param_grid = param_grid
        self.n_candidates = n_candidates
        self.n_iter = n_iter
        self.max_fits = max_fits
        self.n_initial_splits = n_initial_splits
        self.random_state = random_state

    @_private.fit_context(prefer_skip_nested_validation=False)
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Run the search. `params` go to the estimator, the scorer and the splitter as usual."""
        scorers, _ = self._get_scorers()
        X, y = indexable(X, y)
        routed = self._get_routed_params_for_fit(_private.check_method_params(X, params=params))
        rng = check_random_state(self.random_state)
        # The splits draw from `rng` last, so a seed gives RandomizedSearchCV's own candidates.
        splits = SplitSequence(
            self.cv,
            X,
            y,
            is_classifier(self.estimator),
            routed.splitter.split,
            None if self.random_state is None else rng,
        )
        space = self._space(splits.per_pass, rng)
        race = plan_race(
            len(space),
            check_count("n_initial_splits", self.n_initial_splits, 2),
            self.max_fits,
            splits.per_pass,
            splits.length,
            self.refit,
        )
        self._announce_plan(space, race, splits)
        candidates = list(space)

        root = _private.callback_context(self, 1 + bool(self.refit))
        weights = params.get("sample_weight")
        metadata = None if weights is None else {"sample_weight": weights}
        task = {"estimator": self, "X": X, "y": y, "metadata": metadata}
        root.call_on_fit_task_begin(**task)
        progress = root.subcontext("search", max_subtasks=race.n_fits, sequential_subtasks=False)
        progress.call_on_fit_task_begin(estimator=self)

        def job(index: int, candidate: int, split: int, n_splits: int) -> Any:
            return delayed(_private.fit_and_score)(
                clone(self.estimator),
                X,
                y,
                scorer=scorers,
                train=splits[split][0],
                test=splits[split][1],
                verbose=self.verbose,
                parameters=candidates[candidate],
                fit_params=routed.estimator.fit,
                score_params=routed.scorer.score,
                return_train_score=self.return_train_score,
                return_times=True,
                error_score=self.error_score,
                split_progress=(split, n_splits),
                candidate_progress=(candidate, len(candidates)),
                **self._callback_arguments(progress, index),
            )

        outcomes: Outcomes = {}
        with Parallel(n_jobs=self.n_jobs, pre_dispatch=self.pre_dispatch) as parallel:

            def run(fits: list[Fit]) -> None:
                fits.sort(key=lambda fit: (fit[0], splits.number(fit[1])))
                self._announce_round(fits, len(outcomes), race.n_fits)
                last = max(splits.number(turn) for _, turn in fits)
                splits[last]  # Drawn here, and not in one of joblib's threads.
                n_splits = max(last + 1, splits.per_pass)
                # A generator, since a list would keep every fitted model of the round.
                found = parallel(
                    job(index, candidate, splits.number(turn), n_splits)
                    for index, (candidate, turn) in enumerate(fits, len(outcomes))
                )
                outcomes.update(zip(fits, found, strict=True))
                scores = [self._deciding_score(outcome["test_scores"]) for outcome in found]
                race.tell(fits, scores, any(outcome["fit_error"] is None for outcome in found))

            while fits := race.next_round():
                run(fits)
            results, metric = self._tabulate(candidates, outcomes, race, splits)
            # A callable `refit` may pick one that stopped early. Finish its pass and ask again.
            while callable(self.refit) and (
                fits := race.rest_of_pass(best := self._choose(results, metric))
            ):
                run(fits)
                results, metric = self._tabulate(candidates, outcomes, race, splits)
        progress.call_on_fit_task_end(estimator=self)

        _private.warn_or_raise_about_fit_failures(list(outcomes.values()), self.error_score)
        warn_of_missing_scores(results)
        self.cv_results_, self.scorer_ = results, _private.public_scorers(scorers)
        self.n_fits_, self.n_splits_ = len(outcomes), int(race.counts.max())
        self.multimetric_ = isinstance(outcomes[0, 0]["test_scores"], dict)
        if self.refit or not self.multimetric_:
            self._conclude(
                best if callable(self.refit) else self._choose(results, metric), metric, race
            )
        if self.refit:
            self._refit(task, routed.estimator.fit, root.subcontext("refit-with-best-params"))
        root.call_on_fit_task_end(**task)
        return self

    def _space(self, per_pass: int, rng: np.random.RandomState) -> ParameterGrid | ParameterSampler:
        if None not in (self.n_candidates, self.n_iter):
            raise ValueError("n_iter is another name for n_candidates. Pass only one of them.")
        size = check_optional_count("n_candidates", self.n_candidates)
        size = size or check_optional_count("n_iter", self.n_iter)
        if (self.param_distributions is None) == (self.param_grid is None):
            raise ValueError("Pass either param_distributions or its other name, param_grid.")
        spaces = self.param_distributions if self.param_grid is None else self.param_grid
        sampler = ParameterSampler(spaces, 1, random_state=rng)
        lists = (values for space in sampler.param_distributions for values in space.values())
        if not any(hasattr(values, "rvs") for values in lists):
            grid = ParameterGrid(spaces)
            if not len(grid):
                raise ValueError("param_distributions holds no candidate. Give it at least one.")
            if size is None or size >= len(grid):
                return grid
        affordable = 10 if self.max_fits is None else max(2, self.max_fits // max(per_pass, 5))
        sampler.n_iter = size or affordable
        return sampler

    def _callback_arguments(self, progress: Any, task: int) -> dict[str, Any]:
        # A context is pickled to the worker with all its siblings, so send it only if needed.
        if not getattr(self, "_skl_callbacks", None):
            return {}
        context = progress.subcontext("candidate-split-evaluation", task_id=task)
        return {"caller": self, "callback_ctx": context}

    def _announce_plan(self, space: Any, race: Race, splits: SplitSequence) -> None:
        limits = self.param_grid, self.n_candidates, self.n_iter, self.max_fits
        unasked = isinstance(space, ParameterGrid) and all(limit is None for limit in limits)
        if unasked and len(space) > 10 and race.n_fits > _MANY_FITS:
            warnings.warn(
                f"param_distributions holds only lists, so all its {len(space):,} candidates will "
                f"be searched, in up to {race.n_fits:,} fits; RandomizedSearchCV would draw 10. "
                "Pass n_candidates (or n_iter) to draw fewer, or param_grid= if you mean them all.",
                stacklevel=4,
            )
        if splits.rows_are_ordered:
            note = (
                f"The rows seem to be in an order, so only the {race.per_pass} unshuffled folds "
                "are used. If that order means nothing, pass a splitter with shuffle=True as cv."
            )
            if (self.max_fits or 0) > race.n_fits + bool(self.refit):
                warnings.warn(f"max_fits cannot all be spent. {note}", stacklevel=4)
            elif self.verbose:
                print(note)

    def _announce_round(self, fits: list[Fit], done: int, n_fits: int) -> None:
        if self.verbose:
            size = len({candidate for candidate, _ in fits})
            print(
                f"Fitting {len(fits) // size} folds for each of {size} candidates, totalling "
                f"{len(fits)} fits. Fits {done + 1} to {done + len(fits)} of {n_fits}"
            )

    def _deciding_metric(self, scores: Any) -> str:
        """Return the metric that steers the fits: the one to refit by, or else the first."""
        if not isinstance(scores, dict):
            return "score"
        self._check_refit_for_multimetric(scores)
        return self.refit if isinstance(self.refit, str) else next(iter(scores))

    def _deciding_score(self, scores: Any) -> float:
        return float(scores[self._deciding_metric(scores)] if isinstance(scores, dict) else scores)

    def _tabulate(
        self,
        candidates: list[dict[str, Any]],
        outcomes: Outcomes,
        race: Race,
        splits: SplitSequence,
    ) -> tuple[dict[str, Any], str]:
        """Return the results so far, and the deciding metric."""
        found = list(outcomes.values())
        if all(outcome["fit_error"] is not None for outcome in found):
            _private.warn_or_raise_about_fit_failures(found, self.error_score)
        if callable(self.scoring):
            _private.insert_error_scores(found, self.error_score)
        metric = self._deciding_metric(found[0]["test_scores"])
        return tabulate(candidates, outcomes, race, splits.number, metric), metric

    def _choose(self, results: dict[str, Any], metric: str) -> int:
        return self._select_best_index(self.refit, metric, results)

    def _conclude(self, best: int, metric: str, race: Race) -> None:
        """Settle on `best`, or if it lacks a whole pass, on the best of those that have one."""
        results, means = self.cv_results_, self.cv_results_[f"mean_test_{metric}"]
        whole = np.flatnonzero((race.counts >= race.per_pass) & np.isfinite(means))
        if race.counts[best] < race.per_pass and len(whole):
            best = int(whole[self._choose(rows_of(results, whole), metric)])
        elif race.counts[best] < race.per_pass:
            warnings.warn(
                f"Every candidate that had a whole pass failed, so the one chosen has only "
                f"{race.counts[best]} of {race.per_pass} splits. Raise max_fits, or drop the "
                "candidates that fail.",
                stacklevel=4,
            )
        self.best_index_, self.best_params_ = best, results["params"][best]
        if not callable(self.refit):
            self.best_score_ = means[best]

    def _refit(self, task: dict[str, Any], params: dict[str, Any], context: Any) -> None:
        X, y = task["X"], task["y"]
        best = clone(self.estimator).set_params(**clone(self.best_params_, safe=False))
        with context.propagate_callback_context(best):
            context.call_on_fit_task_begin(**task)
            start = time.time()
            best.fit(*([X] if y is None else [X, y]), **params)
            self.best_estimator_, self.refit_time_ = best, time.time() - start
        if hasattr(best, "feature_names_in_"):
            self.feature_names_in_ = best.feature_names_in_
        context.call_on_fit_task_end(**task)
