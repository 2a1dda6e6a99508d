"""Whether replications have shown that there is no noise."""

import numpy as np
from scipy.special import expit

from optuna_budget._arrays import Floats, Ints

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


def constraint_is_exact(designs: Ints, values: Floats, is_presumed: bool) -> bool:
    """Tell whether a constraint has no noise. If that `is_presumed`, repeats need only agree."""
    n_repeats, levels = n_agreeing(designs, values), np.unique(values)
    if n_repeats is None or is_presumed:
        return n_repeats is not None
    # Rare events leave safe designs at one lowest value, however often they run. So a 0/1 outcome
    # minus its allowed rate is never exact, though a flag such as -1 or 1 may be.
    if len(levels) == 2 and levels[0] < 0 < levels[1]:
        return bool(-levels[0] == levels[1] and n_repeats >= 2 * FEWEST_AGREEING)
    at_floor = designs[values == levels[0]] if len(levels) > 2 else designs[:0]
    if (n_sharing := len(np.unique(at_floor))) > 1:
        n_repeats -= len(at_floor) - n_sharing
    return n_repeats >= FEWEST_AGREEING
