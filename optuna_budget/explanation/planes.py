"""The model over two parameters, with the others held at one design's values."""

from typing import NamedTuple

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.explanation.slices import Slice
from optuna_budget.model.surrogate import Surrogate
from optuna_budget.search.guided.proposals import Proposals


class Plane(NamedTuple):
    """Means by place of the second parameter and of the first. NaN is where nothing may run."""

    losses: Floats  # A last axis of objectives.
    limits: Floats  # A last axis of constraints.


def plane(model: Surrogate, proposals: Proposals, first: Slice, second: Slice) -> Plane:
    """Return the means over the places of two slices through one design."""
    axes = [model.space.names.index(cut.dimension.name) for cut in (first, second)]
    wanted = np.tile(
        np.nan_to_num(first.points[0], nan=0.5), (len(second.places), len(first.places), 1)
    )
    wanted[..., axes] = np.stack(np.meshgrid(first.places, second.places), axis=-1)
    shape, wanted = wanted.shape[:2], wanted.reshape(-1, len(model.space))
    stay = np.isin(np.arange(len(model.space)), axes)
    offered = proposals.allowed(wanted, stay=np.tile(stay, (len(wanted), 1)))
    is_offered = (np.abs(offered - wanted)[:, axes] < 1e-4).all(axis=1, keepdims=True)
    points = proposals.active(offered)
    limits = (each.quantity for each in model.constraints.values())
    means = [model.in_units(model.losses(points))]
    means += [each.link.inverse(each.posterior.mean(points))[:, None] for each in limits]
    table = np.where(is_offered, np.hstack(means), np.nan).reshape(*shape, -1)
    return Plane(*np.split(table, [len(model.objectives)], axis=-1))
