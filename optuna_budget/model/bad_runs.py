"""Skewed noise, equation (16): the bad runs that a design has not had, but others have.

The normal model counts a bad run against the designs near it. So it is too hopeful of a design
whose few runs were spared, and that is the one that a search picks.
"""

import numpy as np
from scipy.special import expit

from optuna_budget._arrays import Floats
from optuna_budget.model.likelihood import System
from optuna_budget.model.matrices import solve
from optuna_budget.model.outliers import surety

_WEIGHT = 20.0  # The runs of a design's own that the whole study's bad parts count for.
# The share of the designs that are like the answer, on a loss and on a constraint. The answer is
# among the best on the first, but often lies at the limit of the second.
_GOOD = 0.5, 0.8
_CLEAR = 3  # Deviations beyond which a run is no part of the usual noise.
_MOST_RUNS = 400  # Of those that are spread over all designs.


class BadRuns:
    """Each run's *bad part*: its lag behind what the others predict, beyond a usual deviation."""

    def __init__(self, system: System, precisions: Floats) -> None:
        """`precisions` is the diagonal of the inverse of the rows' covariance."""
        data, link = system.likelihood.data, system.linked.link
        rows, linked = data.rows, link(data.values)
        counts, noise = rows.counts[rows.of_value], system.variances[rows.of_value]
        pulls = (linked - rows.average(linked)[rows.of_value]) / noise
        pulls += system.weights[rows.of_value] / counts
        errors = (precisions[rows.of_value] / counts**2 + (1 - 1 / counts) / noise) ** -0.5
        scores = pulls * errors  # Each run's left-out residual, in standard errors.
        centre, low = np.quantile(scores, [0.5, 0.16])  # The good side shows the usual deviation.
        bad = (scores - 2 * centre + low).clip(0) * errors
        bad *= np.where(counts > 1, 1, surety(expit(-system.settings.rough)))  # Or it is real.
        self._weights = solve(system.factor, rows.average(bad))
        # Poor designs often have another kind of noise. So only those count that may belong to the
        # best `share`, of the runs or of the rows.
        # A single run is placed by the other designs alone, or being bad would exclude it.
        means = np.where(rows.counts > 1, system.means, rows.average(linked - scores * errors))
        levels, own = means[rows.of_value], system.variances / rows.counts
        doubt = np.sqrt(np.median(own - own**2 * precisions).clip(0))  # A mean's usual error.
        share = _GOOD[not system.likelihood.is_loss]
        n_good = np.sum(levels <= max(np.quantile(each, share) for each in (means, levels)) + doubt)
        good = levels.argsort(kind="stable")[: min(n_good, _MOST_RUNS)]
        is_clear = (counts > 1) & (scores - centre > _CLEAR * (centre - low))
        lags = (data.values - link.inverse(linked - bad)) * is_clear
        self._link, self._worst = link, bad[good].max()
        # The worst is counted twice, since it may be rarer in the sample.
        self._parts, self._lags = (
            np.append(each[good], each[good].max()) for each in (bad / np.sqrt(noise), lags)
        )

    def shifts(
        self,
        means: Floats,
        cross: Floats,
        variances: Floats,
        sizes: Floats,
        size: int,
        rng: np.random.Generator,
    ) -> Floats:
        """Return what to add to the normal model's draws, by draw and point.

        The points have the covariance `cross` with the rows, and noise of the given `sizes`. Bad
        parts may grow with the noise, or have one size in the user's units. The larger counts.
        """
        shares, link = rng.dirichlet(np.ones(len(self._parts)), size), self._link
        n_own = (sizes**2 / variances.clip(1e-30)).clip(1e-9, 1e12)
        weights = rng.beta(_WEIGHT, n_own, (size, len(means)))
        factors = weights * rng.exponential(size=weights.shape)  # Designs differ in their bad runs.
        scaled = factors * (shares @ np.outer(self._parts, sizes).clip(max=self._worst))
        even = link(link.inverse(means) + factors * (shares @ self._lags)[:, None]) - means
        return np.maximum(scaled, even) - weights * (cross @ self._weights)
