"""Draws of the true mean as whole functions, without its rough part.

The rough part changes with every parameter, so it would lend each an effect. A draw is one from the
prior, corrected by the data (Wilson and others 2020). It costs little per point.
"""

import math

import numpy as np
from scipy.special import expit

from optuna_budget._arrays import Floats
from optuna_budget.model.kernel import Kernel, Sites
from optuna_budget.model.matrices import cholesky, solve
from optuna_budget.model.objective import Objective
from optuna_budget.model.posterior import MOST_CELLS, Posterior

_N_WAVES = 200  # Random cosines that stand for the Matern part.
_N_EACH = 20  # Draws under each setting of the hyperparameters.


def surfaces(
    objective: Objective, points: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """Return the mean loss at each point, and a row per draw, in the user's units.

    Also return the variance that the rough part would add, averaged over the points.
    """
    means, draws, rough = [], [], []
    for posterior in objective.quantity.posteriors():
        linked, sizes = _linked_draws(posterior, points, rng)
        losses = posterior.link.inverse(linked).clip(*objective.range)
        means.append(losses[0])
        draws.append(losses[1:])
        raised = posterior.link.inverse(linked[0] + sizes).clip(*objective.range)
        rough.append(np.square(raised - losses[0]).mean())
    found = np.vstack([np.mean(means, axis=0), *draws])
    if (blow_ups := objective.blow_ups) is not None:
        hazard = blow_ups.hazard
        chances = blow_ups.chances(hazard.score(points)) * hazard.probability_of_pattern
        chances += expit(hazard.level[0]) * (1 - hazard.probability_of_pattern)
        found += chances * (blow_ups.sizes.mean() - found)
    return found[0], found[1:], float(np.mean(rough))


def _linked_draws(
    posterior: Posterior, points: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the mean and then the draws, on the link's scale; and the rough part's deviations."""
    system, known = posterior.system, posterior.system.sites
    width, signal = known.coordinates.shape[1], math.exp(system.settings.signal)
    # The spectrum of a Matern 5/2 is Student's law with five degrees of freedom.
    frequencies = rng.standard_normal((width, _N_WAVES)) / np.sqrt(rng.chisquare(5, _N_WAVES))
    phases = rng.uniform(0, 2 * np.pi, _N_WAVES)
    of_waves = rng.standard_normal((_N_WAVES, _N_EACH)) * math.sqrt(2 * signal / _N_WAVES)
    of_basis = rng.standard_normal((known.basis.shape[1], _N_EACH))

    def prior(sites: Sites) -> Floats:
        return sites.basis @ of_basis + np.cos(sites.coordinates @ frequencies + phases) @ of_waves

    rest = system.factor @ system.factor.T - system.kernel.matrix + system.kernel.rough
    noise = cholesky(rest) @ rng.standard_normal((len(rest), _N_EACH))
    weights = system.weights[:, None] - solve(system.factor, prior(known) + noise)
    weights = np.column_stack([system.weights, weights])
    parts, sizes, n_cells = [], [], len(points) * max(known.basis.shape)
    for batch in np.array_split(points, 1 + n_cells // MOST_CELLS):
        sites = Sites(posterior.data.encoding(batch), system.settings)
        values = (
            Kernel(sites, known, np.zeros((1, len(rest)))).matrix @ weights + sites.trend[:, None]
        )
        values[:, 1:] += prior(sites)
        parts.append(values)
        sizes.append(sites.rough_sizes)
    return np.vstack(parts).T, np.concatenate(sizes)
