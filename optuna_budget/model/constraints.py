"""A constraint's mean. As in Optuna, it holds at or below zero, and in a design that omits it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optuna_budget._arrays import Floats, Ints
from optuna_budget.evidence.ledger import LARGEST
from optuna_budget.evidence.repeats import constraint_is_exact
from optuna_budget.model.blow_ups import ceiling
from optuna_budget.model.observations import Observations
from optuna_budget.model.quantity import Quantity


class Constraint:
    """The model of one constraint."""

    def __init__(
        self, data: Observations, fit: Callable[[Observations], Quantity], exact: bool
    ) -> None:
        """Take values that are NaN where a trial set none. `exact` declares them free of noise."""
        # Whether each design ever set the constraint. A last entry stands for any new point.
        self.is_set = np.bincount(data.owners, ~np.isnan(data.values), len(data.points) + 1) > 0
        data = data.only(~(np.isnan(data.values) & self.is_set[data.owners]))
        values, owners, given = data.values, data.owners, ~np.isnan(data.values)
        sizes = np.abs(values[(np.abs(values) < LARGEST) & (values != 0)])
        # A penalty far beyond the rest says only on which side a design is, as infinity does.
        sizes = sizes[sizes <= ceiling(sizes, sizes > 0)]
        typical, most = (np.median(sizes), 2 * sizes.max()) if len(sizes) else (1.0, 1.0)
        values = values.clip(-most, most)
        # A smooth model of max(0, ...) would hover about the limit, so its zeros move below 0.
        hinged = not (values < 0).any() and (values == 0).sum() > 1
        eased = np.where(~given | (hinged & (values == 0)), -typical / 2, values)
        self.is_exact = constraint_is_exact(owners[given], values[given], exact or hinged)
        # An event needs no such care: the step between its two values is a least noise.
        may_be_bounded = not self.is_exact and len(np.unique(eased)) > 2
        self.quantity = fit(replace(data, values=eased, may_be_bounded=may_be_bounded))
        self._link, self._width = self.quantity.link, data.points.shape[1]
        self.scale = float(np.diff(self._link.inverse(np.arange(2.0)))[0])

        # Each design's mean where it is known without the model, or else NaN.
        self._certain = np.full(len(data.points) + 1, np.nan)
        self._certain[owners] = np.where(given, values if self.is_exact else np.nan, 0)

    def excess(self, points: Floats, designs: Ints) -> Floats:
        """Return how far the means lie above 0, on the link's scale.

        `designs` gives each point's design, or -1 if it is new.
        """
        means = self.quantity.posterior.mean(points[:, : self._width])
        certain = self._certain[designs]
        return np.where(np.isnan(certain), means, self._link(certain)) - self._link(np.zeros(1))

    def errors(self, points: Floats, designs: Ints) -> Floats:
        """Return the standard errors of `excess`."""
        variances = self.quantity.posterior.marginals(points[:, : self._width])[1]
        return np.sqrt(variances) * np.isnan(self._certain[designs])

    def bars(self, points: Floats, n_deviations: float) -> Floats:
        """Return the means that lie below 0 by so many deviations of one run."""
        if self.is_exact:
            return np.zeros(len(points))
        noise = self.quantity.posterior.run_noise(points[:, : self._width])
        sizes = np.sqrt(noise.unshared + noise.shared.diagonal())
        return self._link.inverse(self._link(np.zeros(1)) - n_deviations * sizes)

    def draws(self, points: Floats, designs: Ints, rng: np.random.Generator) -> Floats:
        """Return joint draws of the true means, in the user's units."""
        draws = self.quantity.draws(points[:, : self._width], designs, rng, may_be_exact=False)
        return np.where(np.isnan(self._certain[designs]), draws, self._certain[designs])
