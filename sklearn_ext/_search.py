"""`OCBASearchCV`."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from optuna import Study
from sklearn.base import clone, is_classifier
from sklearn.model_selection import ParameterGrid, ParameterSampler
from sklearn.utils import check_random_state, indexable
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from optuna_budget import read_results
from optuna_budget._checks import check_between, check_count, check_optional_count
from sklearn_ext import _private
from sklearn_ext._fits import ROUND, Fits
from sklearn_ext._proposing import Proposer
from sklearn_ext._race import Fit, Race, plan_race
from sklearn_ext._results import rows_of, tabulate, warn_of_missing_scores
from sklearn_ext._space import SearchSpace
from sklearn_ext._splits import SplitSequence

_MANY_FITS = 1000  # Above this many fits, warn if `param_distributions` is searched as a full grid.


class OCBASearchCV(_private.Search):
    """A parameter search that learns where to look, and gives the close calls the most splits.

    It stands in for `RandomizedSearchCV` and `GridSearchCV`. Arguments and attributes that are
    not listed here are theirs. A split on which no candidate gets a finite score is left out, with
    a warning. A candidate that fails where another does not is out.

    Example:
        >>> from sklearn.datasets import load_iris
        >>> from sklearn.svm import SVC
        >>> from sklearn_ext import OCBASearchCV
        >>> search = OCBASearchCV(SVC(), {"C": [0.001, 0.05, 5]}, max_fits=30, random_state=0)
        >>> search.fit(*load_iris(return_X_y=True)).best_params_
        {'C': 5}

    Args:
        param_distributions: A dict of lists and of SciPy's or Optuna's distributions, or a list of
            such dicts.
        param_grid: `GridSearchCV`'s name for `param_distributions`.
        n_candidates: How many to try. By default all of a grid. With distributions the search
            decides, given `max_fits` or `timeout`; and otherwise it is 10.
        n_iter: `RandomizedSearchCV`'s name for `n_candidates`.
        max_fits: The most fits to make, the refit included. By default, as many as plain
            cross-validation of the candidates would make.
        timeout: Seconds for the whole search, the winner's whole pass and the refit included.
        n_initial_splits: The splits that each of a set number of candidates gets; fewer if
            `max_fits` would otherwise leave none a whole pass.
        cv: As in scikit-learn, whose splits come first. A number of folds is then repeated
            shuffled, unless the rows show an order, and a splitter that draws at random is
            repeated with new seeds. Any other is used as far as it goes.
        refit: As in scikit-learn. If a callable chooses a candidate that stopped early, that one
            finishes its pass, and the callable is asked again. Once the fits run out, it sees only
            the rows that have a whole pass.
        random_state: Fixes the candidates and the splits.

    Attributes:
        cv_results_: A row per candidate. Beside the usual columns it has `n_fits` and
            `stderr_test_score`. A split that a candidate did not get holds NaN, and its mean
            scores are corrected for how easy or hard those splits proved for the others.
        n_fits_: The fits made before the refit.
        n_splits_: The most splits that any candidate got.
        study_: The fits as an Optuna study, for `explain`, `predict` and `write_report`.
    """

    timeout: float | None = None  # For pickles that have none.
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **_private.Search._base_constraints,
        "param_distributions": [dict, list, None],
        "param_grid": [dict, list, None],
        "n_candidates": [Integral, None],
        "n_iter": [Integral, None],
        "max_fits": [Integral, None],
        "timeout": [Real, None],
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
        timeout: float | None = None,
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
        self.timeout = timeout
        self.n_initial_splits = n_initial_splits
        self.random_state = random_state

    @_private.fit_context(prefer_skip_nested_validation=False)
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Run the search. `params` go to the estimator, the scorer and the splitter as usual."""
        deadline = math.inf
        if self.timeout is not None:
            deadline = time.monotonic() + check_between("timeout", self.timeout, 0, math.inf)
        X, y = indexable(X, y)
        scorers, routed = self._scorers_and_routes(X, params)
        rng = check_random_state(self.random_state)
        splits = SplitSequence(
            self.cv,
            X,
            y,
            is_classifier(self.estimator),
            routed.splitter.split,
            None if self.random_state is None else rng,
        )
        space, size = self._space(splits.per_pass)
        race = self._plan(size, splits) if size else None
        n_fits = race.n_fits if race else self.max_fits and self.max_fits - bool(self.refit)

        root = self._root_context(1 + bool(self.refit))
        weights = params.get("sample_weight")
        metadata = None if weights is None else {"sample_weight": weights}
        task = {"estimator": self, "X": X, "y": y, "metadata": metadata}
        root.call_on_fit_task_begin(**task)
        progress = root.subcontext("search", max_subtasks=n_fits, sequential_subtasks=False)
        progress.call_on_fit_task_begin(estimator=self)

        def make(fits: Fits, new: list[Fit]) -> list[dict[str, Any]]:
            self._announce_round(new, len(fits.outcomes), n_fits)
            last = max(splits.number(turn) for _, turn in new)
            splits[last]  # Drawn here, and not in one of joblib's threads.
            # A generator, since a list would keep every fitted model of the round.
            return parallel(
                delayed(_private.fit_and_score)(
                    clone(self.estimator),
                    X,
                    y,
                    scorer=scorers,
                    train=splits[splits.number(turn)][0],
                    test=splits[splits.number(turn)][1],
                    verbose=self.verbose,
                    parameters=fits.candidates[candidate],
                    fit_params=routed.estimator.fit,
                    score_params=routed.scorer.score,
                    return_train_score=self.return_train_score,
                    return_times=True,
                    error_score=self.error_score,
                    split_progress=(splits.number(turn), max(last + 1, splits.per_pass)),
                    candidate_progress=(candidate, size or len(fits.candidates)),
                    **self._callback_arguments(progress, index),
                )
                for index, (candidate, turn) in enumerate(new, len(fits.outcomes))
            )

        with Parallel(n_jobs=self.n_jobs, pre_dispatch=self.pre_dispatch) as parallel:
            fits = Fits(make, self._deciding_score, splits, deadline)
            fits.most = n_fits or math.inf
            race, entrants = self._entrants(space, race, fits, rng)
            _run_race(race, entrants, fits)
            results, metric, best = self._finish(fits, race)
        progress.call_on_fit_task_end(estimator=self)

        outcomes = list(fits.outcomes.values())
        _private.warn_or_raise_about_fit_failures(outcomes, self.error_score)
        warn_of_missing_scores(results)
        self.cv_results_, self.scorer_ = results, _private.public_scorers(scorers)
        self.n_fits_, self.n_splits_ = len(outcomes), int(results["n_fits"].max())
        self.multimetric_ = isinstance(outcomes[0]["test_scores"], dict)
        self._reading = {"value": metric, "space": space.ranges()}
        if self.refit or not self.multimetric_:
            self._conclude(best, metric, splits.per_pass)
        if self.refit:
            self._refit(task, routed.estimator.fit, root.subcontext("refit-with-best-params"))
        root.call_on_fit_task_end(**task)
        return self

    @property
    def study_(self) -> Study:
        """The fits as an Optuna study, with a trial for each."""
        check_is_fitted(self)
        return read_results(self, **getattr(self, "_reading", {}))

    def _space(self, per_pass: int) -> tuple[SearchSpace, int | None]:
        """Return the space and the number of candidates, unless the search decides that."""
        if None not in (self.n_candidates, self.n_iter):
            raise ValueError("n_iter is another name for n_candidates. Pass only one of them.")
        size = check_optional_count("n_candidates", self.n_candidates)
        size = size or check_optional_count("n_iter", self.n_iter)
        if (self.param_distributions is None) == (self.param_grid is None):
            raise ValueError("Pass either param_distributions or its other name, param_grid.")
        space = SearchSpace(
            self.param_distributions if self.param_grid is None else self.param_grid
        )
        if space.is_grid:
            if not (n_cells := len(ParameterGrid(space.parts))):
                raise ValueError("param_distributions holds no candidate. Give it at least one.")
            return space, min(size or n_cells, n_cells)
        if size or (self.max_fits is None and self.timeout is None):
            return space, size or 10
        if space.can_be_guided and (
            self.max_fits is None or self.max_fits > 3 * (ROUND + per_pass)
        ):
            return space, None
        return space, 10 if self.max_fits is None else max(2, self.max_fits // max(per_pass, 5))

    def _plan(self, size: int, splits: SplitSequence) -> Race:
        n_initial = check_count("n_initial_splits", self.n_initial_splits, 2)
        return plan_race(size, n_initial, self.max_fits, splits.per_pass, splits.length, self.refit)

    def _entrants(
        self, space: SearchSpace, race: Race | None, fits: Fits, rng: np.random.RandomState
    ) -> tuple[Race, list[int]]:
        """Find the candidates. Return a race, and those that enter it."""
        splits, size = fits.splits, len(race.counts) if race else 0
        is_whole = space.is_grid and size == len(ParameterGrid(space.parts))
        if race and (is_whole or not space.can_be_guided):
            drawn = ParameterSampler(space.parts, size, random_state=rng)
            self._announce_plan(race, splits, is_whole)
            fits.candidates += ParameterGrid(space.parts) if is_whole else drawn
            if self.timeout is not None:  # The time may end before all have run.
                fits.candidates = [fits.candidates[place] for place in rng.permutation(size)]
            return race, list(range(size))
        proposer = Proposer(space, fits, int(rng.randint(2**31 - 1)))
        if race:
            proposer.so_many(size, race.n_initial)
            return self._plan(len(fits.candidates), splits), list(range(len(fits.candidates)))
        finalists = proposer.while_affordable()
        n_made = sum(splits.per_pass - len(fits.lacking(each)) for each in finalists)
        n_spare = splits.per_pass * callable(self.refit)  # For a candidate that it picks.
        n_fits = int(max(fits.n_left + n_made - n_spare, 0))
        return Race(
            len(finalists), splits.per_pass, n_fits, splits.per_pass, splits.length
        ), finalists

    def _finish(self, fits: Fits, race: Race) -> tuple[dict[str, Any], str, int]:
        """Return the results, the deciding metric and the choice, which finishes its pass."""
        del fits.candidates[1 + max(candidate for candidate, _ in fits.outcomes) :]  # Never run.
        while True:
            found = list(fits.outcomes.values())
            if all(outcome["fit_error"] is not None for outcome in found):
                _private.warn_or_raise_about_fit_failures(found, self.error_score)
            if callable(self.scoring):
                _private.insert_error_scores(found, self.error_score)
            metric = self._deciding_metric(found[0]["test_scores"])
            results = tabulate(fits, race.counted, metric)
            lacking = fits.lacking(best := self._choose(results, metric))
            has_whole = (results["n_fits"] >= race.per_pass).any()
            if not 0 < len(lacking) <= (fits.n_left if has_whole else fits.most - len(found)):
                return results, metric, best
            fits.run(lacking)

    def _announce_plan(self, race: Race, splits: SplitSequence, is_whole: bool) -> None:
        limits = self.param_grid, self.n_candidates, self.n_iter, self.max_fits, self.timeout
        size, is_asked = len(race.counts), any(limit is not None for limit in limits)
        if is_whole and not is_asked and size > 10 and race.n_fits > _MANY_FITS:
            warnings.warn(
                f"param_distributions holds only lists, so all its {size:,} candidates will "
                f"be searched, in up to {race.n_fits:,} fits; RandomizedSearchCV would draw 10. "
                "Pass n_candidates (or n_iter) to draw fewer, or param_grid= if you mean them all.",
                stacklevel=5,
            )
        if size > 1 and race.n_initial == splits.length and self.timeout is None:
            cause = "cv has no further splits"
            if splits.rows_are_ordered:
                cause = "the rows seem to be in an order, so only the unshuffled folds are used"
            warnings.warn(
                f"This search gains nothing over scikit-learn's own: {cause}. If the rows' order "
                "means nothing, pass a splitter with shuffle=True as cv. Or search distributions, "
                "or pass a smaller max_fits.",
                stacklevel=5,
            )

    def _announce_round(self, fits: list[Fit], done: int, n_fits: int | None) -> None:
        if self.verbose:
            size, total = len({candidate for candidate, _ in fits}), f" of {n_fits}" * bool(n_fits)
            print(
                f"Fitting {len(fits) // size} folds for each of {size} candidates, totalling "
                f"{len(fits)} fits. Fits {done + 1} to {done + len(fits)}{total}"
            )

    def _deciding_score(self, outcome: dict[str, Any]) -> float:
        scores = outcome["test_scores"]
        return float(scores[self._deciding_metric(scores)] if isinstance(scores, dict) else scores)

    def _conclude(self, best: int, metric: str, per_pass: int) -> None:
        """Settle on `best`, or if it lacks a whole pass, on the best of those that have one."""
        results, means = self.cv_results_, self.cv_results_[f"mean_test_{metric}"]
        counts = results["n_fits"]
        whole = np.flatnonzero((counts >= per_pass) & np.isfinite(means))
        if counts[best] < per_pass and len(whole):
            best = int(whole[self._choose(rows_of(results, whole), metric)])
        elif counts[best] < per_pass:
            warnings.warn(
                f"Every candidate that had a whole pass failed, so the one chosen has only "
                f"{counts[best]} of {per_pass} splits. Raise max_fits, or drop the "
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


def _run_race(race: Race, entrants: list[int], fits: Fits) -> None:
    """Make a race's fits, until it or the time ends. `entrants` are its candidates."""
    while entrants and (turns := race.next_round()):
        own = [(entrants[place], turn) for place, turn in turns]
        if not fits.run_in_time(own):
            return
        any_fitted = any(fits.outcomes[fit]["fit_error"] is None for fit in own)
        race.tell(turns, fits.scores(own), any_fitted)
