"""What replications say of each design's true means, on several objectives at once."""

from collections.abc import Mapping, Sequence

import numpy as np

from optuna_budget.allocation import Floats, Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.model.quantity import N_DRAWS
from optuna_budget.selection.by_replication import Replications
from optuna_budget.selection.front import FrontJudge
from optuna_budget.selection.records import Verdict
from optuna_budget.space.dimensions import Dimension

_MOST_CELLS = 2_000_000  # Most draws times designs, unless that leaves too few draws.
_FEWEST_DRAWS = 200  # Joint draws, however many designs there are.


class ReplicatedFront(FrontJudge):
    """Judges designs on their own values; the arguments are those of `Replications`."""

    def __init__(
        self,
        ledgers: Sequence[Ledger],
        designs: Sequence[int],
        counted: Mask | None = None,
        ranges: Sequence[Dimension] = (),
        cut_short: Mapping[int, Sequence[int]] | None = None,
        is_wary: bool = False,
    ) -> None:
        rng = np.random.default_rng(0)
        self._objectives = [
            _Drawn(each, designs, counted, ranges, cut_short, is_wary) for each in ledgers
        ]
        first = self._objectives[0]
        self.designs, self.outside = first.designs, first.outside
        self.violations = first.means[:, 1:].clip(0).sum(axis=1)
        self.narrow = first.narrow
        size = int(np.clip(_MOST_CELLS // len(self.designs), _FEWEST_DRAWS, N_DRAWS))
        draws = [each.draws(rng, size) for each in self._objectives]
        self.means = np.column_stack([each.means[:, 0] for each in self._objectives])
        self.draws = np.stack([each[..., 0] for each in draws], -1)
        self.feasible_draws = draws[0][..., 1:].max(axis=2, initial=0) <= 0
        self.has_errors = all(each.has_errors for each in self._objectives)

    def verdicts_of(self, row: int, confidence: float) -> list[Verdict]:
        """Return what is known of one design, per objective."""
        return [each.verdict(row, confidence) for each in self._objectives]


class _Drawn(Replications):
    """One objective's replications, by row, with draws of what the true means may be."""

    @property
    def means(self) -> Floats:
        """The loss, then each constraint."""
        return self._means

    @property
    def outside(self) -> Mask:
        return self._outside

    @property
    def has_errors(self) -> bool:
        return bool(self._freedom[:, 0].all())

    def verdict(self, row: int, confidence: float) -> Verdict:
        return self._verdict(row, confidence)

    def draws(self, rng: np.random.Generator, size: int) -> Floats:
        """Return Student draws around `means`. Under shared seeds, part of the error is common."""
        losses, variances = self._losses, self._variances.copy()
        variances[:, 0] = losses.own
        freedom = self._freedom.clip(1, 1e6)
        errors = np.sqrt(variances) * rng.standard_t(freedom, (size, *freedom.shape))
        common = rng.standard_t(freedom[:, 0].max(), (size, 1))
        errors[..., 0] += np.sqrt(losses.reference_variance) * common * losses.loads
        return self._means + errors
