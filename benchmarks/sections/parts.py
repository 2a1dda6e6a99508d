"""What each part buys. It is for contributors, and so is measured on the tune split."""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial

import numpy as np

from benchmarks import suites
from benchmarks.comparisons import compare_readers, compare_searches
from benchmarks.figures import Comparison
from benchmarks.jobs.branching import branching
from benchmarks.jobs.guiding import guided
from benchmarks.parts import MODEL, NEEDED_BY, SEARCH
from benchmarks.sections import QUICK, Tables
from benchmarks.statistics import table
from benchmarks.worlds.catalogue import cases

_SHAPES = "main-effects", "common-effect", "bowl", "walls"  # They matter where no trial has been.


def parts(size: int) -> Tables:
    """The regret and the intervals' score with each part switched off, over those with it."""
    searches = suites.searches("tune", 4 * size, (100,), [*QUICK, "simopt"])
    short = [case._replace(budgets=(30,)) for case in searches]
    curves = suites.readings("tune", 2 * size, ["recorded", "generated"])
    pruned = suites.pruned(
        [c._replace(budgets=(50,)) for c in curves if c.source == "tpe"], ["median"]
    )
    skewed = [c._replace(source="tpe") for c in cases("skewed", "tune", 10 * size, (60,))]
    cliffs = [c for c in cases("generated", "tune", 40 * size, (100,)) if "cliff" in c.task]
    families = cases("branches", "tune", 6 * size, (120,))
    earlier, misleading = (
        suites.guided("tune", 2 * size, (budget,), kind)
        for budget, kind in [(20, "earlier"), (60, "misleading")]
    )
    settings: list[tuple[str, Collection[str], str, Callable[..., Comparison]]] = [
        (
            "reading",
            [name for name in MODEL if name not in (*_SHAPES, "bad-runs", "blow-ups")],
            "ours",
            partial(compare_readers, cases=suites.readings("tune", size, QUICK)),
        ),
        ("reading, skewed noise", ["bad-runs"], "ours", partial(compare_readers, cases=skewed)),
        ("reading, pruned", ["pruned-runs"], "ours", partial(compare_readers, cases=pruned)),
        ("100 trials", [*SEARCH, *_SHAPES], "ours", lambda m: compare_searches(m, searches)[100]),
        ("30 trials", ["bowl"], "ours", lambda m: compare_searches(m, short)[30]),
        ("100 trials, cliffs", ["blow-ups"], "ours", lambda m: compare_searches(m, cliffs)[100]),
        (
            "model families",
            ["branches"],
            "ours",
            lambda m: compare_searches(m, families, branching)[120],
        ),
        (
            "an earlier study",
            ["groups"],
            "guide",
            lambda m: compare_searches(m, earlier, guided)[20],
        ),
        (
            "a misleading guide",
            ["unaided"],
            "guide",
            lambda m: compare_searches(m, misleading, guided)[60],
        ),
    ]
    rows = [
        [f"`{name}`", label, *figures, NEEDED_BY.get(name, "")]
        for label, names, method, compare in settings
        for name, figures in zip(
            names, _ratios(compare([method, *(f"{method}/{name}" for name in names)])), strict=True
        )
    ]
    header = ["part", "measured on", "runs", "regret without it", "score without it", "needed by"]
    return {"parts": table(header, rows)}


def _ratios(found: Comparison) -> Iterator[Iterable[object]]:
    """Yield each further method's figures over the first one's."""
    (whole, *others), rows = found.outcomes, np.ones(len(found.cases), dtype=bool)
    for method in others:
        regrets = found.ratio(found.regrets(method), found.regrets(whole), rows)
        yield (
            len(rows),
            regrets,
            found.ratio(found.intervals(method)[2], found.intervals(whole)[2], rows),
        )
