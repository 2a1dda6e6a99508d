"""`LowFidelityKMeans`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from optuna_budget._arrays import Floats, Ints
from optuna_budget._checks import check_count
from optuna_budget.search.baqm.clusters import RankClusters
from optuna_budget.search.cheap.features import INFINITE
from sklearn_ext._private import n_samples


class LowFidelityKMeans(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator
):
    """Groups designs by what cheap models say of them.

    Each low-fidelity feature is replaced by its rank, from 0 to 1, before k-means. So scales and
    heavy tails do not matter, and a feature may be infinite. Group 0 has the lowest values of the
    first feature that varies.

    Example:
        >>> import numpy as np
        >>> from sklearn_ext import LowFidelityKMeans
        >>> load = np.array([[0.999], [0.1], [0.9], [0.2], [0.5], [0.6]])
        >>> waiting = lambda X: X[:, 0] / (1 - X[:, 0])
        >>> LowFidelityKMeans(3, models=[waiting], random_state=0).fit_predict(load).tolist()
        [2, 0, 2, 0, 1, 1]

    Args:
        n_clusters: The number of groups. There are fewer if the features take too few values.
        models: Functions that map `X`, as it was passed, to one number per row. With None, `X`
            holds the features.
        random_state: Fixes the groups.

    Attributes:
        labels_: The group of each training row.
        cluster_centers_: The centres, in ranks.
    """

    _numbers_groups_in_order = True  # BAQM may then use `_features_and_distances` and `_scorers`.

    def __init__(
        self,
        n_clusters: int = 4,
        *,
        models: Sequence[Callable[[Any], Any]] | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.models = models
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the groups. `y` is ignored."""
        self._features_and_distances(X, fit=True)
        return self

    def _features_and_distances(self, X: Any, fit: bool) -> tuple[Floats, Floats]:
        """Return the features and the distances to the centres, calling each model only once."""
        if not fit:
            check_is_fitted(self)
            return (features := self._features(X, reset=False)), self._distances(features)
        check_count("n_clusters", self.n_clusters)
        rng = check_random_state(self.random_state)
        features = self._features(X, reset=True)
        self._scales, self.cluster_centers_ = RankClusters.fit(features, self.n_clusters, rng)
        self._n_features_out = len(self.cluster_centers_)
        distances = self._distances(features)
        self.labels_ = distances.argmin(axis=1)
        return features, distances

    def predict(self, X: Any) -> Ints:
        """Return the group of each row."""
        return self._features_and_distances(X, fit=False)[1].argmin(axis=1)

    def transform(self, X: Any) -> Floats:
        """Return each row's distance to each centre, in ranks."""
        return self._features_and_distances(X, fit=False)[1]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # The models decide what X may hold. Without them it may hold infinity but not NaN, for
        # which there is no tag.
        tags.no_validation = True
        return tags

    def _features(self, X: Any, reset: bool) -> Floats:
        if self.models is None:
            if np.ma.is_masked(X):
                raise ValueError(
                    f"X has {np.ma.count_masked(X)} masked values, which cannot be ranked. Drop "
                    "their rows, or pass X.filled(np.inf) to count them as hopeless designs."
                )
            features = validate_data(
                self, X, reset=reset, dtype=np.float64, ensure_all_finite=False
            )
            if len(missing := np.argwhere(np.isnan(features))):
                row, column = missing[0]
                raise ValueError(
                    f"X contains NaN, first in row {row}, column {column}. Drop such "
                    "rows, or use inf for a hopeless design."
                )
            return features.clip(-INFINITE, INFINITE)
        scorers = self._scorers()
        validate_data(self, X, reset=reset, skip_check_array=True)
        columns = [score(X) for score in scorers]
        for index, column in enumerate(columns):
            if len(column) != n_samples(X) or np.isnan(column).any():
                raise ValueError(
                    f"models[{index}] must return one number per row of X, and no NaN (use inf for "
                    f"a hopeless design). It gave {len(column)} values for {n_samples(X)} rows, "
                    f"{np.isnan(column).sum()} of them NaN or masked."
                )
        return np.column_stack(columns).clip(-INFINITE, INFINITE)

    def _scorers(self) -> list[Callable[[Any], Floats]]:
        """Return the models as functions that give a flat array, with NaN for what is masked."""
        if self.models is None:
            return []
        models = [self.models] if callable(self.models) else list(self.models)
        if not models or not all(map(callable, models)):
            raise TypeError(
                f"models must be a list of functions of X, or None; got {self.models!r}."
            )
        return [partial(_column_of, model) for model in models]

    def _distances(self, features: Floats) -> Floats:
        return RankClusters(self._scales, self.cluster_centers_).distances(features)


def _column_of(model: Callable[[Any], Any], X: Any) -> Floats:
    return np.ma.asarray(model(X), dtype=float).filled(np.nan).ravel()
