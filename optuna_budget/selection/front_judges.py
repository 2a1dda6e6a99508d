"""What replications or a model say of each design's true means, on several objectives at once."""

from collections.abc import Mapping, Sequence

import numpy as np

from optuna_budget.allocation import Floats, Ints, Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.selection.by_model import N_DRAWS, Candidates, close_look, loss_draws
from optuna_budget.selection.by_replication import WELL_REPLICATED, Replications
from optuna_budget.selection.intervals import model_estimate
from optuna_budget.selection.judge import can_model, is_exact
from optuna_budget.selection.records import Estimate, Verdict
from optuna_budget.space.dimensions import Dimension, Space

_MOST_CELLS = 2_000_000  # Draws times designs.
_FEWEST_DRAWS = 200


def judge_front(ledgers: Sequence[Ledger], space: Space) -> "FrontJudge":
    """Return the judge that the results can support. Needs at least one finite result."""
    whole = np.isfinite(ledgers[0].losses)
    counts = np.bincount(ledgers[0].design_ids, whole)
    usable = np.flatnonzero(counts).tolist()
    if (
        counts[usable].min() >= WELL_REPLICATED
        or len(usable) < 3
        or not any(can_model(each, space, whole) for each in ledgers)
        or all(map(is_exact, ledgers))
    ):
        return ReplicatedFront(ledgers, usable, ranges=space.dimensions)
    return ModelledFront(ledgers, space)


class FrontJudge:
    """Arrays have a row per design, and losses are in the user's units."""

    designs: Ints
    means: Floats  # A column per objective.
    draws: Floats  # Of the true means: by draw, design and objective.
    feasible_draws: Mask  # By draw and design.
    violations: Floats
    narrow: Mask  # Feasible by less than a standard error.
    outside: Mask  # Of today's ranges.
    has_errors = True  # Whether the data can say how far off the means are.

    def verdicts(self, row: int, confidence: float) -> list[Verdict]:
        """Return what is known of one design, per objective."""
        raise NotImplementedError


class ModelledFront(FrontJudge):
    """Judges by a model of all the results. An exact objective keeps its own values."""

    def __init__(self, ledgers: Sequence[Ledger], space: Space) -> None:
        model, rng = close_look(ledgers, space), np.random.default_rng(0)
        self._field = field = Candidates(model, ledgers[0])
        self.designs, self.violations, self.narrow = field.designs, field.violations, field.narrow
        self.outside = ~model.in_range[field.designs]
        self._posteriors: list[tuple[Floats, Floats] | None] = []
        means, draws = [], []
        for ledger, objective in zip(ledgers, model.objectives, strict=True):
            if objective.is_exact and objective.blow_ups is None:
                own = np.zeros(len(model.points))
                own[model.owners[objective.valued]] = np.array(ledger.losses)[objective.valued]
                means.append(own[field.designs])
                draws.append(np.tile(means[-1], (N_DRAWS, 1)))
                self._posteriors.append(None)
                continue
            centres, covariance = objective.quantity.joint(field.points, field.designs)
            scores = centres + objective.charges(field.points)
            means.append(objective.link.inverse(scores))
            draws.append(loss_draws(objective.quantity, field, centres, scores, covariance, rng))
            self._posteriors.append((centres, covariance.diagonal()))
        self.means, self.draws = np.stack(means, -1), np.stack(draws, -1)
        self.feasible_draws = field.feasible_draws(rng, N_DRAWS)

    def verdicts(self, row: int, confidence: float) -> list[Verdict]:
        """Return what is known of one design, per objective."""
        field, design, found = self._field, int(self.designs[row]), []
        n_values, constraints = int(field.n_values[design]), field.constraints(row, confidence)
        feasible = bool(self.violations[row] == 0)
        for objective, posterior, mean in zip(
            field.model.objectives, self._posteriors, self.means[row].tolist(), strict=True
        ):
            loss, caveats = Estimate(mean, 0.0, mean, mean), tuple[str, ...]()
            if posterior is not None:
                centre, variance = (part[row] for part in posterior)
                loss, caveats = model_estimate(
                    objective, design, field.points[row], centre, variance, confidence
                )
            found.append(Verdict(design, n_values, "model", loss, constraints, feasible, caveats))
        return found


class ReplicatedFront(FrontJudge):
    """Judges designs on their own values; the arguments are those of `Replications`."""

    def __init__(
        self,
        ledgers: Sequence[Ledger],
        designs: Sequence[int],
        since: int = 0,
        ranges: Sequence[Dimension] = (),
        cut_short: Mapping[int, Sequence[int]] | None = None,
    ) -> None:
        rng = np.random.default_rng(0)
        self._objectives = [_Drawn(each, designs, since, ranges, cut_short) for each in ledgers]
        first = self._objectives[0]
        self.designs, self.outside = first.designs, first.outside
        self.violations = first.means[:, 1:].clip(0).sum(axis=1)
        self.narrow = np.zeros(len(self.designs), dtype=bool)
        size = int(np.clip(_MOST_CELLS // len(self.designs), _FEWEST_DRAWS, N_DRAWS))
        draws = [each.draws(rng, size) for each in self._objectives]
        self.means = np.column_stack([each.means[:, 0] for each in self._objectives])
        self.draws = np.stack([each[..., 0] for each in draws], -1)
        self.feasible_draws = draws[0][..., 1:].max(axis=2, initial=0) <= 0
        self.has_errors = all(each.has_errors for each in self._objectives)

    def verdicts(self, row: int, confidence: float) -> list[Verdict]:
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
        errors[..., 0] += np.sqrt(losses.anchor_variance) * common * losses.loads
        return self._means + errors
