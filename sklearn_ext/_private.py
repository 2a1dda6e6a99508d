"""The private scikit-learn names that the search shares with scikit-learn's own searches.

They are what makes scoring, routing and failures behave alike. The public way to extend a search
cannot give candidates different splits, or keep one row for each. The differences between
scikit-learn's versions are here too.
"""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, ClassVar, Self

from sklearn.base import _fit_context as fit_context
from sklearn.metrics._scorer import _MultimetricScorer
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._search import _yield_masked_array_for_each_param as parameter_columns
from sklearn.model_selection._validation import _fit_and_score as fit_and_score
from sklearn.model_selection._validation import _insert_error_scores as insert_error_scores
from sklearn.model_selection._validation import (
    _warn_or_raise_about_fit_failures as warn_or_raise_about_fit_failures,
)
from sklearn.utils import _safe_indexing as safe_indexing
from sklearn.utils.validation import _check_method_params as check_method_params
from sklearn.utils.validation import _num_samples as n_samples

__all__ = [
    "Search",
    "fit_and_score",
    "fit_context",
    "insert_error_scores",
    "n_samples",
    "parameter_columns",
    "public_scorers",
    "safe_indexing",
    "warn_or_raise_about_fit_failures",
]


def public_scorers(scorers: Any) -> Any:
    """Return one scorer, or a dict of them, as `scorer_` shows it."""
    return scorers._scorers if isinstance(scorers, _MultimetricScorer) else scorers


class _NoCallbacks:
    """Stands in for a callback context before scikit-learn 1.9, which brought them."""

    def subcontext(self, *args: Any, **kwargs: Any) -> Self:
        return self

    call_on_fit_task_begin = call_on_fit_task_end = subcontext

    def propagate_callback_context(self, estimator: Any) -> nullcontext[None]:
        return nullcontext()


class Search(BaseSearchCV):
    """scikit-learn's base class. Only these methods use its private ones."""

    _base_constraints: ClassVar[dict[str, Any]] = BaseSearchCV._parameter_constraints

    def _scorers_and_routes(self, X: Any, params: Mapping[str, Any]) -> tuple[Any, Any]:
        """Return the scorers, and the parameters for the estimator, the scorer and the splitter."""
        scorers, _ = self._get_scorers()
        return scorers, self._get_routed_params_for_fit(check_method_params(X, params=params))

    def _deciding_metric(self, scores: Any) -> str:
        """Return the metric that steers the fits: the one to refit by, or else the first."""
        if not isinstance(scores, dict):
            return "score"
        self._check_refit_for_multimetric(scores)
        return self.refit if isinstance(self.refit, str) else next(iter(scores))

    def _choose(self, results: dict[str, Any], metric: str) -> int:
        return self._select_best_index(self.refit, metric, results)

    def _root_context(self, n_tasks: int) -> Any:
        if not hasattr(self, "_init_callback_context"):
            return _NoCallbacks()
        return self._init_callback_context(max_subtasks=n_tasks)

    def _callback_arguments(self, progress: Any, task: int) -> dict[str, Any]:
        # A context is pickled to the worker with all its siblings, so send it only if needed.
        if not getattr(self, "_skl_callbacks", None):
            return {}
        context = progress.subcontext("candidate-split-evaluation", task_id=task)
        return {"caller": self, "callback_ctx": context}
