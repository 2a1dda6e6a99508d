"""The values of one quantity, such as the loss or a constraint, as the model takes them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optuna_budget._arrays import Floats, Ints, Mask
from optuna_budget.evidence.declared_errors import without_zeros
from optuna_budget.evidence.repeats import stays_at_a_bound
from optuna_budget.model.kernel import Encoding


@dataclass(frozen=True)
class Observations:
    """Values in the user's units, with what is known of how each arose."""

    points: Floats  # A row per design: its parameters (NaN if inactive), then its cheap features.
    n_choices: Ints  # Per parameter; 0 for a numeric one.
    # The rest have an entry per value.
    owners: Ints  # Its design.
    values: Floats
    seeds: Ints  # Equal for values of one seed; -1 for none.
    stderrs: Floats  # As declared; NaN for none.
    moments: Floats  # Its rank in time.
    added: Mask  # Whether it came from elsewhere, and did not run in this study.
    trusts_features: bool = False  # Whether the features are expected to rise with the value.
    shares: tuple[int, ...] = ()  # The axes of parameters that a rule holds to a total.
    may_be_bounded: bool = False  # Whether the noise may vanish at the lowest and highest values.

    @classmethod
    def plain(cls, points: Floats, n_choices: Ints, owners: Ints, values: Floats) -> "Observations":
        """Return values without seeds or declared errors."""
        seeds, stderrs = np.full(size := len(owners), -1), np.full(size, np.nan)
        moments, added = np.arange(float(size)), np.zeros(size, dtype=bool)
        return cls(points, n_choices, owners, values, seeds, stderrs, moments, added)

    def encoding(self, points: Floats) -> Encoding:
        """Return any points as the model of these values sees them."""
        return Encoding(points, self.n_choices, self.shares)

    def only(self, keep: Mask) -> "Observations":
        """Return the observations that `keep` selects."""
        names = "owners", "values", "seeds", "stderrs", "moments", "added"
        return replace(self, **{name: getattr(self, name)[keep] for name in names})

    @cached_property
    def rows(self) -> "Rows":
        """The values as rows of the covariance matrix."""
        return Rows(self)


class Rows:
    """The values, grouped into the rows of the covariance matrix.

    A value that shares a seed or has a declared error is a row. A design's other values share one.
    """

    def __init__(self, data: Observations) -> None:
        _, seeds, sizes = np.unique(data.seeds, return_inverse=True, return_counts=True)
        varies = ~(data.may_be_bounded & stays_at_a_bound(data.owners, data.values))
        shared, stderrs = (
            (data.seeds >= 0) & (sizes[seeds] > 1) & varies,
            without_zeros(data.stderrs),
        )
        apart = shared | (stderrs > 0)
        keys = np.where(apart, len(data.points) + np.arange(len(seeds)), data.owners)
        _, first, self.of_value = np.unique(keys, return_index=True, return_inverse=True)
        self.counts = np.bincount(self.of_value).astype(float)
        # How many repeats show the size of the noise. In full, those at a bound would hide it.
        # Without any, a design's many clean runs would pass for the mean of all designs.
        self.freedom: Floats = np.where(varies[first], self.counts - 1, np.log(self.counts))
        self.designs: Ints = data.owners[first]
        self.seeds: Ints = np.where(shared, seeds, -1)[first]
        self.stderrs: Floats = np.nan_to_num(stderrs[first])  # 0 where none was declared.
        self.means = self.average(data.values)

    def __len__(self) -> int:
        return len(self.counts)

    def average(self, values: Floats) -> Floats:
        """Return each row's mean of a figure that has an entry per value."""
        return np.bincount(self.of_value, values) / self.counts
