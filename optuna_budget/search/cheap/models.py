"""Low-fidelity features anywhere in the space, from a table of candidates.

Each feature gives two columns: its own value, and an emulator's smooth one. The search learns a
weight for each. That tells whether the feature's detail is signal (as in a formula) or noise (as in
a short run).
"""

import time
import warnings
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optuna_budget._arrays import Floats
from optuna_budget._streams import stream
from optuna_budget.search.cheap.base import DIGITS, CheapModels
from optuna_budget.search.cheap.emulator import Emulator, sample
from optuna_budget.search.cheap.features import MOST_FEATURES, Feature
from optuna_budget.space.designs import Designs
from optuna_budget.space.dimensions import Params, Space, point_keys

_N_OFFERED = 300  # Random candidates that are offered to each iteration of the search.
_N_TIP = 30  # Candidates at each end of each feature, which are always offered.
_N_GROUPED = 2000  # Candidates among which a new design finds its group.
_N_PROBES = 5  # A cheap model is used only if it reproduces the values of this many candidates.
_SAME = 1e-3  # Difference in a standardised feature below which two values count as equal.


class TableModels(CheapModels):
    """The features of a table: known at its candidates, and emulated or computed elsewhere."""

    def __init__(
        self, designs: Designs, features: Sequence[Feature], groups: Sequence[Any], space: Space
    ) -> None:
        """Take features that vary over the table's designs, and each design's group."""
        points = designs.points(space)
        self.names = [feature.name for feature in features]
        self._points, keys = points, _keys(points)
        self._order = keys.argsort(kind="stable")
        self._sorted_keys = keys[self._order]
        self._columns = [_Column(feature, designs, points, space) for feature in features]
        rows = sample(len(points), _N_GROUPED, stream(0))
        self._values = np.column_stack([column.listed[rows] for column in self._columns])
        self._groups = [groups[row] for row in rows.tolist()]
        self.calls_models = any(column.can_score for column in self._columns)

        self._inside = np.flatnonzero(~(np.abs(points - 0.5) > 0.5 + 1e-9).any(axis=1))
        orders = [self._inside[f.values[self._inside].argsort(kind="stable")] for f in features]
        self._tips = np.concatenate([[*order[:_N_TIP], *order[-_N_TIP:]] for order in orders])
        # `source` is a checksum of the table: features from different tables are not comparable.
        table = np.column_stack([points, *(np.arcsinh(feature.values) for feature in features)])
        self.source = zlib.crc32(np.nan_to_num(table + 0.0, nan=-1).astype("<f4").tobytes())

    def guess(self, points: Floats) -> Floats:
        """Return the features without calling a model: emulated, except at the candidates."""
        return self._described(points, call=False)

    def features(self, points: Floats) -> Floats:
        """Return the features. Each model is called at most once, on the points new to it."""
        start, described = time.perf_counter(), self._described(points, call=True)
        self.seconds += (time.perf_counter() - start) * self.calls_models
        return described

    def candidates(self, rng: np.random.Generator) -> Floats:
        """Return a random sample of the candidates, plus those at both ends of each feature."""
        rows = self._inside[sample(len(self._inside), _N_OFFERED, rng)]
        return self._points[np.union1d(rows, self._tips).astype(np.intp)]

    def _described(self, points: Floats, call: bool) -> Floats:
        if not len(points):
            return np.empty((0, 2 * len(self._columns)))
        keys = _keys(points)
        places = self._sorted_keys.searchsorted(keys).clip(max=len(self._order) - 1)
        listed, columns = self._sorted_keys[places] == keys, []
        for column in self._columns:
            smooth = column.emulator(points)
            own = np.where(listed, column.listed[self._order[places]], np.nan)
            if call and column.can_score:
                own[~listed] = column.scored(points[~listed])
            columns += [np.where(np.isnan(own), smooth, own), smooth]
        return np.column_stack(columns).round(DIGITS)


class TableSource:
    """A table's features, which become `CheapModels` once a search says what its space is."""

    def __init__(
        self, designs: Designs, features: Sequence[Feature], groups: Sequence[Any], seconds: float
    ) -> None:
        """`seconds` is what scoring the table took."""
        self._designs, self._groups, self._seconds = designs, groups, seconds
        self._features = [f for f in features if f.values.min() < f.values.max()][:MOST_FEATURES]
        self._made: tuple[object, CheapModels] | None = None

    def __call__(self, space: Space) -> CheapModels | None:
        """Return the models over this space, or None if no feature tells the candidates apart."""
        if not (self._features and len(space)):
            return None
        if self._made is None or self._made[0] != space.dimensions:
            models = TableModels(self._designs, self._features, self._groups, space)
            self._made, models.seconds = (space.dimensions, models), self._seconds
        return self._made[1]


class _Column:
    """One feature: at the candidates, emulated, and from its model where that can be trusted."""

    def __init__(self, feature: Feature, designs: Designs, points: Floats, space: Space) -> None:
        self._feature, self._designs, self._space = feature, designs, space
        self.emulator = Emulator(points, feature.values, space)
        self.listed = self.emulator.standardised(feature.values)
        self._answers: dict[bytes, float] = {}
        self.can_score = feature.score is not None and self._repeats_the_table()

    def scored(self, points: Floats) -> Floats:
        """Return the model's answers, with NaN for those that it failed to give."""
        keys = _keys(points).tolist()
        new = {key: place for place, key in enumerate(keys) if key not in self._answers}
        if new:
            try:
                answers = self._call([self._space.decode(points[place]) for place in new.values()])
            except Exception as error:  # A failing cheap model must not end the study.
                self._warn(f"failed on designs outside the candidates ({error!r})")
                return np.full(len(points), np.nan)
            if np.isnan(answers).any():
                self._warn("gave NaN for a design outside the candidates")
            self._answers.update(zip(new, answers.tolist(), strict=True))
        return np.array([self._answers[key] for key in keys])

    def _repeats_the_table(self) -> bool:
        """Tell whether the parameters alone give the table's values, on rows across their range."""
        order = self.listed.argsort(kind="stable")
        rows = np.unique(order[np.linspace(0, len(order) - 1, _N_PROBES).astype(np.intp)])
        designs = [self._designs.row(row) for row in self._designs.rows[rows].tolist()]
        try:
            with np.errstate(all="ignore"):
                if (np.abs(self._call(designs) - self.listed[rows]) < _SAME).all():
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
        return self.emulator.standardised(values)[designs.place_of]

    def _warn(self, what: str) -> None:
        if self._feature.is_model and not self._feature.has_warned:
            self._feature.has_warned = True
            warnings.warn(
                f"The cheap model {self._feature.name} {what}. The search goes on with what its "
                "values at the candidates suggest.",
                stacklevel=2,
            )


def _keys(points: Floats) -> NDArray[np.void]:
    return point_keys(points.round(9))  # Coarse enough to survive decoding and encoding.
