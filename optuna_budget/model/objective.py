"""One objective's true mean, from its finished runs, imputed pruned runs, and blow-ups.

A blow-up is a loss far beyond the others, such as a penalty. The link is the transform under which
the other losses are modelled. Equations are numbered as in docs/model.md.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.blow_ups import SAFE, BlowUps, ceiling
from optuna_budget.model.early import Completion
from optuna_budget.model.observations import Observations
from optuna_budget.model.quantity import Quantity

# Blow-ups must lie this many noise deviations above the ordinary runs' mean, which the link maps to
# 0. Nearer losses are modelled as ordinary ones.
_REACH = 15
# If reports say little of the ends, the guesses may add only error, and the finished runs are
# nearly a fair sample. This share of the draws then rests on those alone.
_SURVIVORS = 0.25


class Objective:
    """The model of one objective.

    Masks have an entry per run. `means` has one per design, on the link's scale, without blow-ups.
    """

    def __init__(
        self,
        ledger: Ledger,
        results: Ints,
        plain: Observations,
        feasible: Mask,
        fit: Callable[[str, Observations], Quantity],
    ) -> None:
        """Model the ledger's `results`. `plain` has their designs and seeds, but no values.

        `fit` models some observations, and stores the hyperparameters under the name that it gets.
        """
        losses, reports = np.array(ledger.losses)[results], ledger.reports(int(results[-1]) + 1)
        self.whole: Mask = reports.whole[results]  # It ran to its end, with a finite loss.
        self.cut_short: Mask = reports.cut_short[results]  # A pruner stopped it.
        self.completion = None
        if self.cut_short.any():
            curves, points = reports.curves(), plain.points[plain.owners, : len(plain.n_choices)]
            curves = [curves[result] for result in results.tolist()]
            self.completion = Completion(losses, self.cut_short, curves, points)
            losses = self.completion.losses
        self.valued: Mask = np.isfinite(losses)  # The loss is finite, whether observed or imputed.
        # Losses above the ceiling are blow-ups.
        self.ceiling = ceiling(losses[self.valued], feasible[self.valued], plain.added[self.valued])
        if not (losses[self.whole] <= self.ceiling).any():  # No whole run would be ordinary.
            self.ceiling = np.inf

        stderrs = np.array([0 if ledger.exact else ledger.runs[r].stderr for r in results.tolist()])
        data = replace(plain, values=losses, stderrs=np.where(self.whole, stderrs, np.nan))
        self.ordinary: Mask = self.valued & (losses <= self.ceiling)
        self.blow_ups = None
        # A fit without blow-ups is stored under its own name, since it would not suit all losses.
        if self.ceiling < np.inf:
            self.quantity = fit("ordinary loss", data.only(self.ordinary))
            nearest = self.quantity.link(losses[self.valued & ~self.ordinary].min(keepdims=True))
            if nearest > _REACH * np.sqrt(np.median(self.quantity.posterior.system.variances)):
                self.blow_ups = BlowUps(data.only(self.valued), self.ceiling)
        if self.blow_ups is None:
            self.ceiling, self.ordinary = np.inf, self.valued
            self.quantity = fit("loss", data.only(self.ordinary))
        self._finished = data.only(self.ordinary & self.whole)
        self._survivors: Quantity | None = None
        self.link, self.means = self.quantity.link, self.quantity.design_means()
        # A true mean lies below the worst value, and not far below the best.
        lowest, highest = data.values[self.ordinary].min(), losses[self.valued].max()
        self.range = lowest - (data.values[self.ordinary].max() - lowest) / 2, highest
        self.is_exact = self.quantity.probability_exact == 1

    def sample_settings(self) -> None:
        """Have `draws` allow for the uncertainty of the hyperparameters and imputed runs."""
        completion = self.completion

        def redraw(rng: np.random.Generator) -> Floats:
            assert completion is not None
            return np.minimum(completion.draw(rng), self.ceiling)[self.ordinary]

        self.quantity.sample_settings(redraw if completion else None)
        if completion and not completion.is_telling() and np.ptp(self._finished.values):
            self._survivors = Quantity(self._finished)

    def draws(
        self,
        points: Floats,
        designs: Ints,
        rng: np.random.Generator,
        typical_roughness: bool = False,
        may_stray: bool = False,
    ) -> Floats:
        """Return joint draws of the true mean losses, with a column per point: equation (14).

        `designs` gives each point's index in the ledger, or -1 if it is new. With `may_stray`, each
        new point may be an outlier. That suits a prediction, but not a sum or a best over many.
        """
        draws = self.quantity.draws(points, designs, rng, True, typical_roughness)
        if may_stray and (is_new := designs < 0).any():
            linked = self.link(draws[:, is_new])
            errors = linked - np.median(linked, axis=0)
            stretches = self.quantity.posterior.outliers.stretches(errors.shape, rng)
            draws[:, is_new] = self.link.inverse(linked + errors * (stretches - 1))
        if self._survivors:
            size = int(_SURVIVORS * len(draws))
            draws[:size] = self._survivors.draws(points, designs, rng, False)[:size]
        # A design that has not run may be worse than any that has.
        draws = draws.clip(self.range[0], self.range[1] + np.ptp(self.range) * (designs < 0))
        if self.blow_ups is None:
            return draws
        chances, sizes = self.blow_ups.draws(points, len(draws), rng)
        return draws + chances * (sizes - draws)

    def noise_size(self, point: Floats) -> float:
        """Return about how far one run at a point lies from its mean, in the user's units."""
        posterior = self.quantity.posterior
        sizes = np.sqrt(posterior.run_noise(point[None]).unshared) * [-1, 1]
        return float(np.ptp(self.link.inverse(posterior.mean(point[None]) + sizes)) / 2)

    def charges(self, points: Floats, tolerance: float = SAFE) -> Floats:
        """Return each point's penalty for blowing up more often than the safest design.

        It is what that would add to the best mean, on the link's scale. A point counts as safe if
        its probability of being at risk is below `tolerance`.
        """
        if self.blow_ups is None:
            return np.zeros(len(points))
        hazard = self.blow_ups.hazard
        chances = self.blow_ups.chances(np.append(hazard.score(points), hazard.lowest), tolerance)
        best = self.link.inverse(np.nanmin(self.means, keepdims=True))
        added = (chances[:-1] - chances[-1]).clip(0) * (self.blow_ups.sizes.mean() - best)
        return self.link(best + added) - self.link(best)
