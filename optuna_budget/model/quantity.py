"""The model of one quantity, such as the loss or a constraint, within bounds on time and memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget._streams import stream
from optuna_budget.evidence.repeats import probability_exact
from optuna_budget.model.kernel import N_SHAPES
from optuna_budget.model.likelihood import Likelihood
from optuna_budget.model.observations import Observations
from optuna_budget.model.posterior import MOST_CELLS, Posterior
from optuna_budget.model.prior import ROUGH
from optuna_budget.model.sampling import chain, mode

N_DRAWS = 1920  # Joint draws of the true means.
_N_SETTINGS = 16  # Draws of the hyperparameters behind them.
_MOST_FITTED = 250  # Most rows used to fit the hyperparameters; beyond it, a subset.
_MOST_ROWS = 1200  # Most rows used to predict; beyond it, a subset.


class Quantity:
    """A model under its likeliest hyperparameters. After `sample_settings`, `draws` varies them."""

    def __init__(
        self,
        data: Observations,
        stored: Sequence[float] = (),
        *,
        centres: Sequence[int] = (),
        is_loss: bool = True,
    ) -> None:
        """Use the stored `theta` or fit one. A subset keeps the rows near the designs `centres`."""
        self._all, self._centres, self._is_loss = data, centres, is_loss
        self._counted: Mask = np.ones(len(data.values), dtype=bool)
        width = N_SHAPES * len(data.n_choices) + data.n_choices.sum()
        self._kept = self._subset(min(_MOST_ROWS, MOST_CELLS // width))
        self._likelihood = self._likelihood_of(data, self._kept)
        self.theta, size = np.array(stored), len(self._likelihood.prior)
        if len(stored) != size:  # Start afresh: an earlier fit would hold a search in one mode.
            self.theta = mode(self._fitted(data).cost, np.zeros(size))
        self.posterior = Posterior(self._likelihood, self.theta)
        self.link = self.posterior.link
        self.probability_exact = probability_exact(data.owners, data.values, data.stderrs)
        self.holds_all = bool(self._kept.all())  # The posterior uses every row.
        self.fits_all = self.holds_all and len(data.rows) <= _MOST_FITTED  # So does the fit.
        self._settings: list[tuple[Observations, Floats]] = [(data, self.theta)]

    @cached_property
    def own_values(self) -> Floats:
        """A value of each design, or NaN. The last entry stands for any new point."""
        values = np.full(len(self._all.points) + 1, np.nan)
        values[self._all.owners] = self._all.values
        return values

    @cached_property
    def gain_over_flat(self) -> float:
        """By how much the log density at the mode falls if all designs have one true mean."""
        likelihood = self._fitted(self._all)
        flat = likelihood.prior.flat()
        is_free = np.isnan(flat)

        def cost(theta: Floats) -> tuple[float, Floats]:
            height, slope = likelihood.cost(np.where(is_free, theta, flat))
            return height - np.nansum(flat**2) / 2, slope * is_free

        # Both are fitted on a subset, but compared on all the rows that the posterior holds.
        level = np.where(is_free, mode(cost, 0 * self.theta), flat)
        heights = [self._likelihood.cost(theta)[0] for theta in (level, self.theta)]
        return float(heights[0] - np.nansum(flat**2) / 2 - heights[1])

    def design_means(self) -> Floats:
        """Return each design's mean on the link's scale, or NaN if the posterior has no value."""
        system, designs = self.posterior.system, self.posterior.data.rows.designs
        means = np.full(len(self._all.points), np.nan)
        means[designs] = system.means
        means[designs] += self.posterior.outliers.mean_shifts[designs]
        if self.probability_exact == 1:
            means[designs] = self.link(self.own_values[designs])
        return means

    def moments(self, points: Floats, designs: Ints) -> tuple[Floats, Floats]:
        """Return the means and the covariance on the link's scale, under the likeliest `theta`."""
        means, covariance = self.posterior.joint(points)
        return means + self.posterior.outliers.mean_shifts[designs], covariance

    def sample_settings(
        self, redraw: Callable[[np.random.Generator], Floats] | None = None
    ) -> None:
        """Have `draws` allow for the uncertainty of the hyperparameters and of guessed values.

        `redraw` returns the values with new guesses.
        """
        rng, data = stream(0), self._all
        if 0 < self.probability_exact < 1:
            # These draws suppose that the repeats agree by chance, so each design counts once.
            firsts, data = np.unique(data.owners, return_index=True)[1], replace(data)
            self._counted = np.isin(np.arange(len(data.owners)), firsts)
        copies = [replace(data, values=redraw(rng)) if redraw else data for _ in range(_N_SETTINGS)]
        likelihood = self._fitted(copies[0])
        # Drawn guesses are noisier than the best ones, so the old mode can be hopeless for them.
        start = mode(likelihood.cost, 0 * self.theta if redraw else self.theta)
        # With few rows, the mode may be a spike in which the length scales fit every value.
        start = start * min(1, len(likelihood.rows) / len(start))
        thetas = chain(likelihood.cost, start, _N_SETTINGS, rng)
        self._settings = list(zip(copies, thetas, strict=True))

    def posteriors(self, typical_roughness: bool = False) -> Iterator[Posterior]:
        """Yield the posterior under each draw of the hyperparameters.

        With `typical_roughness`, the rough part's share is at most its median over the draws.
        """
        thetas = np.array([theta for _, theta in self._settings])
        if typical_roughness:
            thetas[:, ROUGH] = thetas[:, ROUGH].clip(max=np.median(thetas[:, ROUGH]))
        for (data, _), theta in zip(self._settings, thetas, strict=True):
            is_same = data is self._all
            likelihood = self._likelihood if is_same else self._likelihood_of(data, self._kept)
            yield Posterior(likelihood, theta)

    def draws(
        self,
        points: Floats,
        designs: Ints,
        rng: np.random.Generator,
        may_be_exact: bool = True,
        typical_roughness: bool = False,
    ) -> Floats:
        """Return joint draws of the true means. `designs` gives each point's design, or -1.

        With `may_be_exact`, a share `probability_exact` of a design's draws is its observed value.
        """
        size = N_DRAWS // len(self._settings)
        parts = [p.draws(points, designs, size, rng) for p in self.posteriors(typical_roughness)]
        own = self.own_values[designs]
        is_exact = rng.permutation(N_DRAWS)[:, None] + 0.5 < N_DRAWS * self.probability_exact
        return np.where(
            is_exact & ~np.isnan(own) & may_be_exact, own, rng.permutation(np.vstack(parts))
        )

    def _fitted(self, data: Observations) -> Likelihood:
        if data is self._all and len(data.rows) <= min(_MOST_FITTED, len(self._likelihood.rows)):
            return self._likelihood
        return self._likelihood_of(data, self._subset(_MOST_FITTED))

    def _likelihood_of(self, data: Observations, keep: Mask) -> Likelihood:
        keep = keep & self._counted
        return Likelihood(data if keep.all() else data.only(keep), is_loss=self._is_loss)

    def _subset(self, n_rows: int) -> Mask:
        """Mask the values of at most `n_rows` rows: half near the centres, half spread evenly."""
        data, rows = self._all, self._all.rows
        if len(rows) <= n_rows:
            return np.ones(len(data.values), dtype=bool)
        points, chosen = data.points[:, : len(data.n_choices)], np.zeros(len(rows), dtype=bool)
        squares = np.full(len(points), np.inf)
        for centre in self._centres:
            offsets = np.nan_to_num(points - points[centre])
            offsets = np.where(data.n_choices > 0, 0.5 * (offsets != 0), offsets)
            squares = np.minimum(squares, np.square(offsets).sum(axis=1))
        nearest = (squares[rows.designs] / rows.counts**2).argsort(kind="stable")
        if len(self._centres):
            chosen[nearest[: n_rows // 2]] = True
        # The rest come in blocks of consecutive rows, since those share seeds.
        others, n_runs = np.flatnonzero(~chosen), (n_rows - chosen.sum()) // 5
        starts = np.linspace(0, len(others) - 5, n_runs).astype(np.intp)
        chosen[others[starts[:, None] + np.arange(5)]] = True
        return chosen[rows.of_value]
