"""How far each cheap feature has proved to predict the loss."""

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.selection.by_model import close_look
from optuna_budget.space.dimensions import Space


def feature_weights(ledger: Ledger, space: Space) -> tuple[Floats, Floats]:
    """Return each feature's weight and its standard error, both on standardised scales.

    A feature has two columns: its own value and an emulator's. The weight is the rise in one
    design's mean loss, on the link's scale, when both columns rise by one.
    """
    model = close_look([ledger], space)
    size = (model.points.shape[1] - len(space)) // 2
    points = np.repeat(model.points[:1], size + 1, axis=0)
    points[1:, len(space) :] += np.eye(size).repeat(2, axis=1)
    means, covariance = model.objectives[0].quantity.posterior.joint(points)
    contrasts = np.column_stack([-np.ones(size), np.eye(size)])
    variances = np.einsum("ij,jk,ik->i", contrasts, covariance, contrasts)
    return contrasts @ means, np.sqrt(variances.clip(0))
