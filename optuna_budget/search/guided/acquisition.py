"""Which slot of a pool is most worth a run. Each rule returns scores, and the lowest is picked."""

import numpy as np

from optuna_budget.allocation import Floats, Mask
from optuna_budget.allocation.hypervolume import Rays, added_volumes
from optuna_budget.model.surrogate import penalised
from optuna_budget.search.guided.pool import Belief, Pool

# A model fitted to its own search is too sure of itself, so the rules reach further than it would.
# These are in posterior deviations.
_WIDENING, _SURPRISE, _BOLDNESS = 1.7, 3.0, 8
_HOPE = 1.5  # The same, for several objectives.
_DRAWN_SHARE, _N_DRAWS = 0.6, 4  # Of their picks, those that go by joint draws.
_N_LEADING = 8
_N_RIVALS = 48
_RUNS_PER_BATCH = 60
# Before so many results, exploring does not pay back.
_THOMPSON_FROM, _THOMPSON_SHARE = 60, 0.3
# By then, one more run beside the best teaches little.
_BOLD_FROM, _BOLD_SHARE = 200, 0.4


def volume_gain(
    pool: Pool,
    beliefs: list[Belief],
    rays: Rays,
    known: Mask,
    greedy: bool,
    rng: np.random.Generator,
) -> Floats:
    """Return what each slot would add to the evaluated front.

    If `greedy`, by the means. Otherwise over a few joint draws, which is a noisy expected
    hypervolume improvement, or by a hopeful bound, which also returns to doubtful members.
    """
    pairs = list(zip(pool.outlooks, beliefs, strict=True))
    luck = 0 if greedy else rng.standard_normal()
    means = np.column_stack([outlook.charged(belief.means, luck) for outlook, belief in pairs])
    members = known & (pool.violations() == 0)

    def gains(values: Floats, hope: Floats | float = 0.0) -> Floats:
        held = rays.volumes(pool.in_units(values[members])).max(axis=0, initial=0)
        return added_volumes(rays.volumes(pool.in_units(values - hope)), held)

    if greedy:
        found = gains(means)
    elif rng.random() < _DRAWN_SHARE:
        draws = (np.column_stack([o.draw(b, rng) for o, b in pairs]) for _ in range(_N_DRAWS))
        found = np.mean([gains(means + _HOPE * draw) for draw in draws], axis=0)
    else:
        deviations = np.sqrt([belief.variances for belief in beliefs]).T
        found = gains(means, _HOPE * np.exp(0.5 * rng.standard_normal()) * deviations)
    return penalised(-found, pool.violations(luck) + greedy * known)


def scores(
    pool: Pool, belief: Belief, known: Mask, n_results: int, greedy: bool, rng: np.random.Generator
) -> Floats:
    """Return the scores of one rule, drawn so that a longer study explores more.

    If `greedy`, a new slot whose mean would be among the leaders' goes first.
    """
    if greedy:
        merits = pool.merit(belief.means)
        if not known[np.argsort(merits, kind="stable")[:_N_LEADING]].all():
            return np.where(known, np.inf, merits)
    if n_results >= _BOLD_FROM and rng.random() < _BOLD_SHARE:
        hope = _BOLDNESS * np.exp(0.5 * rng.standard_normal()) * np.sqrt(belief.variances)
        return pool.merit(belief.means - hope, 1.0)
    if n_results >= _THOMPSON_FROM and rng.random() < _THOMPSON_SHARE:
        return pool.merit(
            belief.means + _WIDENING * pool.outlooks[0].draw(belief, rng), rng.standard_normal()
        )
    # Late on, no single run could change the best, so runs are valued several at a time.
    return _knowledge_gradient(pool, belief, max(1, n_results / _RUNS_PER_BATCH), rng)


def _knowledge_gradient(
    pool: Pool, belief: Belief, batch: float, rng: np.random.Generator
) -> Floats:
    """Return, for each slot, about how low the best mean would be after `batch` runs of it.

    The expectation is over a surprising result in either direction, and a very surprising one:
    only those change which design is best.
    """
    luck = rng.standard_normal()
    merits = pool.merit(belief.means, luck)
    rivals = np.argsort(merits - 2 * np.sqrt(belief.variances))[:_N_RIVALS]
    rivals[-1] = merits.argmin()
    explained = (belief.covariances.diagonal() ** 2 / belief.run_variances / belief.variances).clip(
        0, 1
    )
    shifts = belief.covariances[rivals] * np.sqrt(
        batch / (1 + (batch - 1) * explained) / belief.run_variances
    )
    surprise = _SURPRISE * np.exp(0.3 * rng.standard_normal())
    expected = 1e-4 * belief.means  # Decides where nothing can be learnt.
    for z, weight in ((surprise, 1.0), (2.5 * surprise, 0.02)):
        for sign in (-1, 1):
            expected += weight * (merits[rivals, None] + sign * z * shifts).min(axis=0)
    return pool.merit(expected, luck)
