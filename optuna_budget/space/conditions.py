"""Learn which parameters switch others on, from the designs seen so far."""

import numpy as np

from optuna_budget._arrays import Floats, Mask


class Activity:
    """Predicts the inactive parameters of new points.

    A parameter gets a rule when one other parameter explains all its absences. Without one (it
    was added half-way, say, or has two parents) it counts as always active.
    """

    def __init__(self, points: Floats, categorical: Mask) -> None:
        """Take the designs in the order in which they were first tried."""
        present = ~np.isnan(points)
        # A rule is (child, parent, parent's values with the child present, and with it absent).
        self._rules: list[tuple[int, int, Floats, Floats]] = []
        self._categorical, firsts = categorical, present.argmax(axis=0)
        for child in np.argsort(-present.sum(axis=0), kind="stable"):  # Parents come first.
            on = present[:, child]
            if on.all() or not on.any():
                continue
            # A choice that was added half-way says nothing of the designs before it.
            exceptions = (on[:, None] & ~present).sum(axis=0)
            is_new = categorical & (exceptions == np.append(0, on.cumsum())[firsts])
            parents = (
                ((exceptions == 0) | is_new) & present[on].any(axis=0) & present[~on].any(axis=0)
            )
            for parent in sorted(
                np.flatnonzero(parents).tolist(), key=lambda a: (exceptions[a], not categorical[a])
            ):
                seen_on = np.unique(points[on & present[:, parent], parent])
                seen_off = np.unique(points[~on & present[:, parent], parent])
                if not self._switches_off(parent, seen_on, seen_off, seen_on).any() and (
                    self._switches_off(parent, seen_on, seen_off, seen_off).all()
                ):
                    self._rules.append((child, parent, seen_on, seen_off))
                    break

    @property
    def parents(self) -> list[int]:
        """The axes of the parameters that switch others on."""
        return sorted({parent for _, parent, _, _ in self._rules})

    def mask(self, points: Floats) -> Floats:
        """Return the points with NaN for the parameters that an objective would not ask for."""
        points = points.copy()
        for child, parent, seen_on, seen_off in self._rules:
            values = points[:, parent]
            off = np.isnan(values) | self._switches_off(parent, seen_on, seen_off, values)
            points[off, child] = np.nan
        return points

    def _switches_off(self, parent: int, seen_on: Floats, seen_off: Floats, values: Floats) -> Mask:
        """Tell which of the parent's values make the child inactive: by set, or by threshold."""
        if self._categorical[parent]:
            return np.isin(values, seen_off)
        if seen_off[0] < seen_on[0]:
            return values < (seen_off[-1] + seen_on[0]) / 2
        return values > (seen_off[0] + seen_on[-1]) / 2
