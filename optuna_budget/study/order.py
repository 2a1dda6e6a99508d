"""The order of a study's events, which is the same whenever and however often it is read.

Each note says which results its planner had seen. A reader replays them in that order, so a resumed
sampler meets late results where an uninterrupted one did. Timestamps are not used.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence

from optuna_budget.study.notes import Note


def account(number: int, n_trials: int, unfinished: Iterable[int], n_planned: int) -> Note:
    """Return the fields that say what a trial's planner has seen; none in a serial study.

    `seen` lists the finished trials as flattened half-open ranges: [0, 3, 5, 6] means trials 0, 1,
    2 and 5. `pending` is `n_planned`.

    Args:
        number: The trial being planned.
        n_trials: How many trials have been read.
        unfinished: The numbers of those without a result, ascending.
        n_planned: How many of the unfinished have a plan.
    """
    edges = finished_ranges(n_trials, unfinished)
    if not n_planned and (edges or [0, 0]) == [0, number]:
        return {}
    return {"seen": edges, "pending": n_planned}


def finished_ranges(n_trials: int, unfinished: Iterable[int]) -> list[int]:
    """Return the value of a `seen` field."""
    edges, start = [], 0
    for skipped in (*unfinished, n_trials):
        if start < skipped:
            edges += [start, skipped]
        start = skipped + 1
    return edges


def was_seen(edges: Sequence[int], number: int) -> bool:
    """Tell whether a trial is in the ranges of a `seen` field."""
    return bool(bisect_right(edges, number) % 2)


def in_order(planned: Mapping[int, Note], finished: Sequence[int]) -> Iterator[tuple[int, bool]]:
    """Merge new plans and new results, each plan after the results that its planner had seen.

    Yield (trial number, whether it is the result). `finished` must be in ascending order.
    """

    def seen(number: int) -> list[int]:
        return planned[number].get("seen", [0, number])

    def moment(number: int) -> tuple[int, int, int]:
        edges = seen(number)
        return sum(edges[1::2]) - sum(edges[::2]), planned[number].get("pending", 0), number

    results, unstarted = deque(finished), set(planned)
    for number in sorted(planned, key=moment):
        edges, later = seen(number), []
        while results and edges and results[0] < edges[-1]:
            other = results.popleft()
            if was_seen(edges, other) and other not in unstarted:
                yield other, True
            else:
                later.append(other)
        results.extendleft(reversed(later))
        unstarted.remove(number)
        yield number, False
    for number in results:
        yield number, True
