"""Which instances each design of a study has met, and which one it meets next."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

from optuna.trial import FrozenTrial

from optuna_budget._streams import stream
from optuna_budget.space.dimensions import Key, design_key
from optuna_budget.study.notes import INSTANCE_KEY, params_of, read_fact, read_note


class Claim(NamedTuple):
    """What `suggest_instance` stores on a trial."""

    instance: int
    n: int
    shuffle: int  # The seed of the instances' order.
    start: int  # The place in that order from which the trial looked for one.
    n_params: int  # How many parameters the trial had by then.


def claim_of(trial: FrozenTrial) -> Claim | None:
    """Return a trial's claim, if it has made one."""
    fact = read_fact(trial, INSTANCE_KEY)
    return fact and Claim(*fact)


@lru_cache(maxsize=4)
def _order(n: int, shuffle: int) -> list[int]:
    return stream(shuffle, n).permutation(n).tolist()


class Meetings:
    """A cache of one study's claims. A trial counts from its claim on, however it ends."""

    def __init__(self) -> None:
        self.first: Claim | None = None
        self.too_early: set[int] = set()  # The `n_params` of claims that more parameters followed.
        self.open: list[int] = []  # The numbers of the unfinished trials.
        self._met: dict[Key, Counter[int]] = defaultdict(Counter)
        self._starts: dict[int | None, int] = {None: 0}  # By a plan's shared seed.
        self._counted: dict[int, tuple[Key, int]] = {}  # By trial: its design and instance.
        self._n_read = 0

    def read(self, trials: Sequence[FrozenTrial], besides: int = -1) -> None:
        """Take in what is new, but for one trial's claim."""
        unread = [trials[number] for number in (*self.open, *range(self._n_read, len(trials)))]
        self.open = [trial.number for trial in unread if not trial.state.is_finished()]
        self._n_read = len(trials)
        for trial in unread:
            if trial.number != besides and (claim := claim_of(trial)):
                self._count(trial, claim)

    def _count(self, trial: FrozenTrial, claim: Claim) -> None:
        self.first = self.first or claim
        if len(params_of(trial)) > claim.n_params:
            self.too_early.add(claim.n_params)
        pair = design_key(params_of(trial)), claim.instance
        if pair != (earlier := self._counted.get(trial.number)):
            if earlier:  # It has given way to another process.
                self._met[earlier[0]] -= Counter([earlier[1]])
            self._counted[trial.number] = pair
            self._met[pair[0]][claim.instance] += 1
            self._starts.setdefault(_shared_seed(trial), claim.start)

    def next_claim(self, trial: FrozenTrial, n: int, shuffle: int) -> Claim:
        """Return the first instance from the trial's start that its design has met least."""
        shuffle, params = self.first.shuffle if self.first else shuffle, params_of(trial)
        # The trials of one seed share an instance, and each new seed takes the next.
        start = self._starts.get(_shared_seed(trial), (len(self._starts) - 1) % n)
        met, order = self._met[design_key(params)], _order(n, shuffle)
        least, turns = _least(met, n), chain(islice(order, start, None), order)
        instance = next(each for each in turns if met.get(each, 0) == least)
        return Claim(instance, n, shuffle, start, len(params))

    def has_taken(self, trial: FrozenTrial, claim: Claim) -> bool:
        """Tell whether the trial's design has met an instance more often than some other."""
        met = self._met[design_key(params_of(trial))]
        return met.get(claim.instance, 0) > _least(met, claim.n)


def _least(met: Counter[int], n: int) -> int:
    return min(met.values()) if len(met) == n else 0


def _shared_seed(trial: FrozenTrial) -> int | None:
    """Return the seed of a trial's plan, or None if its design goes through the order from the top.

    A ranking's designs do, so that each has met a part of what the leader has.
    """
    note = read_note(trial) or {}
    return None if note.get("method") == "ranking" else note.get("seed")
