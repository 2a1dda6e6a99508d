"""Fits one quantity, such as the loss or a constraint, within bounds on time and memory."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optuna_budget.allocation import Floats, Ints, Mask
from optuna_budget.model.fitting import Likelihood, Target, fit
from optuna_budget.model.hyperparameters import (
    NOISE,
    ROUGHNESS,
    as_ripples,
    layout_of,
    mostly_noise,
)
from optuna_budget.model.observations import Observations
from optuna_budget.model.posterior import Posterior
from optuna_budget.model.sampling import draws

_NEAR_SHARE = 0.6  # Of a subset; the rest is spread over the whole history.
_NEAR_PER_GOOD = 10  # For so many near designs, one is kept for its value alone, wherever it lies.
_MOST_CELLS = 4_000_000  # Rows times columns of the largest matrix: 32 MB.
_PLAUSIBLE = 2.0  # In log density: a mode this close to the best cannot be ruled out.
_FIRST_STEPS = 25  # Of the likelihood's search, when there is no earlier fit to start from.
# With more rows than the first, and than the second per parameter, the mode can stand for all the
# hyperparameters that fit. Beyond the third, a sample of them takes too long.
_FEW_ROWS, _FEW_PER_PARAMETER, _MOST_SAMPLED = 100, 3, 300


class Effort(NamedTuple):
    """The anchors of the posterior, the rows of the likelihood, and the steps of its search."""

    n_anchors: int
    n_rows: int
    n_steps: int
    # A second mode, with detail in place of noise, is otherwise sought only if there is roughness.
    tries_ripples: bool = False


class Quantity:
    """A posterior, with the caller's number of each design that it holds."""

    def __init__(
        self,
        data: Observations,
        stored: Sequence[float],
        centres: Floats,
        effort: Effort,
        bends: bool,
        discreteness: float,
    ) -> None:
        """Model the data, most closely around `centres`, from the stored hyperparameters."""
        layout = layout_of(len(data.n_choices), data.points.shape[1])
        self._layout, self._centres = layout, centres
        self._bends, self._discreteness = bends, discreteness
        data, designs = data.compact()
        known = len(stored) == len(layout.centre)
        self.theta = np.array(stored) if known else layout.centre
        rounds = [_FIRST_STEPS] * (not known) + [effort.n_steps] * bool(effort.n_steps)
        sample = self._subset(data, effort.n_rows)[0] if rounds else data
        for n_steps in rounds:  # The noise depends on the level, which the round before provides.
            target = self._target(sample, self.theta)
            cost, self.theta = fit(target, self.theta, n_steps)
        self._rival: Floats | None = None
        if rounds and (effort.tries_ripples or self.theta[ROUGHNESS] > self.theta[NOISE] - 1):
            other_cost, other = fit(target, as_ripples(self.theta), effort.n_steps)
            if other_cost < cost:
                self.theta, other = other, self.theta
            if abs(other_cost - cost) < _PLAUSIBLE and abs(other[NOISE] - self.theta[NOISE]) > 1:
                self._rival = other
        width = max(effort.n_anchors, len(data.n_choices) + data.n_choices.sum())
        data, kept = self._subset(data, _MOST_CELLS // width)
        self.designs: Ints = designs[kept]
        anchors = np.arange(len(kept))
        if len(kept) > effort.n_anchors:
            anchors = anchors[
                _near_and_spread(self._remoteness(data), np.ones(len(kept)), effort.n_anchors)
            ]
        self.posterior = Posterior(data, self.theta, bends, anchors)
        self._anchors, self._rows_of_anchors = self.designs[anchors], anchors

    @cached_property
    def rival(self) -> Posterior | None:
        """The posterior under another size of noise, if that explains the data about as well."""
        return None if self._rival is None else self._under(self._rival)

    @property
    def is_wide(self) -> bool:
        """Whether the rows are so few that the parameters could account for any values."""
        data = self.posterior.data
        return len(data.rows) < _FEW_PER_PARAMETER * len(data.n_choices)

    @cached_property
    def alternatives(self) -> list[Posterior]:
        """Equally likely posteriors under other hyperparameters, where the data are few."""
        if len(self.posterior.data.rows) > (_MOST_SAMPLED if self.is_wide else _FEW_ROWS):
            return []
        # In a wide space, the mode may be a spike in which the length scales alone fit every
        # value. No short chain would leave it, so this one starts at the other extreme.
        start = mostly_noise(self._layout) if self.is_wide else self.theta
        return list(map(self._under, draws(self._target(self.posterior.data, start), start)))

    def places(self, designs: Ints) -> Ints:
        """Return each design's place among the anchors, or -1."""
        places = self._anchors.searchsorted(designs).clip(max=len(self._anchors) - 1)
        return np.where(self._anchors[places] == designs, places, -1)

    def joint(self, points: Floats, designs: Ints) -> tuple[Floats, Floats]:
        """Return the posterior mean and covariance at points: these designs, or new where -1."""
        return self.posterior.joint(points, self.places(designs))

    def _target(self, data: Observations, theta: Floats) -> Target:
        rough = Posterior(data, theta, self._bends, np.arange(len(data.points)))
        means = rough.link.inverse(rough.levels)
        return Target(Likelihood(data, means, rough.levels, self._bends), self._discreteness)

    def _under(self, theta: Floats) -> Posterior:
        return Posterior(self.posterior.data, theta, self._bends, self._rows_of_anchors)

    def _remoteness(self, data: Observations) -> Floats:
        """Rank the designs: those near a centre, or else recent, and those with the best values."""
        counts, size = np.bincount(data.owners), len(data.n_choices)
        squares = [] if len(self._centres) else [np.arange(len(counts), 0, -1)]
        for centre in self._centres:
            gaps = np.nan_to_num(data.points[:, :size] - centre)
            gaps = np.where(data.n_choices > 0, 0.5 * (gaps != 0), gaps)
            squares.append(np.square(gaps) @ np.exp(-2 * self.theta[self._layout.lengths]))
        by_distance = (np.min(squares, axis=0) / counts**2).argsort(kind="stable").argsort()
        by_value = (np.bincount(data.owners, data.values) / counts).argsort(kind="stable").argsort()
        return np.minimum(by_distance, _NEAR_PER_GOOD * by_value).astype(float)

    def _subset(self, data: Observations, n_rows: int) -> tuple[Observations, Ints]:
        """Return about so many rows, and their designs. The rows of one seed stay together."""
        rows = data.rows
        if len(rows) <= n_rows:
            return data, np.arange(len(data.points))
        blocks = np.unique(rows.block_of, return_inverse=True)[1]
        sizes = np.bincount(blocks)
        remoteness = np.bincount(blocks, self._remoteness(data)[rows.designs]) / sizes
        return data.only(
            _near_and_spread(remoteness, sizes, n_rows)[blocks][rows.of_value]
        ).compact()


def _near_and_spread(remoteness: Floats, sizes: Floats | Ints, total: int) -> Mask:
    """Choose items up to a total size: the nearest, then others evenly through the list."""
    if sizes.sum() <= total:
        return np.ones(len(sizes), dtype=bool)
    order, chosen = np.argsort(remoteness, kind="stable"), np.zeros(len(sizes), dtype=bool)
    chosen[order[: max(1, sizes[order].cumsum().searchsorted(_NEAR_SHARE * total, "right"))]] = True
    others = np.flatnonzero(~chosen)
    if len(others):
        count = max(0, int((total - sizes[chosen].sum()) / sizes[others].mean()))
        chosen[others[np.linspace(0, len(others) - 1, count).astype(np.intp)]] = True
    return chosen
