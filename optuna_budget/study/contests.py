"""Which designs and trials belong to a study's latest confirmation or run of `OCBASampler`."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from optuna_budget.allocation import Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.selection.by_replication import WELL_REPLICATED, Replications
from optuna_budget.selection.replicated_front import ReplicatedFront
from optuna_budget.space.dimensions import Dimension
from optuna_budget.study.history import Event

CONFIRMATION = "confirmation"  # The method in the notes of `confirm`.


@dataclass
class Contest:
    """A confirmation or a run of `OCBASampler`, on a table or on leaders that one trial chose."""

    ledger: Ledger
    since: int  # The number of the first trial that counts.
    is_confirmation: bool
    latest: int = -1  # The last trial that it planned. `size` and `n_initial` are from its note.
    size: int = 0  # How many candidates are still in the running.
    n_initial: int = 0  # The sampler's `n_initial_replications`.
    tickets: list[int] = field(default_factory=list)  # Trial numbers, at least one per member.
    own: list[int] = field(default_factory=list)  # The finished trials that it planned.
    design_of: dict[Hashable, int] = field(default_factory=dict)  # By candidate: its row or slot.
    # (candidate, result) for each of its own trials that ended without a value.
    valueless: list[tuple[Hashable, int]] = field(default_factory=list)

    def counted(self) -> Mask:
        """Tell which results count: all from `since` on, but a confirmation trusts only its own."""
        tickets = np.array(self.ledger.tickets)
        return np.isin(tickets, self.own) if self.is_confirmation else tickets >= self.since

    def members(self) -> list[int]:
        """Return the contest's designs that have a result in the ledger."""
        designs = dict.fromkeys(map(self.ledger.design_of, self.tickets))
        return [design for design in designs if design is not None]

    def judge(self, ranges: Sequence[Dimension]) -> Replications:
        """Return the comparison of the members on one objective."""
        return Replications(
            self.ledger,
            self.members(),
            self.counted(),
            ranges,
            self._cut_short(),
            self.is_confirmation,
        )

    def front_judge(
        self, ledgers: Sequence[Ledger], ranges: Sequence[Dimension]
    ) -> ReplicatedFront | None:
        """Return the comparison on several objectives; None below two values per member."""
        counted = np.isfinite(self.ledger.losses) & self.counted()
        counts = np.bincount(self.ledger.design_ids, counted)
        members = [design for design in self.members() if counts[design]]
        if not members or counts[members].mean() < 2:
            return None
        return ReplicatedFront(
            ledgers, members, self.counted(), ranges, self._cut_short(), self.is_confirmation
        )

    def _cut_short(self) -> dict[int, list[int]]:
        """Return, by design, the valueless results. They may lack some of its parameters."""
        cut_short: dict[int, list[int]] = {}
        for candidate, result in self.valueless:
            if (design := self.design_of.get(candidate)) is not None:
                cut_short.setdefault(design, []).append(result)
        return cut_short

    def n_unheard(self) -> int:
        """Return how many candidates in the running have no value yet."""
        return max(0, self.size - sum(count > 0 for count in self._counts()))

    def is_past_first_stage(self) -> bool:
        """Tell whether every candidate has two values, and the total is enough to rank them."""
        counts = self._counts()
        enough = max(self.size * min(self.n_initial, WELL_REPLICATED), 2 * WELL_REPLICATED)
        return sum(count >= 2 for count in counts) >= self.size and sum(counts) >= enough

    def _counts(self) -> list[int]:
        """Return the number of values of each member that no infinite constraint has ruled out."""
        ledger, counted, counts = self.ledger, self.counted(), []
        for design in self.members():
            results = [r for r in ledger.results_of[design] if counted[r]]
            if not any(math.inf in ledger.constraints_of(r).values() for r in results):
                counts.append(sum(math.isfinite(ledger.losses[r]) for r in results))
        return counts


class Contests:
    """Sorts a history's events into contests."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._contests: dict[tuple[int, int | None], Contest] = {}
        self._others: list[int] = []  # Trials with a value that no contest planned.

    def follow(self, event: Event) -> None:
        """Take in a plan or a result."""
        number, note, result = event
        ledger = self._ledger
        has_value = result is not None and not math.isnan(ledger.losses[result])
        if note is None or "since" not in note:
            self._others += [number] * has_value
            return
        key = note["since"], note.get("table")
        contest = self._contests.setdefault(
            key, Contest(ledger, note["since"], note["method"] == CONFIRMATION)
        )
        if result is None:
            contest.tickets += note.get("members", [])
            if "replication" in note and number > contest.latest:  # A retry's note lacks this key.
                contest.latest, contest.size = number, note.get("size", 0)
                contest.n_initial = note.get("n_initial", 0)
        elif note["role"] == "enqueued":
            self._others += [number] * has_value
        else:
            contest.own.append(number)
            candidate = tuple(note["row"]) if "row" in note else note["slot"]
            if has_value:
                contest.tickets.append(number)
                contest.design_of[candidate] = ledger.design_ids[result]
            else:
                contest.valueless.append((candidate, result))

    def latest(self) -> Contest | None:
        """Return the contest that ran last."""
        return max(self._contests.values(), key=lambda each: each.latest, default=None)

    def is_followed(self, contest: Contest) -> bool:
        """Tell whether a trial outside any contest has given a value after this one's last."""
        return max(self._others, default=-1) > contest.latest

    def current(self) -> Contest | None:
        """Return the contest that ran last, unless the study has gone on to other designs since."""
        if (contest := self.latest()) is None:
            return None
        later = {self._ledger.design_of(n) for n in self._others if n > contest.latest}
        return contest if later <= set(contest.members()) else None
