"""A design's own runs, and what they show beyond their mean: failures, constraints and drift."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from scipy.special import stdtr

from optuna_budget._arrays import Ints, Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.evidence.running_means import Tally
from optuna_budget.evidence.samples import Samples

_DRIFT_LEVEL = 0.005  # The chance that steady replications are taken for a drift.
_FEWEST_FOR_DRIFT = 6  # Fewer runs can lie on a line by rounding alone.


class OwnRuns:
    """The runs of the designs that have a counted value. Lists and masks have a row per design."""

    def __init__(
        self, ledger: Ledger, results: Mapping[int, Sequence[int]], counted: Mask | None
    ) -> None:
        """Take each design's results, of which the `counted` ones, or all, make its mean."""
        own = {d: [r for r in each if counted is None or counted[r]] for d, each in results.items()}
        heard = [d for d in own if any(math.isfinite(ledger.losses[r]) for r in own[d])]
        designs = mostly_finite(ledger, heard)
        self.designs: Ints = np.array(designs, dtype=np.intp)
        self.counted = [own[design] for design in designs]
        self._every = [results[design] for design in designs]
        self.failing: Mask = np.array(
            [mostly_fail(ledger, results[d]) for d in designs], dtype=bool
        )
        # A constraint counts even if its trial gave no value.
        self._limits = [
            (row, name, value)
            for row, design in enumerate(designs)
            for result in own[design]
            for name, value in ledger.constraints_of(result).items()
        ]
        carried = [
            (row, *limit)
            for row, design in enumerate(designs)
            for limit in _carried_constraints(ledger, results[design], own[design])
        ]
        self._limits += carried
        self.lacks_constraints = any(value < math.inf for _, _, value in carried)
        self.broken = {(row, name) for row, name, value in self._limits if value == math.inf}
        # With no model, nothing shows that a design keeps a limit which it was never measured for.
        partial = ledger.unmeasured & {name for _, name, _ in self._limits}
        unknown = {(row, name) for row in range(len(designs)) for name in partial}
        self.broken |= unknown - {(row, name) for row, name, _ in self._limits}

    def samples(self, ledger: Ledger) -> Samples:
        """Return the tallies of one objective's losses, and of the constraints."""
        samples = Samples(len(self.designs))
        for row, results in enumerate(self.counted):
            for result in results:
                run = ledger.runs[result]
                stderr = 0 if ledger.exact else run.stderr
                samples.tell(row, ledger.losses[result], {}, run.seed, stderr)
        for row, name, value in self._limits:
            samples.constraint(name).add(row, value)
        return samples

    def every_value(self, values: Mapping[int, float]) -> Tally:
        """Return the tally of values by result, over all of each design's runs, counted or not."""
        tally = Tally(len(self.designs))
        for row, results in enumerate(self._every):
            for result in results:
                tally.add(row, values.get(result, math.nan))
        return tally


def mostly_finite(ledger: Ledger, designs: Sequence[int]) -> list[int]:
    """Return the designs that are not infinitely bad most of the time; all, if there is none."""

    def is_mostly_finite(design: int) -> bool:
        finite = sum(math.isfinite(ledger.losses[result]) for result in ledger.results_of[design])
        return finite >= max(ledger.n_infinite(design), 1)

    return list(filter(is_mostly_finite, designs)) or list(designs)


def mostly_fail(ledger: Ledger, results: Sequence[int]) -> bool:
    """Tell whether more of these runs failed than gave a value. A pruned run is neither."""
    ended = (r for r in results if not (ledger.runs[r].pruned or ledger.runs[r].partial))
    failed = [math.isnan(ledger.losses[r]) for r in ended]
    return 2 * sum(failed) > len(failed)


def _carried_constraints(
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
    moments = ledger.moments()
    pairs = (np.array([(ledger.losses[r], moments[r]) for r in each]) for each in repeated)
    moved = (each - each[0] for each in pairs)  # Equal values then centre to exactly 0.
    losses, times = np.vstack([each - each.mean(axis=0) for each in moved]).T
    if not (size := np.abs(losses).max()) or not times.any():
        return False
    explained = min(np.corrcoef(losses / size, times)[0, 1] ** 2, 1 - 1e-12)
    score = math.sqrt((n_runs - 2) * explained / (1 - explained))
    return bool(2 * stdtr(n_runs - 2, -score) < _DRIFT_LEVEL)
