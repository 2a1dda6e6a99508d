"""The order of a study's events, which is the same whenever and however often it is read.

Each note says which results its planner had seen. A reader follows those accounts, so a resumed
sampler meets late results where the unbroken one did. No clock is trusted.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence

from optuna_budget.study.notes import Note


def account(number: int, n_trials: int, unfinished: Iterable[int], n_planned: int) -> Note:
    """Return the fields that say what a trial's planner has seen; none in a serial study.

    Args:
        number: The trial being planned.
        n_trials: The trials that have been read.
        unfinished: Those of them without a result, in order.
        n_planned: How many of these have a plan.
    """
    edges, start = [], 0
    for skipped in (*unfinished, n_trials):
        if start < skipped:
            edges += [start, skipped]
        start = skipped + 1
    if not n_planned and (edges or [0, 0]) == [0, number]:
        return {}
    return {"seen": edges, "pending": n_planned}


def in_order(planned: Mapping[int, Note], finished: Sequence[int]) -> Iterator[tuple[int, bool]]:
    """Merge new plans and new results. Yield each one's trial, and whether it is the result."""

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
            if bisect_right(edges, other) % 2 and other not in unstarted:
                yield other, True
            else:
                later.append(other)
        results.extendleft(reversed(later))
        unstarted.remove(number)
        yield number, False
    for number in results:
        yield number, True
