"""Running means and variances of a few alternatives."""

import math

import numpy as np

from optuna_budget._arrays import Floats

WELL_REPLICATED = 5  # Runs from which a design's own variance is trusted.


class Tally:
    """Welford's running mean and variance for each slot, which is an alternative's index."""

    def __init__(self, size: int) -> None:
        self.attempts = np.zeros(size)  # Pending and failed ones included.
        self.counts = np.zeros(size)
        self.means = np.zeros(size)
        self.variances = np.zeros(size)

    def add(self, slot: int, value: float) -> None:
        """Take in a value. One that is not finite says nothing of the mean, and is left out."""
        if not math.isfinite(value):
            return
        count, mean = self.counts.item(slot), self.means.item(slot)
        step = (value - mean) / (count + 1)
        if count:
            old = self.variances.item(slot) * (count - 1) / count
            self.variances[slot] = old + (count + 1) * step * step
        self.means[slot] = mean + step
        self.counts[slot] = count + 1

    def add_many(self, slot: int, values: Floats) -> None:
        """Take in several finite values at once."""
        old, new = self.counts.item(slot), len(values)
        centre = values.sum() / new
        shift, deviations = centre - self.means.item(slot), values - centre
        scatter = self.variances.item(slot) * max(old - 1, 0) + deviations.dot(deviations)
        self.variances[slot] = (scatter + shift**2 * old * new / (old + new)) / max(
            old + new - 1, 1
        )
        self.means[slot] += shift * new / (old + new)
        self.counts[slot] += new

    def copy_slot(self, slot: int, source: "Tally", source_slot: int) -> None:
        """Start a slot from what another tally has learnt."""
        self.attempts[slot] = self.counts[slot] = source.counts[source_slot]
        self.means[slot] = source.means[source_slot]
        self.variances[slot] = source.variances[source_slot]

    def positive_variances(self) -> Floats:
        """Return the variances, with each 0 replaced by their mean divided by the slot's count.

        A few equal values do not prove that there is no noise, yet the allocation formulas would
        never return to such a slot.
        """
        if self.variances.all():
            return self.variances
        floor = self.variances.mean() / np.maximum(self.counts, 1)
        return np.where(self.variances > 0, self.variances, floor)

    def shrunk_variances(self, strength: float) -> Floats:
        """Return the variances drawn towards their median, which counts as `strength` values."""
        known = self.variances[self.counts > 1]
        if not known.any():
            return self.variances
        typical = np.partition(known, len(known) // 2)[len(known) // 2] or known.mean()
        freedom = np.maximum(self.counts - 1, 0)
        return (freedom * self.variances + strength * typical) / (freedom + strength)


def first_stage_slot(attempts: Floats, counts: Floats, n_initial: int) -> int | None:
    """Return a slot that is still in its first stage, or short of two values for a variance.

    A slot that keeps failing is retried ever more rarely, so it neither stalls the others nor is
    lost to a run of bad luck.
    """
    patience = n_initial + 2 * math.log2(1 + attempts.sum() / len(attempts) / n_initial)
    needy = attempts < np.where(counts < min(2, n_initial), patience, n_initial)
    return int(np.where(needy, attempts, np.inf).argmin()) if needy.any() else None
