"""What the guided search asks of a source of cheap features."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.model.matrices import distances
from optuna_budget.space.dimensions import Space

DIGITS = 4  # Decimals kept of a feature, so that it is the same when read back from storage.


class CheapModels(ABC):
    """Gives the standardised features of points of the unit cube: two columns per feature.

    The first column is the feature's value. No value depends on earlier calls, so a resumed search
    gets the same ones.
    """

    names: list[str]
    source: int  # A checksum: features from different sources are not comparable.
    is_trusted = False  # Whether a low value is known to stand for a good design.
    calls_models = False  # Whether `features` may differ from `guess`.
    seconds = 0.0  # Spent in the user's models.
    _values: Floats  # Of some candidates, a column per feature.
    _groups: Sequence[Any]  # Their groups.

    @abstractmethod
    def guess(self, points: Floats) -> Floats:
        """Return the features without calling any of the user's models."""

    @abstractmethod
    def candidates(self, rng: np.random.Generator) -> Floats:
        """Return points for an iteration to consider, the most promising among them."""

    def features(self, points: Floats) -> Floats:
        """Return the features."""
        return self.guess(points)

    def groups_of(self, features: Floats) -> list[Any]:
        """Return the group of the candidate that is most like each row of features."""
        nearest = distances(features[:, ::2], self._values).argmin(axis=1)
        return [self._groups[place] for place in nearest.tolist()]


Source = Callable[[Space], CheapModels | None]  # Gives the features over a space, if there are any.
