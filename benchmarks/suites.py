"""The lists of cases that the comparisons use."""

import sys
from collections.abc import Sequence
from functools import cache

from benchmarks.runner import RELEASE
from benchmarks.worlds.catalogue import DRAWN, cases
from benchmarks.worlds.load import Case, load
from benchmarks.worlds.world import Unavailable

FAMILIES = ("recorded", "measured", "tables", "live", "simulations", "simopt", "generated")
# The samplers whose studies are read. A release's stay the same while a change is judged.
SOURCES = {"tune": ("random", "tpe", f"ours@{RELEASE}"), "report": ("random", "tpe", "ours")}
# Cases per family, by job. The full sizes should give an overall ratio to about 5%.
SIZES = {"read": {"quick": 6, "full": 120}, "search": {"quick": 3, "full": 250}}
# Worlds that cost nothing to run get so many times the cases of the others.
_WEIGHTS = {"recorded": 2, "generated": 2}
_HAVE_REPORTS = {False: ("recorded", "live", "generated"), True: ("generated",)}
_ONE_STEP = ("svm", "svr", "tree")


@cache
def is_available(family: str, task: str) -> bool:
    """Tell whether a world can be loaded. If not, say once what it needs."""
    try:
        load(family, task)
    except Unavailable as reason:
        print(f"Skipped {family} world {task}: {reason}.", file=sys.stderr)
        return False
    return True


def searches(
    split: str, size: int, budgets: tuple[int, ...], families: Sequence[str] = FAMILIES
) -> list[Case]:
    """Return `size` cases of each family, and more of the cheap families."""
    found = (c for f in families for c in cases(f, split, size * _WEIGHTS.get(f, 1), budgets))
    return [c for c in found if c.family in DRAWN or is_available(c.family, c.task)]


def readings(split: str, size: int, families: Sequence[str] = FAMILIES) -> list[Case]:
    """Return studies of each source. They have 30 to 200 trials, and 100 on recorded worlds."""
    return [
        case._replace(source=source, budgets=(_length(case),))
        for case in searches(split, size, (), families)
        for source in SOURCES[split]
    ]


def pruned(cases: Sequence[Case], pruners: Sequence[str]) -> list[Case]:
    """Return the cases under each pruner. Only generated worlds have instances for Wilcoxon's."""
    return [
        case._replace(pruner=pruner)
        for pruner in pruners
        for case in cases
        if not pruner or case.family in _HAVE_REPORTS[pruner == "wilcoxon"]
        if not pruner or case.task not in _ONE_STEP
    ]


def guided(split: str, size: int, budgets: tuple[int, ...], variant: str) -> list[Case]:
    """Return the cases that have a guide of this kind. `jobs.guiding` names the kinds."""
    is_cheap = variant.startswith("cheap")
    families = ("sized", "simulations", "measured") if is_cheap else ("measured", "tables")
    return [
        case._replace(variant=variant)
        for case in searches(split, size, budgets, (*families, "generated"))
        if getattr(load(*case[:2]), "rough" if is_cheap else "earlier")
    ]


def priced(split: str, size: int, budgets: tuple[int, ...]) -> list[Case]:
    """Return the cases whose runs have costs."""
    families = "measured", "tables", "sized", "generated"
    return [case._replace(variant="costs") for case in searches(split, size, budgets, families)]


def _length(case: Case) -> int:
    return 100 if case.family == "recorded" else (100, 30, 60, 200, 100)[case.seed % 5]
