"""The candidates of one iteration, with a joint posterior that follows their results."""

import numpy as np
from scipy.linalg import lapack

from optuna_budget.allocation import Floats, Ints
from optuna_budget.knobs import X
from optuna_budget.search.gp import cholesky
from optuna_budget.search.surrogate import Surrogate, penalised


class Pool:
    """Points of which the first are the loss model's observed `rows`. Units are warped."""

    def __init__(self, surrogate: Surrogate, points: Floats, rows: Ints) -> None:
        process = surrogate.loss.process
        self.noise = float(process.noise)
        self._warp = process.warp
        self.means, self._covariance = process.joint(points, rows)
        self._limits = []
        for model in surrogate.limits:
            means, covariance = model.process.joint(points, rows[:0])
            self._limits.append((means - model.limit, np.sqrt(covariance.diagonal().clip(0))))
        self._prior_factor = cholesky(self._covariance)
        self._prior_means = self.means
        self._gains: list[tuple[int, Floats]] = []

    def observe(self, slot: int, loss: float) -> None:
        """Condition on one result."""
        column = self._covariance[slot]
        gain = column / (max(column[slot], 0) + self.noise)
        self.means = self.means + gain * (self._warp(np.array([loss]))[0] - self.means[slot])
        self._covariance = self._covariance - np.outer(gain, column)
        self._gains.append((slot, gain))

    def variances(self) -> Floats:
        """Return the posterior variances."""
        return np.maximum(self._covariance.diagonal(), 1e-30)

    def merit(self, values: Floats, luck: float = 0.0) -> Floats:
        """Order values with the constraints in mind, each taken `luck` deviations below its mean."""
        excess = [np.maximum(mean - luck * deviation, 0) for mean, deviation in self._limits]
        return penalised(values, sum(excess, np.zeros(len(values))))

    def thompson(self, rng: np.random.Generator) -> Floats:
        """Return the merits under one draw from the posterior."""
        draw = self._prior_factor @ rng.standard_normal(len(self.means))
        for slot, gain in self._gains:  # Matheron's rule saves a new factorisation.
            draw -= gain * (draw[slot] + np.sqrt(self.noise) * rng.standard_normal())
        return self.merit(self.means + X("tau", 1.0) * draw, rng.standard_normal())

    def knowledge(self, rng: np.random.Generator) -> Floats:
        v = self.variances()
        means = self.merit(self.means, rng.standard_normal())
        top = np.argsort(means - 2 * np.sqrt(v))[:48]
        top[-1] = means.argmin()
        b = self._covariance[top] / np.sqrt(v + self.noise / X("kn", 1))
        z = X("kz", 1.5) * np.exp(0.3 * rng.standard_normal())
        m = means[top, None]
        s = (m + z * b).min(0) + (m - z * b).min(0)
        s2 = (m + 2.5 * z * b).min(0) + (m - 2.5 * z * b).min(0)
        return s + 0.02 * s2 + X("km", 1e-4) * means
