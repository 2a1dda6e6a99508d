"""The second step of every answer: which trials count, those of a contest or all of them.

A contest is a confirmation or a run of `OCBASampler`. Its fresh runs carry no luck from the search,
so they come first, for as long as the other trials do not contradict them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optuna_budget.answers.reading import Reading
from optuna_budget.model.surrogate import close_look
from optuna_budget.selection.basis import can_model
from optuna_budget.selection.by_model import Modelled
from optuna_budget.selection.by_replication import Replicated
from optuna_budget.selection.caveats import Caveat, Kind
from optuna_budget.selection.feasibility import looks_feasible
from optuna_budget.selection.judge import Judge
from optuna_budget.selection.short_list import clearly_ahead, short_list
from optuna_budget.space.dimensions import agree, has_values
from optuna_budget.study.contests import Contest, Entrant
from optuna_budget.study.notes import restored_values

_OVERRULING = 0.9  # The level of the intervals by which other trials contradict a contest.


class Evidence(NamedTuple):
    """The judge of an answer, and what the state of the contest adds to its caveats."""

    judge: Judge
    contest: Contest | None = None  # Unless the study has left it behind.
    caveats: tuple[Caveat, ...] = ()

    @property
    def is_waiting(self) -> bool:
        """Whether a design that has not run yet may be better than those judged."""
        return bool(self.contest and self.contest.n_waiting())

    @property
    def baseline(self) -> int | None:
        """The design that `confirm` ran as its baseline, if the judge has figures for it."""
        if self.contest is None or "baseline" not in self.contest.record:
            return None
        design = self.contest.design_of(self.contest.entrants[self.contest.record["baseline"][0]])
        return design if design is not None and self.judge.knows(design) else None


def choose_evidence(reading: Reading, also: Sequence[int] = (), quick: bool = False) -> Evidence:
    """Return the evidence to answer from. A judge of all trials also knows the designs `also`."""
    designs, ledger, contests = reading.designs, reading.ledger, reading.history.contests
    if (contest := contests.latest()) is None:
        return Evidence(reading.judge(also, quick))
    members, strangers = contest.members(), contests.strangers(contest)
    has_moved_on = any(n > contest.latest and ledger.design_of(n) not in members for n in strangers)
    own = None if has_moved_on and not contest.is_confirmation else judge_contest(reading, contest)
    if own is None:
        whole = reading.judge(also, quick)
        if has_moved_on or (reading.fixed and not contest.is_table):
            return Evidence(whole)
        unconfirmed = [Caveat(Kind.UNCONFIRMED)] * contest.is_confirmation
        return Evidence(whole, contest, (*_unfinished(reading, contest), *unconfirmed))

    # The designs that the contest never had a chance to choose, or that have new results.
    fixed = restored_values(contest.record.get("fixed", {}), reading.ranges)
    unseen = {design for design in designs if not agree(fixed, ledger.designs[design])}
    unseen.update(design for design in map(ledger.design_of, strangers) if design is not None)
    if unseen and not contest.is_table:
        winners = own.designs[short_list(own)].tolist()
        whole = reading.judge([*also, *winners], quick)
        if _overrules(whole, own, winners, unseen, contest.is_confirmation and bool(strangers)):
            return Evidence(whole)
    remarks = _unfinished(reading, contest)
    if contest.is_confirmation and _surest(own) < reading.confidence and not own.lacks_constraints:
        whole = reading.judge(also, quick)  # The other designs' runs also show which is safest.
        if _surest(whole) > _surest(own) and not whole.drift:
            return Evidence(whole, contest, (*remarks, Caveat(Kind.NONE_CONFIRMED)))
    return Evidence(own, contest, remarks)


def _surest(judge: Judge) -> float:
    return float(judge.chances[short_list(judge)].max())


def judge_contest(reading: Reading, contest: Contest) -> Judge | None:
    """Return a contest's judge, unless it has too few runs or asked another question."""
    ledger, members, counted = reading.ledger, contest.members(), contest.counted()
    fixed = restored_values(contest.record.get("fixed", {}), reading.ranges)
    counted_here = counted & np.isin(ledger.design_ids, list(members))
    early = ledger.reports().cut_short & counted_here
    finished = counted_here & np.isfinite(ledger.losses)
    heard = set(np.array(ledger.design_ids)[finished].tolist())
    among = {d for d in heard if reading.allows(d) and agree(fixed, ledger.designs[d])}
    if not among or finished.sum() + early.sum() < 2 * len(heard):
        return None

    def judge_of(designs: set[int]) -> Judge:
        valued, space, is_fresh = early | finished, reading.space, contest.is_confirmation
        if early.any() and not is_fresh and can_model(ledger, space, valued):
            model = close_look(reading.ledgers, space, contest.since)
            model.sample_settings()
            return Modelled(reading.ledgers, model, designs, reading.terms)
        others = sorted(heard - designs)
        return Replicated(
            reading.ledgers, members, reading.terms, counted, others, is_confirmation=is_fresh
        )

    if not contest.is_table and not has_values(fixed, reading.fixed):
        # The designs were not chosen for these values, so only a winner that has them will do.
        overall = judge_of(heard)
        if not among.issuperset(overall.designs[short_list(overall)].tolist()):
            return None
    judge = judge_of(among)
    return judge if judge.ranked.any() else None


def _overrules(
    whole: Judge, own: Judge, winners: list[int], unseen: set[int], may_drift: bool
) -> bool:
    """Tell whether all the trials together clearly refute a contest's winners, or beat them."""
    best = short_list(whole)
    if may_drift and whole.drift:
        return True
    for winner in filter(whole.knows, winners):
        is_feasible = all(looks_feasible(j.limits(winner, _OVERRULING)) for j in (own, whole))
        if own.out_of_range(winner) or not (is_feasible or whole.violations[best].any()):
            return True
        pairs = zip(own.losses(winner, _OVERRULING), whole.losses(winner, _OVERRULING), strict=True)
        if any(now.low > then.high or now.high < then.low for then, now in pairs):
            return True
    newcomers = best[np.isin(whole.designs[best], list(unseen - set(winners)))]
    rivals = np.flatnonzero(np.isin(whole.designs, winners))
    return bool(len(clearly_ahead(whole, newcomers, rivals)))


def _unfinished(reading: Reading, contest: Contest) -> tuple[Caveat, ...]:
    """Return the caveats on a contest's designs that have no value yet, or mostly gave none."""
    caveats = [Caveat(Kind.WAITING, (count,))] if (count := contest.n_waiting()) else []
    if contest.is_confirmation:
        baseline = contest.record.get("baseline", [None])[0]
        for slot, entrant in contest.entrants.items():
            design, (n_lost, n_runs) = contest.design_of(entrant), lost_runs(reading, entrant)
            is_lost = 2 * n_lost > n_runs > 1  # A single run may have been interrupted.
            if is_lost and slot == baseline:
                caveats.append(Caveat(Kind.LOST_BASELINE, (n_lost, n_runs)))
            elif is_lost and design is not None:
                ticket = reading.ledger.ticket_of(design)
                caveats.append(Caveat(Kind.LOST_FINALIST, (ticket, n_lost, n_runs)))
    return tuple(caveats)


def lost_runs(reading: Reading, entrant: Entrant) -> tuple[int, int]:
    """Return how many of an entrant's runs gave no finite value, and how many it had."""
    losses = [reading.ledger.losses[result] for result in entrant.results]
    return sum(not math.isfinite(loss) for loss in losses), len(losses)
