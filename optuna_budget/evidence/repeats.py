"""Whether replications have shown that there is no noise."""

import numpy as np
from scipy.special import expit

from optuna_budget._arrays import Floats, Ints, Mask

# Under noise, a value that k designs share is taken to recur with probability k / (k + this).
_OTHER_VALUES = 3
_SURE = 0.99  # A probability of no noise that is at least this counts as 1.
FEWEST_AGREEING = 3  # Agreeing repeats from which a figure is taken to have no noise.


def n_agreeing(designs: Ints, values: Floats) -> int | None:
    """Return the number of repeats if each gave its design's first value again, or else None."""
    _, firsts, owners = np.unique(designs, return_index=True, return_inverse=True)
    return len(values) - len(firsts) if (values == values[firsts][owners]).all() else None


def probability_exact(designs: Ints, values: Floats, stderrs: Floats | None = None) -> float:
    """Return the probability that every run of a design gives one value.

    Noise with few outcomes, such as a count of errors, often gives the same value again. So a value
    that many designs share needs many repeats. Errors that are all declared as 0 settle it.
    """
    if (n_repeats := n_agreeing(designs, values)) is None:
        return 0.0
    if stderrs is not None and (stderrs == 0).all():
        return 1.0
    if not n_repeats or (stderrs is not None and (stderrs > 0).any()):
        return 0.0
    _, firsts, counts = np.unique(designs, return_index=True, return_counts=True)
    levels, places, sharing = np.unique(values[firsts], return_inverse=True, return_counts=True)
    if len(levels) <= 2:  # Outcomes such as 0 and 1 may hide a rate of any size.
        return 0.0
    by_chance = (counts - 1) @ np.log(sharing[places] / (sharing[places] + _OTHER_VALUES))
    chance = float(expit(-by_chance))  # From even odds.
    return 1.0 if chance >= _SURE else chance


def stays_at_a_bound(designs: Ints, values: Floats) -> Mask:
    """Mask the runs of each repeated design that always gave the lowest value, or the highest.

    A share or an event does not vary far from its limit. So those runs say little of its noise.
    """
    counts, levels = np.bincount(designs), np.unique(values)
    bounds = *levels[:1], *levels[-1:]
    stays = np.any([np.bincount(designs, values == bound) == counts for bound in bounds], axis=0)
    return (stays & (counts > 1))[designs]


def constraint_is_exact(designs: Ints, values: Floats, is_presumed: bool) -> bool:
    """Tell whether a constraint has no noise. If that `is_presumed`, repeats need only agree."""
    n_repeats, levels = n_agreeing(designs, values), np.unique(values)
    if not n_repeats or is_presumed:
        return n_repeats is not None and is_presumed
    if len(levels) <= 2 and not levels[0] < 0 < levels[-1]:  # No event has crossed the limit.
        return n_repeats >= FEWEST_AGREEING
    # A flag such as -1 or 1 has only its bounds. But ±0.5 is an event less a rate of one half.
    if len(levels) == 2 and -levels[0] == levels[1] != 0.5:
        return n_repeats >= 2 * FEWEST_AGREEING
    inside = designs[~stays_at_a_bound(designs, values)]
    return len(inside) - len(np.unique(inside)) >= FEWEST_AGREEING
