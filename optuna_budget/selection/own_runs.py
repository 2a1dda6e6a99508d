"""What a design's own runs show, beyond their mean: failures, earlier constraints and drift."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.special import stdtr

from optuna_budget.evidence.ledger import Ledger

_DRIFT_LEVEL = 0.005  # The chance that steady replications are taken for a drift.
_FEWEST_FOR_DRIFT = 6  # Fewer runs can lie on a line by rounding alone.


def steady(ledger: Ledger, designs: Sequence[int]) -> list[int]:
    """Return the designs that are not infinitely bad most of the time; all, if there is none."""

    def is_steady(design: int) -> bool:
        finite = sum(math.isfinite(ledger.losses[result]) for result in ledger.results_of[design])
        return finite >= max(ledger.n_infinite(design), 1)

    return list(filter(is_steady, designs)) or list(designs)


def mostly_fail(ledger: Ledger, results: Sequence[int]) -> bool:
    """Tell whether more of these runs failed than gave a value. A pruned run is neither."""
    failed = [math.isnan(ledger.losses[r]) for r in results if not ledger.runs[r].pruned]
    return 2 * sum(failed) > len(failed)


def carried_constraints(
    ledger: Ledger, results: Sequence[int], counted: Sequence[int]
) -> Iterator[tuple[str, float]]:
    """Yield the constraint values of a design's other runs that count beside its `counted` ones.

    An infinite value always counts. So do all values of a constraint that the counted runs lack.
    """
    others = sorted({*results} - {*counted})
    for name, at in ledger.constraints.items():
        is_lacking = not any(result in at for result in counted)
        values = (at[result] for result in others if result in at)
        yield from ((name, value) for value in values if is_lacking or value == math.inf)


def has_drifted(ledger: Ledger, samples: Iterable[Sequence[int]]) -> bool:
    """Tell whether losses are clearly correlated with time, within each design's results.

    Designs may share their noise through seeds. So only the longest sample's runs count as
    independent in the test.
    """
    finite = ([r for r in sample if math.isfinite(ledger.losses[r])] for sample in samples)
    repeated = [sample for sample in finite if len(sample) > 1]
    if (n_runs := max(map(len, repeated), default=0)) < _FEWEST_FOR_DRIFT:
        return False
    pairs = (np.array([(ledger.losses[r], ledger.tickets[r]) for r in each]) for each in repeated)
    moved = (each - each[0] for each in pairs)  # Equal values then centre to exactly 0.
    losses, times = np.vstack([each - each.mean(axis=0) for each in moved]).T
    if not (size := np.abs(losses).max()):
        return False
    explained = min(np.corrcoef(losses / size, times)[0, 1] ** 2, 1 - 1e-12)
    score = math.sqrt((n_runs - 2) * explained / (1 - explained))
    return bool(2 * stdtr(n_runs - 2, -score) < _DRIFT_LEVEL)
