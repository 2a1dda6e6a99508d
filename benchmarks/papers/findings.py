"""A published figure or claim beside ours."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.statistics import mean_and_error, with_interval

AGREE, DIFFER, UNDECIDED = "agree", "differ", "undecided"


@dataclass(frozen=True)
class Finding:
    """One row of a table. `cause` explains a difference that is known to stand."""

    what: str
    theirs: str
    ours: str
    verdict: str
    cause: str = ""


def figure(
    what: str,
    theirs: float,
    sample: ArrayLike,
    their_error: float = 0.0,
    cause: str = "",
    digits: int = 3,
) -> Finding:
    """Agree if the two means are within three standard errors."""
    mean, error = mean_and_error(sample)
    close = abs(mean - theirs) <= 3 * math.hypot(error, their_error)
    return Finding(
        what, f"{theirs:g}", with_interval(sample, digits), AGREE if close else DIFFER, cause
    )


def rate(what: str, theirs: float, hits: ArrayLike, their_runs: int, cause: str = "") -> Finding:
    """Compare two success rates, with the error of the pooled one."""
    sample = np.asarray(hits, dtype=float)
    pooled = (sample.sum() + theirs * their_runs + 1) / (len(sample) + their_runs + 2)
    error = math.sqrt(pooled * (1 - pooled) * (1 / len(sample) + 1 / their_runs))
    close = abs(sample.mean() - theirs) <= 3 * error + 0.5 / len(sample)
    return Finding(what, f"{theirs:g}", with_interval(sample), AGREE if close else DIFFER, cause)


def lower(
    what: str, first: ArrayLike, second: ArrayLike, cause: str = "", digits: int = 2
) -> Finding:
    """Check the claim that the first mean is the lower one."""
    (a, a_error), (b, b_error) = mean_and_error(first), mean_and_error(second)
    error = math.hypot(a_error, b_error)
    verdict = AGREE if b - a > 2 * error else DIFFER if a - b > 3 * error else UNDECIDED
    ours = f"{with_interval(first, digits)} against {with_interval(second, digits)}"
    return Finding(what, "yes", ours, verdict, cause)
