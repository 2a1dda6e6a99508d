"""A table's cheap values as a guide: one that is known at the candidates, and may be callable.

Its two columns are its own value and its model's smooth one. The search learns a weight for each.
That tells whether the detail is signal (as in a formula) or noise (as in a short run).
"""

import warnings
import zlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optuna_budget._arrays import Floats
from optuna_budget._streams import sample, stream
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.surrogate import Surrogate
from optuna_budget.search.cheap.features import INFINITE, MOST_FEATURES, Feature
from optuna_budget.search.cheap.guide import Guide
from optuna_budget.search.cheap.guides import Guides
from optuna_budget.space.designs import Designs
from optuna_budget.space.dimensions import Params, Space, point_keys

_MOST_ROWS = 500  # Candidates that the model is fitted to; beyond it, a sample.
_MARGIN = 2.0  # Values are clipped this many standard deviations beyond the candidates' range.
_N_PROBES = 5  # A cheap model is used only if it reproduces the values of this many candidates.
_SAME = 1e-3  # Difference in a standardised feature below which two values count as equal.


class TableGuide(Guide):
    """One feature that varies over a table's designs. It is in any units, and may be infinite."""

    is_trusted = False

    def __init__(self, feature: Feature, designs: Designs, space: Space) -> None:
        self._feature, self._designs, points = feature, designs, designs.points(space)
        finite = feature.values[np.abs(feature.values) < INFINITE]
        self._unit = np.abs(finite).max(initial=0) or 1.0
        finite = finite / self._unit if len(finite) else np.zeros(1)
        step = 0.1 * np.ptp(finite) or 1.0
        self._limits = finite.min() - step, finite.max() + step  # These stand for infinity.
        values = self._finite(feature.values)
        rows = sample(len(values), _MOST_ROWS, stream(0))
        rows = np.union1d(rows, [values.argmin(), values.argmax()])
        # The link can only compress an upper tail, so a left-skewed feature is negated.
        self._sign = 1 if np.mean((values[rows] - values[rows].mean()) ** 3) >= 0 else -1
        ledger = Ledger()
        for row in rows.tolist():
            ledger.add(row, designs.row(int(designs.rows[row])), self._sign * values[row], {})
        super().__init__(feature.name, ledger, space)
        table = np.column_stack([points, np.arcsinh(feature.values)]) + 0.0
        self.checksum = zlib.crc32(np.nan_to_num(table, nan=-1).astype("<f4").tobytes())

        self._listed, keys = self._standardised(feature.values), _keys(points)
        self._order = keys.argsort(kind="stable")
        self._sorted_keys = keys[self._order]
        self._answers: dict[bytes, float] = {}
        self.can_call = feature.score is not None and self._repeats_the_table()

    @cached_property
    def _model(self) -> Surrogate:
        return Surrogate([self.ledger], self.space, np.arange(len(self.ledger)), {}, [], False)

    @cached_property
    def _range(self) -> Floats:
        objective = self._model.objectives[0]
        linked = objective.link(np.array(self.ledger.losses)[objective.ordinary])
        return np.array([linked.min() - _MARGIN, linked.max() + _MARGIN])

    def values(self, space: Space, candidates: Floats) -> Floats:
        return self._listed

    def features(self, space: Space, points: Floats, call: bool) -> Floats:
        keys = _keys(points)
        places = self._sorted_keys.searchsorted(keys).clip(max=len(self._order) - 1)
        is_listed = self._sorted_keys[places] == keys
        own = np.where(is_listed, self._listed[self._order[places]], np.nan)
        if call and self.can_call:
            own[~is_listed] = self._scored(points[~is_listed])
        smooth = self._sign * self._model.losses(points)[:, 0].clip(*self._range)
        return np.column_stack([np.where(np.isnan(own), smooth, own), smooth])

    def _finite(self, values: Floats) -> Floats:
        is_infinite = np.abs(values) >= min(INFINITE, 1e90 * float(self._unit))
        ends = np.where(values < 0, *self._limits)
        return np.where(is_infinite, ends, np.where(is_infinite, 0, values) / self._unit)

    def _standardised(self, values: Floats) -> Floats:
        linked = self._model.objectives[0].link(self._sign * self._finite(values))
        return self._sign * linked.clip(*self._range)

    def _scored(self, points: Floats) -> Floats:
        """Return the cheap model's answers, with NaN for those that it failed to give."""
        keys = _keys(points).tolist()
        new = {key: place for place, key in enumerate(keys) if key not in self._answers}
        if new:
            try:
                answers = self._call([self.space.decode(points[place]) for place in new.values()])
            except Exception as error:  # A failing cheap model must not end the study.
                self._warn(f"failed on designs outside the candidates ({error!r})")
                return np.full(len(points), np.nan)
            if np.isnan(answers).any():
                self._warn("gave NaN for a design outside the candidates")
            self._answers.update(zip(new, answers.tolist(), strict=True))
        return np.array([self._answers[key] for key in keys])

    def _repeats_the_table(self) -> bool:
        """Tell whether the parameters alone give the table's values, on rows across their range."""
        order = self._listed.argsort(kind="stable")
        rows = np.unique(order[np.linspace(0, len(order) - 1, _N_PROBES).astype(np.intp)])
        designs = [self._designs.row(row) for row in self._designs.rows[rows].tolist()]
        try:
            with np.errstate(all="ignore"):
                if (np.abs(self._call(designs) - self._listed[rows]) < _SAME).all():
                    return True
            cause = "gave other values"
        except Exception as error:
            cause = f"raised {error!r}"
        self._warn(
            f"{cause} when it was given the parameters alone of {len(rows)} candidates. It may "
            "need a column that is no parameter, or be random, or depend on the other rows"
        )
        return False

    def _call(self, params: Sequence[Params]) -> Floats:
        assert self._feature.score is not None
        designs = self._designs.others(params)
        values = self._feature.score(designs.features)
        if len(values) != len(designs.rows):
            raise ValueError(f"{len(values)} values for {len(designs.rows)} rows")
        return self._standardised(values)[designs.place_of]

    def _warn(self, what: str) -> None:
        if self._feature.is_model and not self._feature.has_warned:
            self._feature.has_warned = True
            warnings.warn(
                f"The cheap model {self.name} {what}. The search goes on with what its values at "
                "the candidates suggest.",
                stacklevel=2,
            )


def table_guides(
    designs: Designs, features: Sequence[Feature], groups: Sequence[Any], space: Space
) -> Guides | None:
    """Return a table's guides, unless no feature varies."""
    varying = [f for f in features if f.values.min() < f.values.max()][:MOST_FEATURES]
    if not (varying and len(space)):
        return None
    guides = [TableGuide(feature, designs, space) for feature in varying]
    return Guides(guides, space, designs.points(space), groups)


def _keys(points: Floats) -> NDArray[np.void]:
    return point_keys(points.round(9))  # Coarse enough to survive decoding and encoding.
