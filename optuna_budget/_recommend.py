"""From any study to the designs to ship."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial

from optuna_budget._checks import check_between, check_count, check_indifference
from optuna_budget._results import Ranking, Recommendation
from optuna_budget.selection.by_model import Modelled
from optuna_budget.selection.by_replication import Replications, ranges_broken
from optuna_budget.selection.caveats import noise_caveats
from optuna_budget.selection.judge import can_model, cut_short, judge
from optuna_budget.selection.records import Verdict
from optuna_budget.study.contests import Contests
from optuna_budget.study.history import History, loss_sign, loss_signs
from optuna_budget.study.optuna_api import all_trials, prunes_by_instance
from optuna_budget.study.threads import one_blas_thread


@one_blas_thread()
def recommend(
    study: Study, *, confidence: float = 0.95, deterministic_objective: bool = False
) -> Recommendation:
    """Return the evaluated design with the best true mean, as far as the trials can tell.

    Unlike `study.best_trial`, this discounts luck. It works on a study run by any sampler. If no
    design looks feasible it warns, and returns the one that comes closest.

    Args:
        study: A single-objective study with at least one finite value.
        confidence: The level of the intervals.
        deterministic_objective: Says that there is no noise, so the best value stands. A study
            that `TSOCBASampler` ran so is known to be.
    """
    check_between("confidence", confidence, 0, 1)
    evidence = Evidence(study, "recommend", deterministic_objective)
    evidence.read(all_trials(study))
    source = evidence.judge()
    verdict = source.verdicts(1, confidence)[0]
    remarks = evidence.unheard(), evidence.passed_over(source, verdict.design)
    best = evidence.record(verdict, confidence, *remarks)
    if not verdict.feasible:
        warnings.warn(best.caveat, stacklevel=3)
    return best


@one_blas_thread()
def rank(
    study: Study,
    m: int,
    *,
    confidence: float = 0.95,
    indifference: float = 0.0,
    deterministic_objective: bool = False,
) -> Ranking:
    """Return the best `m` designs that look feasible, best first.

    If there are fewer, it warns and returns those that there are.

    Args:
        study: A single-objective study with at least one finite value.
        m: The number of designs.
        confidence: The level of the intervals.
        indifference: Swaps between designs this close count as right in `probability_correct`.
        deterministic_objective: Says that there is no noise, so the best value stands. A study
            that `TSOCBASampler` ran so is known to be.
    """
    check_count("m", m)
    check_between("confidence", confidence, 0, 1)
    check_indifference(indifference)
    evidence = Evidence(study, "rank", deterministic_objective)
    evidence.read(all_trials(study))
    source = evidence.judge()
    verdicts, unheard = source.verdicts(m, confidence), evidence.unheard()
    designs = [evidence.record(verdict, confidence) for verdict in verdicts if verdict.feasible]
    caveats = [unheard, evidence.passed_over(source, verdicts[0].design)]
    if len(designs) < m:
        caveats.insert(0, f"Only {len(designs)} feasible designs were found, of the {m} asked for.")
        warnings.warn(caveats[0], stacklevel=3)
    caveats += [evidence.outside(verdict.design) for verdict in verdicts if verdict.feasible]
    chance = math.nan if unheard else source.probability_correct(m, indifference)
    return Ranking(designs, chance, " ".join(filter(None, caveats)))


class Evidence:
    """A study's results, and the judge that suits them."""

    def __init__(self, study: Study, user: str, exact: bool = False, several: bool = False) -> None:
        """With `several`, take any number of objectives; `judge` and `record` are of the first."""
        signs = loss_signs(study) if several else [loss_sign(study, user)]
        self._exact, self._sign, self._user = exact, signs[0], user
        self.history = History(*signs)
        self.history.ledger.by_instance = prunes_by_instance(study)
        self.contests = Contests(self.history.ledger)

    def read(self, trials: Sequence[FrozenTrial]) -> None:
        """Take in the trials that are new."""
        for event in self.history.read(trials):
            self.contests.follow(event)
        self.history.declare_exact(self._exact or self.history.ledger.exact)

    def contest(self) -> Replications | Modelled | None:
        """Return the judge of the ranking run, once its designs have been replicated."""
        ledger, tracker = self.history.ledger, self.history.tracker
        if (current := self.contests.current()) is None:
            return None
        contest = current.judge(tracker.ranges_today())
        counts, members = contest.counts[:, 0], current.members()
        counted = np.isin(ledger.design_ids, members) & (np.array(ledger.tickets) >= current.since)
        early = cut_short(ledger) & counted
        if not len(counts) or counts.sum() + early.sum() < 2 * len(counts):
            return None
        if early.any() and can_model(
            ledger, tracker.space, counted & (early | np.isfinite(ledger.losses))
        ):
            return Modelled(ledger, tracker.space, current.since, members)
        return contest

    def judge(self) -> Replications | Modelled:
        """Return the best judge of the study."""
        ledger = self.history.ledger
        if not ledger.n_usable:
            raise ValueError(
                f"{self._user} needs a finished trial with a finite value, but the study has "
                f"none ({len(ledger)} failed, were pruned or were infinite). Run study.optimize."
            )
        return self.contest() or judge(ledger, self.history.tracker.space)

    def unheard(self) -> str:
        """Return a caveat if some candidates of the ranking run have no value yet."""
        current = self.contests.current()
        count = current.n_unheard() if current else 0
        return f"{count} of the candidates have no value yet, and may be better." if count else ""

    def passed_over(self, source: Replications | Modelled, chosen: int) -> str:
        """Return a caveat if only a range kept another design from the lead."""
        best = source.best_of_all()
        outside = self.outside(best) if best != chosen else ""
        return outside and f"A design that looked better was passed over: {outside}"

    def outside(self, design: int) -> str:
        """Return a caveat that names each of today's ranges that a design lies outside."""
        params = self.history.ledger.designs[design]
        return " ".join(
            f"{d.name}={params[d.name]!r} is outside the range that the objective now asks for, "
            f"{list(d.choices or (d.low, d.high))}."
            for d in ranges_broken(params, self.history.tracker.ranges_today())
        )

    def record(self, verdict: Verdict, confidence: float, *remarks: str) -> Recommendation:
        """Return a verdict in the user's terms, with any remarks added to its caveat."""
        loss, constraints = verdict.loss, verdict.constraints
        low, high = sorted([float(self._sign * loss.low), float(self._sign * loss.high)])
        caveats = []
        if not verdict.feasible:
            caveats.append("No design looks feasible; this one violates the constraints least.")
        if n_infinite := self.history.ledger.n_infinite(verdict.design):
            caveats.append(f"The figures leave out {n_infinite} infinite values of this design.")
        caveats += [*verdict.caveats, *noise_caveats(self.history.ledger, verdict)]
        if math.isinf(loss.stderr):
            caveats.append("Too few trials to tell noise from signal, so there is no interval.")
        return Recommendation(
            dict(self.history.ledger.designs[verdict.design]),
            self._sign * loss.mean + 0.0,
            loss.stderr,
            (low, high),
            verdict.n_values,
            verdict.basis,
            confidence,
            {name: estimate.mean for name, estimate in constraints.items()},
            {name: (estimate.low, estimate.high) for name, estimate in constraints.items()},
            math.prod((e.probability_at_most_zero for e in constraints.values()), start=1.0),
            " ".join(filter(None, [*caveats, self.outside(verdict.design), *remarks])),
        )
