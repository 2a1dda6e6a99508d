"""Contests: confirmations and runs of `OCBASampler`. Each repeats a fixed set of designs."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optuna_budget._arrays import Mask
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.evidence.running_means import WELL_REPLICATED
from optuna_budget.study.notes import Note
from optuna_budget.study.order import was_seen

CONFIRMATION = "confirmation"  # The method in the notes of `confirm`.


@dataclass
class Entrant:
    """One design of a contest, and the trials that the contest has planned for it."""

    # A trial of the design: the latest that gave a value, or else the one that it was chosen for.
    ticket: int | None = None
    results: list[int] = field(default_factory=list)  # In the ledger.
    pending: set[int] = field(default_factory=set)  # The numbers of its unfinished trials.
    n_seeds: int = 0  # How many of the contest's shared seeds it has used.


@dataclass
class Contest:
    """A confirmation, or a run of `OCBASampler` on a table or on the study's leaders."""

    ledger: Ledger
    since: int  # The number of the first trial that counts.
    is_confirmation: bool
    is_table: bool  # The user chose the designs.
    latest: int  # The last trial that it planned. `size` and `n_initial` are from that one's note.
    size: int = 0  # How many designs are still in the running.
    n_initial: int = 0  # The sampler's `n_initial_replications`.
    entrants: dict[Any, Entrant] = field(default_factory=dict)  # By row or slot.
    listed: list[int] = field(default_factory=list)  # Trials of candidates that it need not run.
    # What `confirm` stored. A ranking of leaders has only `seen`. See docs/stored-format.md.
    record: Note = field(default_factory=dict)

    def adopt(self, record: Note) -> None:
        """Take in the record of a call of `confirm`."""
        self.record = record
        for slot, ticket in record["finalists"]:
            self.entrants.setdefault(slot, Entrant(ticket))
        if "baseline" in record:
            self.entrants.setdefault(record["baseline"][0], Entrant())

    def has_seen(self, number: int) -> bool:
        """Tell whether a trial had finished when the designs were chosen."""
        return was_seen(self.record.get("seen", [0, self.since]), number)

    def design_of(self, entrant: Entrant) -> int | None:
        """Return an entrant's design in the ledger, if it has ever given a value."""
        return None if entrant.ticket is None else self.ledger.design_of(entrant.ticket)

    def counted(self) -> Mask:
        """Tell which results count: all from `since` on, but a confirmation trusts only its own."""
        if not self.is_confirmation:
            return np.array(self.ledger.tickets) >= self.since
        own = [result for entrant in self.entrants.values() for result in entrant.results]
        return np.isin(np.arange(len(self.ledger)), own)

    def members(self) -> dict[int, list[int]]:
        """Return the contest's designs, each with all its results in the study.

        Those include trials that ended before they had drawn all of the design's parameters.
        """
        ledger = self.ledger
        pairs = [(ledger.design_of(ticket), list[int]()) for ticket in self.listed]
        pairs += [(self.design_of(entrant), entrant.results) for entrant in self.entrants.values()]
        found: dict[int, set[int]] = {}
        for design, results in pairs:
            if design is not None:
                found.setdefault(design, set(ledger.results_of[design])).update(results)
        return {design: sorted(results) for design, results in found.items()}

    def n_waiting(self) -> int:
        """Return how many designs in the running have no value yet."""
        if "finalists" in self.record:
            runs = (
                [self.ledger.losses[r] for r in each.results] for each in self.entrants.values()
            )
            # A single run without a value may have been interrupted.
            return sum(len(losses) < 2 and all(map(math.isnan, losses)) for losses in runs)
        return max(0, self.size - sum(count > 0 for count in self._counts()))

    def is_past_first_stage(self) -> bool:
        """Tell whether every design has two values, and the total is enough to rank them."""
        counts = self._counts()
        enough = max(self.size * min(self.n_initial, WELL_REPLICATED), 2 * WELL_REPLICATED)
        return sum(count >= 2 for count in counts) >= self.size and sum(counts) >= enough

    def _counts(self) -> list[int]:
        """Return the number of values of each member that no infinite constraint has ruled out."""
        ledger, counted, counts = self.ledger, self.counted(), []
        for every in self.members().values():
            results = [result for result in every if counted[result]]
            if not any(math.inf in ledger.constraints_of(r).values() for r in results):
                counts.append(sum(math.isfinite(ledger.losses[r]) for r in results))
        return counts


class Contests:
    """Sorts a study's plans and results into contests."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._contests: dict[tuple[int, int | None], Contest] = {}

    def open(self, method: str, since: int, table: int | None = None) -> Contest:
        """Return the contest that began at a trial, or a new one."""
        new = Contest(self._ledger, since, method == CONFIRMATION, table is not None, since)
        return self._contests.setdefault((since, table), new)

    def follow(self, number: int, note: Note | None, result: int | None) -> None:
        """Take in a trial's plan, or its result."""
        if note is None or "since" not in note:
            return
        contest = self.open(note["method"], note["since"], note.get("table"))
        if result is None:
            contest.listed += note.get("members", [])
            if "record" in note:
                contest.adopt(note["record"])
            elif "leaders" in note and "seen" in note:
                contest.record = {"seen": note["seen"]}
            if "replication" in note and number >= contest.latest:  # A retry's note lacks this key.
                contest.latest, contest.size = number, note.get("size", 0)
                contest.n_initial = note.get("n_initial", 0)
        if note["role"] == "enqueued":
            return
        key = tuple(note["row"]) if "row" in note else note["slot"]
        entrant = contest.entrants.setdefault(key, Entrant())
        if result is None:
            entrant.pending.add(number)
            entrant.n_seeds = max(entrant.n_seeds, note.get("replication", -1) + 1)
            return
        entrant.pending.discard(number)
        if result not in entrant.results:  # A trial can repeat a result, seed and all.
            entrant.results.append(result)
        if not math.isnan(self._ledger.losses[result]):
            entrant.ticket = number

    def latest(self) -> Contest | None:
        """Return the contest that ran last."""
        return max(self._contests.values(), key=lambda each: each.latest, default=None)

    def strangers(self, contest: Contest) -> list[int]:
        """Return the trials with a value that a contest has neither planned nor seen."""
        ledger = self._ledger
        own = {result for entrant in contest.entrants.values() for result in entrant.results}
        others = (
            r for r in range(len(ledger)) if r not in own and not math.isnan(ledger.losses[r])
        )
        numbers = (ledger.tickets[result] for result in others)
        if contest.is_table:  # Other designs were never in question, until the study moved on.
            return [number for number in numbers if number > contest.latest]
        return [number for number in numbers if not contest.has_seen(number)]
