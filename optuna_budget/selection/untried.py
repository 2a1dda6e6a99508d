"""What the model says of designs that it is not asked to rank, whether or not they have run."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget._streams import stream
from optuna_budget.model.kernel import coordinates_of
from optuna_budget.model.matrices import distances
from optuna_budget.model.surrogate import Surrogate
from optuna_budget.selection.caveats import Caveat, Kind
from optuna_budget.selection.estimates import Estimate
from optuna_budget.selection.feasibility import looks_feasible
from optuna_budget.selection.judge import Terms, Verdict
from optuna_budget.space.dimensions import Params, point_keys, ranges_broken

_AT_ONCE = 200  # Designs that are drawn together.
_FAR = 0.25  # As a share of a range: from every value tried, or on average from the nearest run.


def untried_verdicts(
    model: Surrogate | None, designs: Sequence[Params], terms: Terms, n_objectives: int = 1
) -> Iterator[Verdict]:
    """Yield a verdict on each design. It has no figures without a model."""
    if model is None:
        unknown, caveats = (Estimate(math.nan),) * n_objectives, (Caveat(Kind.NO_PREDICTION),)
        yield from [Verdict(-1, (), "model", unknown, {}, True, caveats)] * len(designs)
        return
    tried = model.points[np.unique(model.owners)]
    known = dict(zip(point_keys(tried).tolist(), np.unique(model.owners).tolist(), strict=True))
    for start in range(0, len(designs), _AT_ONCE):
        points = model.space.encode(batch := designs[start : start + _AT_ONCE])
        ids = np.array([known.get(key, -1) for key in point_keys(points).tolist()])
        losses, limits = model.draws(points, ids, stream(0), may_stray=True)
        failing = model.excess_failures(points, ids) > 0
        for place, (params, design) in enumerate(zip(batch, ids.tolist(), strict=True)):
            own = [Estimate.of(each, terms.confidence) for each in limits[:, place].T]
            constraints = dict(zip(model.constraints, own, strict=True))
            remarks = [
                Caveat(Kind.BEYOND, (d.name, params[d.name], str(d)))
                for d in ranges_broken(params, terms.ranges)
            ]
            remarks = remarks or [Caveat(Kind.FAR)] * _is_far(model, points[place], tried)
            remarks += [Caveat(Kind.MAY_FAIL)] * bool(failing[place])
            yield Verdict(
                design,
                tuple(model.results[model.finished & (model.owners == design)].tolist()),
                "model",
                tuple(Estimate.of(each, terms.confidence) for each in losses[:, place].T),
                constraints,
                looks_feasible(constraints),
                tuple(remarks),
            )


def _is_far(model: Surrogate, point: Floats, tried: Floats) -> bool:
    """Tell whether a point has a value unlike any tried, or no run nearby."""
    gaps = np.nan_to_num(np.abs(tried - point), nan=1).min(axis=0)[used := ~np.isnan(point)]
    allowed = np.where(model.space.categorical[used], 1e-9, _FAR)
    places = coordinates_of(np.vstack([point, tried]), model.space.n_choices)[0]
    nearest = distances(places[:1], places[1:]).min() / math.sqrt(len(point))
    return bool((gaps > allowed).any() or nearest > _FAR)
