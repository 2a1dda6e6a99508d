"""Runs methods on a list of cases, and returns their comparison at each budget."""

from collections.abc import Sequence

from benchmarks.figures import Comparison
from benchmarks.jobs.outside import search_outside
from benchmarks.jobs.reading import bank, reading
from benchmarks.jobs.searching import search
from benchmarks.runner import OUTSIDE, Job, results
from benchmarks.worlds.load import Case


def compare_searches(
    methods: Sequence[str], cases: Sequence[Case], job: Job = search
) -> dict[int, Comparison]:
    """Compare searches. All cases have the same budgets."""
    found = {m: results(search_outside if m in OUTSIDE else job, m, cases) for m in methods}
    return {
        budget: Comparison(cases, {m: [each[place] for each in found[m]] for m in methods})
        for place, budget in enumerate(cases[0].budgets)
    }


def compare_readers(methods: Sequence[str], cases: Sequence[Case]) -> Comparison:
    """Compare readers. A regret counts from the best design tried, where that is known."""
    found = {m: [each[0] for each in results(reading, m, cases)] for m in methods}
    return Comparison(cases, found, floors(cases))


def floors(cases: Sequence[Case]) -> list[float | None]:
    """Return the best true loss that each banked study tried, or None where that is not known."""
    found: dict[Case, float | None] = {}
    for source in {case.source for case in cases}:
        own = [case for case in cases if case.source == source]
        found |= {c: floor for c, (_, floor) in zip(own, results(bank, source, own), strict=True)}
    return [found[case] for case in cases]
