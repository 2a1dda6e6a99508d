"""A published figure or claim beside ours."""

import math
from dataclasses import dataclass, replace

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
    gap: float = 0.0  # Ours less theirs.

    def explained(self, cause: str, least: float, most: float) -> "Finding":
        """Attach a cause that accounts for a gap within these bounds, and for no other."""
        return replace(self, cause=cause) if least <= self.gap <= most else self


def _compare(
    what: str, theirs: float, ours: str, gap: float, error: float, width: float
) -> Finding:
    """Agree within three errors, unless the error is so wide that nearly anything would."""
    verdict = DIFFER if abs(gap) > 3 * error else UNDECIDED if error > width else AGREE
    return Finding(what, f"{theirs:g}", ours, verdict, gap=gap)


def figure(
    what: str, theirs: float, sample: ArrayLike, their_error: float = 0.0, digits: int = 3
) -> Finding:
    """Compare two means."""
    mean, error = mean_and_error(sample)
    error = math.hypot(error, their_error)
    return _compare(what, theirs, with_interval(sample, digits), mean - theirs, error, theirs / 3)


def rate(what: str, theirs: float, hits: ArrayLike, their_runs: int) -> Finding:
    """Compare two success rates, with the error of the pooled one."""
    sample = np.asarray(hits, dtype=float)
    pooled = (sample.sum() + theirs * their_runs + 1) / (len(sample) + their_runs + 2)
    error = math.sqrt(pooled * (1 - pooled) * (1 / len(sample) + 1 / their_runs))
    error += 1 / (6 * len(sample))  # Half a run, over the three errors: a count is not continuous.
    return _compare(what, theirs, with_interval(sample), sample.mean() - theirs, error, 0.1)


def lower(what: str, first: ArrayLike, second: ArrayLike, digits: int = 2) -> Finding:
    """Check the claim that the first mean is the lower one."""
    (a, a_error), (b, b_error) = mean_and_error(first), mean_and_error(second)
    error = math.hypot(a_error, b_error)
    verdict = AGREE if b - a > 2 * error else DIFFER if a - b > 3 * error else UNDECIDED
    ours = f"{with_interval(first, digits)} against {with_interval(second, digits)}"
    return Finding(what, "yes", ours, verdict, gap=a - b)


def level(what: str, first: ArrayLike, second: ArrayLike) -> Finding:
    """Check the claim that neither mean is the lower one."""
    rows = lower(what, first, second), lower(what, second, first)
    return replace(rows[0], verdict=DIFFER if DIFFER in (row.verdict for row in rows) else AGREE)
