"""What `recommend`, `rank`, `pareto_front`, `confirm` and the plots share to read a study.

A judge estimates and ranks designs, from their own replications or from a model of the trials.
A contest is one run of `OCBASampler` or `confirm` over a fixed set of designs.
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial

from optuna_budget._results import Recommendation
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.evidence.reports import Reports
from optuna_budget.selection.by_model import Modelled
from optuna_budget.selection.by_replication import Replications, ranges_broken
from optuna_budget.selection.caveats import DRIFT, noise_caveats
from optuna_budget.selection.feasibility import looks_feasible, probability_feasible
from optuna_budget.selection.judge import can_model, judge
from optuna_budget.selection.own_runs import mostly_fail
from optuna_budget.selection.records import Estimate, Verdict
from optuna_budget.space.dimensions import Params, agree
from optuna_budget.study.contests import Contest, Contests
from optuna_budget.study.history import History, loss_sign, loss_signs
from optuna_budget.study.optuna_api import all_trials, prunes_by_instance

Baseline = Mapping[str, Any] | int
Judge = Replications | Modelled
NO_INTERVAL = "Too few trials to tell noise from signal, so there is no interval."
_NONE_FEASIBLE = "No design looks feasible, of those compared. This one is the closest."
_OVERRULING = 0.9  # Confidence level at which later trials overrule the winner of `confirm`.


class Reading:
    """A study's results, and the judge that suits them."""

    def __init__(self, study: Study, user: str, exact: bool = False, several: bool = False) -> None:
        """`user` names the calling public function in errors. `exact` declares there is no noise.

        With `several`, accept any number of objectives; `judge` and `record` use the first.
        """
        signs = loss_signs(study) if several else [loss_sign(study, user)]
        self._exact, self._sign, self._user = exact, signs[0], user
        self.history = History(*signs)
        self.history.ledger.by_instance = prunes_by_instance(study)
        self.contests = Contests(self.history.ledger)

    @classmethod
    def of(cls, study: Study, user: str, exact: bool = False, several: bool = False) -> "Reading":
        """Read all of a study's trials. Raise if none has a finite value."""
        reading = cls(study, user, exact, several)
        reading.read(all_trials(study))
        reading.check_has_values()
        return reading

    def read(self, trials: Sequence[FrozenTrial]) -> None:
        """Take in the trials that are new."""
        for event in self.history.read(trials):
            self.contests.follow(event)
        self.history.declare_exact(self._exact or self.history.ledger.exact)

    def check_has_values(self) -> None:
        """Raise unless some trial has finished with finite values."""
        if not (ledger := self.history.ledger).n_usable:
            value = (
                "a finite value" if len(self.history.ledgers) == 1 else "values that are all finite"
            )
            raise ValueError(
                f"{self._user} needs a finished trial with {value}, but the study has none "
                f"({len(ledger)} failed, were pruned or were infinite). Run study.optimize."
            )

    def contest(self, current: Contest | None = None) -> Judge | None:
        """Return a contest's judge, or None if its designs average fewer than two runs each."""
        ledger, tracker = self.history.ledger, self.history.tracker
        if (current := current or self.contests.current()) is None:
            return None
        contest = current.judge(tracker.ranges_today())
        counts, members = contest.counts[:, 0], current.members()
        counted = np.isin(ledger.design_ids, members) & current.counted()
        early = Reports(ledger).cut_short & counted
        if not len(counts) or counts.sum() + early.sum() < 2 * len(counts):
            return None
        valued = counted & (early | np.isfinite(ledger.losses))
        if early.any() and not current.is_confirmation and can_model(ledger, tracker.space, valued):
            return Modelled([ledger], tracker.space, current.since, members)
        return contest

    def judge(self, also: Sequence[int] = (), quick: bool = False) -> Judge:
        """Return the judge to use. A model also draws posterior samples for the designs `also`."""
        self.check_has_values()
        latest = self.contests.latest()
        is_followed = bool(latest and latest.is_confirmation and self.contests.is_followed(latest))
        if not is_followed and (contest := self.contest()):
            return contest
        confirmed = self.contest(latest) if is_followed else None
        winners = confirmed.leaders(1) if confirmed else []
        source = judge(
            self.history.ledger, self.history.tracker.space, also=[*also, *winners], quick=quick
        )
        if confirmed is None or latest is None or self._overrules(source, confirmed, latest):
            return source
        return confirmed

    def _overrules(self, source: Judge, confirmed: Judge, contest: Contest) -> bool:
        """Tell whether later trials have clearly beaten or refuted a confirmed winner."""
        (winner,), (best,) = confirmed.leaders(1), source.verdicts(1, _OVERRULING)
        is_feasible = all(
            looks_feasible(j.limits(winner, _OVERRULING)) for j in (confirmed, source)
        )
        if (best.feasible and not is_feasible) or DRIFT in best.caveats:
            return True
        then, now = (each.estimate(winner, _OVERRULING) for each in (confirmed, source))
        if now.low > then.high or now.high < then.low or self.outside(winner):
            return True
        ledger, (leader,) = self.history.ledger, source.leaders(1)
        has_run_since = ledger.tickets[ledger.results_of[leader][-1]] > contest.latest
        return has_run_since and source.gain(leader, winner, _OVERRULING).low > 0

    def baseline_params(self, baseline: Baseline) -> Params:
        """Return the parameters that a baseline stands for."""
        if isinstance(baseline, Mapping):
            return dict(baseline)
        if isinstance(baseline, bool) or not isinstance(baseline, Integral):
            raise TypeError(
                f"baseline must be a dict of parameters or a trial's number, got {baseline!r}."
            )
        if (design := self.history.ledger.design_of(int(baseline))) is None:
            raise ValueError(f"baseline={baseline} is not the number of a finished trial.")
        return self.history.ledger.designs[design]

    def baseline_design(self, baseline: Baseline) -> int | None:
        """Return the baseline's design id, or None if it has no full run. Ignore unused names."""
        ledger, params = self.history.ledger, self.baseline_params(baseline)
        names = set(self.history.tracker.space.names)
        whole = np.unique(
            np.array(ledger.design_ids, dtype=np.intp)[Reports(ledger).whole]
        ).tolist()
        designs = ((design, ledger.designs[design]) for design in whole)
        fitting = [
            d for d, own in designs if names & own.keys() <= params.keys() and agree(own, params)
        ]
        return max(fitting, key=lambda design: len(ledger.designs[design]), default=None)

    def gain(self, source: Judge, design: int, baseline: int, confidence: float) -> Estimate:
        """Return by how much a design beats a baseline, which may lie outside a contest."""
        if source.knows(baseline):
            return source.gain(design, baseline, confidence)
        whole = judge(self.history.ledger, self.history.tracker.space, also=[baseline])
        return whole.estimate(baseline, confidence).minus(source.estimate(design, confidence))

    def unheard(self) -> str:
        """Return a caveat if some candidates of the current contest have no value yet."""
        current = self.contests.current()
        count = current.n_unheard() if current else 0
        return f"{count} of the candidates have no value yet, and may be better." if count else ""

    def passed_over(self, best: int, chosen: int | None) -> str:
        """Return a caveat if design `best` was not chosen and lies outside the current ranges."""
        outside = self.outside(best) if best != chosen else ""
        return outside and f"A design that looked better was passed over: {outside}"

    def outside(self, design: int) -> str:
        """Return a caveat that names each of a design's values outside its current range."""
        params = self.history.ledger.designs[design]
        return " ".join(
            f"{d.name}={params[d.name]!r} is outside the range that the objective now asks for, "
            f"{list(d.choices or (d.low, d.high))}."
            for d in ranges_broken(params, self.history.tracker.ranges_today())
        )

    def shared_fields(self, verdict: Verdict, confidence: float) -> dict[str, Any]:
        """Return the fields that `Recommendation` and `FrontDesign` have in common."""
        ledger, limits = self.history.ledger, verdict.constraints
        return {
            "params": dict(ledger.designs[verdict.design]),
            "n_replications": len(verdict.results),
            "trial_numbers": tuple(sorted(ledger.tickets[result] for result in verdict.results)),
            "basis": verdict.basis,
            "confidence": confidence,
            "constraints": {name: each.mean for name, each in limits.items()},
            "constraint_intervals": {name: (each.low, each.high) for name, each in limits.items()},
            "probability_feasible": probability_feasible(limits),
        }

    def record(self, verdict: Verdict, confidence: float, *remarks: str) -> Recommendation:
        """Build a `Recommendation` from a verdict, with any remarks added to its caveat."""
        ledger, caveats = self.history.ledger, []
        if not verdict.feasible:
            caveats.append(_NONE_FEASIBLE)
        caveats += [*lost_runs_caveats(ledger, verdict.design), *verdict.caveats]
        caveats += noise_caveats(ledger, verdict) + [NO_INTERVAL] * math.isinf(verdict.loss.stderr)
        caveats += [self.outside(verdict.design), *remarks]
        mean, interval = in_users_terms(verdict.loss, ledger, self._sign)
        return Recommendation(
            mean=mean,
            stderr=verdict.loss.stderr,
            interval=interval,
            caveat=" ".join(filter(None, dict.fromkeys(caveats))),
            **self.shared_fields(verdict, confidence),
        )


def lost_runs_caveats(ledger: Ledger, design: int) -> list[str]:
    """Return caveats on a design's infinite and failed runs, which its estimates leave out."""
    count, fails = ledger.n_infinite(design), mostly_fail(ledger, ledger.results_of[design])
    infinite = f"The figures leave out {count} infinite values of this design."
    failed = "Most runs of this design failed. The figures are those of the others."
    return [infinite] * bool(count) + [failed] * fails


def in_users_terms(
    loss: Estimate, ledger: Ledger, sign: float
) -> tuple[float, tuple[float, float]]:
    """Convert a loss to the objective's mean and interval, clipped to `ledger.bounds()`."""
    loss = loss.within(*ledger.bounds())
    mean = min(max(loss.mean, ledger.lowest), loss.high)  # Never better than the best value seen.
    low, high = sorted([sign * loss.low + 0.0, sign * loss.high + 0.0])
    return sign * mean + 0.0, (low, high)
