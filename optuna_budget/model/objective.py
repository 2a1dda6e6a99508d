"""One objective's true mean, from its whole runs, guesses for pruned runs, and blow-ups."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optuna_budget.allocation import Floats, Ints, Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.evidence.reports import Reports
from optuna_budget.model.blow_ups import SAFE, BlowUps, ceiling
from optuna_budget.model.early import Completion
from optuna_budget.model.observations import Observations
from optuna_budget.model.quantity import Quantity

# Blow-ups must lie this many noise deviations above the ordinary runs' centre, or they are a tail.
_REACH = 15


class Objective:
    """The model of one objective.

    Masks have an entry per result. `means` has one per design, on the link's scale.
    """

    def __init__(
        self,
        ledger: Ledger,
        results: Ints,
        plain: Observations,
        feasible: Mask,
        fit: Callable[[str, Observations], Quantity],
    ) -> None:
        """Model `results`. `plain` has their designs and seeds, and `fit` fits a named quantity."""
        losses, reports = np.array(ledger.losses)[results], Reports(ledger, results[-1] + 1)
        self.whole: Mask = reports.whole[results]
        self.cut_short: Mask = reports.cut_short[results]
        self.completion = None
        if self.cut_short.any():
            curves, points = reports.curves(), plain.points[plain.owners, : len(plain.n_choices)]
            curves = [curves[result] for result in results.tolist()]
            self.completion = Completion(losses, self.cut_short, curves, points)
            losses = self.completion.losses
        self.valued: Mask = np.isfinite(losses)  # The loss is finite, whether observed or guessed.
        self.ceiling = ceiling(losses[self.valued], feasible[self.valued])
        if not (losses[self.whole] <= self.ceiling).any():  # No whole run would be ordinary.
            self.ceiling = np.inf

        stderrs = np.array([0 if ledger.exact else ledger.runs[r].stderr for r in results.tolist()])
        data = replace(plain, values=losses, stderrs=np.where(self.whole, stderrs, np.nan))
        self.ordinary: Mask = self.valued & (losses <= self.ceiling)
        self.blow_ups = None
        if self.ceiling < np.inf:  # The two fits differ too much for one to start from the other.
            self.quantity = fit("ordinary loss", data.only(self.ordinary))
            nearest = self.quantity.link(losses[self.valued & ~self.ordinary].min(keepdims=True))
            if nearest > _REACH * np.sqrt(np.median(self.quantity.posterior.system.variances)):
                self.blow_ups = BlowUps(data.only(self.valued), self.ceiling)
        if self.blow_ups is None:
            self.ceiling, self.ordinary = np.inf, self.valued
            self.quantity = fit("loss", data.only(self.ordinary))
        self.link, self.means = self.quantity.link, self.quantity.design_means()
        # A true mean lies below the worst value, and not far below the best.
        lowest, highest = data.values[self.ordinary].min(), losses[self.valued].max()
        self._range = lowest - (data.values[self.ordinary].max() - lowest) / 2, highest
        self.is_exact = self.quantity.probability_exact == 1

    def sample_settings(self) -> None:
        """Have `draws` allow for the uncertainty of the hyperparameters and completed runs."""
        completion = self.completion

        def redraw(rng: np.random.Generator) -> Floats:
            assert completion is not None
            return np.minimum(completion.draw(rng), self.ceiling)[self.ordinary]

        self.quantity.sample_settings(redraw if completion else None)

    def draws(self, points: Floats, designs: Ints, rng: np.random.Generator) -> Floats:
        """Return joint draws of the true means in the user's units, equation (15)."""
        draws = self.quantity.draws(points, designs, rng).clip(*self._range)
        if self.blow_ups is None:
            return draws
        chances, sizes = self.blow_ups.draws(points, len(draws), rng)
        return draws + chances * (sizes - draws)

    def charges(self, points: Floats, tolerance: float = SAFE) -> Floats:
        """Return what blow-ups add to the means beyond the safest design's, on the link's scale."""
        if self.blow_ups is None:
            return np.zeros(len(points))
        hazard = self.blow_ups.hazard
        chances = self.blow_ups.chances(np.append(hazard.score(points), hazard.lowest), tolerance)
        best = self.link.inverse(np.nanmin(self.means, keepdims=True))
        added = (chances[:-1] - chances[-1]).clip(0) * (self.blow_ups.sizes.mean() - best)
        return self.link(best + added) - self.link(best)
