"""A design's mean and interval from the posterior, in the user's units."""

import math

import numpy as np
from scipy.special import expit, ndtr, ndtri, stdtrit

from optuna_budget.allocation import Floats
from optuna_budget.model.blow_ups import BlowUps
from optuna_budget.model.hazard import SEVERAL
from optuna_budget.model.objective import Objective
from optuna_budget.model.quantity import Quantity
from optuna_budget.selection.records import Estimate

# The posterior takes the fitted hyperparameters for true, and a model is at its worst at the very
# point that it picks. This factor on its deviations makes the intervals hold at their stated rate.
WIDENING = 1.1
# The choice ignores detail that the data do not prove, but an interval may not: a tip can be
# sharper than the noise lets us see. This share of the variance of its own mean allows for that.
_UNSEEN_DETAIL = 0.04
_FAR_FROM_RISK = 1e-3  # An exposure to blow-ups that is not worth a word.
_FEWEST_WHOLE = 5  # Runs that finished, below which their luck cannot be measured.

SURVIVORS = (
    "The pruner let only the luckier runs finish, and too few did to undo that, so the figures may "
    "be too good. Confirm the leaders with OCBASampler and optuna.pruners.NopPruner."
)
_NOISE_UNKNOWN = (
    "With so few trials for the parameters, and none repeated, luck cannot be told from merit, so "
    "the figures may be too good. Run more trials, or confirm the leaders with OCBASampler."
)
_BY_RULE = (
    "Some trials were far worse than the rest. The figures assume that their parameters caused "
    "that; if it can strike any run, the true mean is worse."
)
_PERHAPS_BY_CHANCE = (
    "Some trials were far worse than the rest, perhaps by chance. The interval allows for that in "
    "up to {:.2g}% of this design's runs; the mean does not."
)
_BY_CHANCE = (
    "Some runs are far worse than the rest, by chance. The figures allow for that in up to "
    "{:.2g}% of this design's runs."
)


def model_estimate(
    objective: Objective,
    design: int,
    point: Floats,
    mean: float,
    variance: float,
    confidence: float,
) -> tuple[Estimate, tuple[str, ...]]:
    """Return the estimate for a design with this posterior, and what must be said of it."""
    posterior, place = objective.posterior, objective.quantity.places(np.array([design]))[0]
    values = posterior.data.values
    quantile = float(
        stdtrit(min(posterior.anchor_freedom[place], len(values)) / 2, (1 + confidence) / 2)
    )
    _, unshared, _ = posterior.run_noise(point[None], np.array([place]), np.array([mean]))
    n_own = np.count_nonzero(objective.quantity.designs[posterior.data.owners] == design)
    # Precise values nearby would have shown such detail, so it is bounded by what they leave open.
    unseen = min(_UNSEEN_DETAIL * unshared[0] / n_own, 2 * variance)
    error = WIDENING * math.sqrt(max(variance + unseen, 0))
    figures = objective.link.inverse(mean + quantile * error * np.array([-1, 0, 1]))
    if (rival := objective.quantity.rival) is not None:  # Hold under either explanation.
        (centre,), ((spread,),) = rival.joint(point[None], np.array([place]))
        ends = rival.link.inverse(centre + quantile * math.sqrt(max(spread, 0)) * np.array([-1, 1]))
        figures[[0, 2]] = min(figures[0], ends[0]), max(figures[2], ends[1])
    if objective.quantity.alternatives:
        ends = _averaged_ends(objective.quantity, point, place, confidence)
        figures[[0, 2]] = min(figures[0], ends[0]), max(figures[2], ends[1])
    if objective.doubt:
        reach = np.hypot(figures - figures[1], quantile * WIDENING * objective.doubt)
        figures = figures[1] + reach * [-1, 0, 1]
    stderr = float(figures[2] - figures[0]) / (2 * quantile)
    figures[1] = figures[1].clip(values.min(), values.max())
    if len(np.unique(values)) == 2:  # A rate lies between its two outcomes.
        figures = figures.clip(values.min(), values.max())
    is_repeated = len(values) > len(posterior.data.points)
    is_noise_known = is_repeated or not np.isnan(posterior.data.stderrs).any()
    caveats = [_NOISE_UNKNOWN] * (objective.quantity.is_wide and not is_noise_known)
    if (
        objective.cut_short.any()
        and (objective.valued & ~objective.cut_short).sum() < _FEWEST_WHOLE
    ):
        caveats.append(SURVIVORS)
    if objective.blow_ups is not None:
        chances, caveat = _chances(objective.blow_ups, point, confidence)
        added = chances * (objective.blow_ups.sizes - figures).clip(0)
        stderr = math.hypot(stderr, (added[2] - added[0]) / (2 * ndtri((1 + confidence) / 2)))
        figures += added
        caveats.append(caveat)
    low, middle, high = figures.tolist()
    return Estimate(middle, stderr, low, high), tuple(filter(None, caveats))


def _averaged_ends(quantity: Quantity, point: Floats, place: int, confidence: float) -> Floats:
    """Return the central interval of the mixture of the alternative posteriors."""
    others = quantity.alternatives
    joints = (other.joint(point[None], np.array([place])) for other in others)
    means, variances = np.array([(mean[0], spread[0, 0]) for mean, spread in joints]).T
    errors, tail = WIDENING * np.sqrt(variances.clip(1e-30)), (1 - confidence) / 2
    # The mixture's quantiles lie among the parts' own, and its tails are smooth between these.
    scores = ndtri(tail) * np.linspace(-1, 1, 101)
    parts = list(zip(others, means, errors, strict=True))
    values = np.unique([each.link.inverse(mean + error * scores) for each, mean, error in parts])
    below = np.mean([ndtr((each.link(values) - mean) / error) for each, mean, error in parts], 0)
    return np.interp([tail, 1 - tail], below, values)


def _chances(blow_ups: BlowUps, point: Floats, confidence: float) -> tuple[Floats, str]:
    """Return a low, a middle and a high chance of a blow-up, and what they assume."""
    hazard = blow_ups.hazard
    score, spread = hazard.belief(point)
    scores = score + ndtri((1 + confidence) / 2) * spread * np.array([-1, 0, 1])
    chances = expit(scores) if hazard.is_patternless else blow_ups.chances(scores)
    chances[0] *= blow_ups.chances(hazard.score(point[None]))[0] > 0  # The pattern may be real.
    if not chances[1]:
        is_clear = hazard.events.sum() > SEVERAL and hazard.exposure(scores)[1] < _FAR_FROM_RISK
        return np.zeros(3), "" if is_clear and not blow_ups.by_chance else _BY_RULE
    if blow_ups.by_chance:
        return chances, _BY_CHANCE.format(100 * chances[2])
    return chances * [0, 0, 1], _PERHAPS_BY_CHANCE.format(100 * chances[2])
