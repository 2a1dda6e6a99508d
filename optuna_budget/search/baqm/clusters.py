"""K-means on the ranks of low-fidelity features, so that scales and heavy tails do not matter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optuna_budget._arrays import Floats

_FIT_SAMPLE = 20_000  # Most rows used to fit the clusters; beyond it, a random sample.
_N_KNOTS = 1001  # Points kept of the curve that turns a feature into its rank.


class RankClusters(NamedTuple):
    """Fitted groups. Group 0 has the lowest values of the first feature that varies."""

    scales: Sequence[tuple[Floats, Floats]]  # Per feature: values and their ranks.
    centres: Floats

    @classmethod
    def fit(cls, features: Floats, n_clusters: int, rng: np.random.RandomState) -> "RankClusters":
        """Find up to `n_clusters` groups among the rows."""
        from sklearn.cluster import KMeans  # It is slow to import.

        if len(features) > _FIT_SAMPLE:
            features = features[rng.randint(len(features), size=_FIT_SAMPLE)]
        scales = [_rank_scale(column) for column in features.T]
        ranks = _ranks(features, scales)
        n_clusters = min(n_clusters, len(np.unique(ranks, axis=0)))
        centres = KMeans(n_clusters, n_init=3, random_state=rng).fit(ranks).cluster_centers_
        return cls(scales, centres[np.lexsort(centres.round(9).T[::-1])])

    def distances(self, features: Floats) -> Floats:
        """Return each row's distance to each centre, in ranks."""
        from scipy.spatial.distance import cdist

        return cdist(_ranks(features, self.scales), self.centres)


def _ranks(features: Floats, scales: Sequence[tuple[Floats, Floats]]) -> Floats:
    pairs = zip(features.T, scales, strict=True)
    return np.column_stack([np.interp(column, *scale) for column, scale in pairs])


def _rank_scale(column: Floats) -> tuple[Floats, Floats]:
    """Return values and their ranks, to interpolate. Ties share their middle rank."""
    values, counts = np.unique(column, return_counts=True)
    ranks = (counts.cumsum() - counts / 2) / len(column)
    knots = np.unique(ranks.searchsorted(np.linspace(0, ranks[-1], _N_KNOTS)))
    return (values, ranks) if len(values) <= _N_KNOTS else (values[knots], ranks[knots])
