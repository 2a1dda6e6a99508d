"""Searching with a guide, or within a budget of costs."""

from collections.abc import Mapping, Sequence

import numpy as np

from benchmarks import suites
from benchmarks.comparisons import compare_searches
from benchmarks.figures import Comparison
from benchmarks.jobs.guiding import guided
from benchmarks.jobs.running import MOST_TRIALS
from benchmarks.jobs.searching import search
from benchmarks.jobs.spending import spending
from benchmarks.runner import results
from benchmarks.sections import Tables, name_of
from benchmarks.statistics import share, table
from benchmarks.worlds.load import Case


def _against_plain(runs: Sequence[Case], methods: Mapping[str, str]) -> list[Comparison]:
    """Return, for each budget, the guided methods under their labels, and the plain search."""
    found = {label: results(guided, method, runs) for label, method in methods.items()}
    found["plain"] = results(search, "ours", [case._replace(variant="") for case in runs])
    return [
        Comparison(runs, {label: [o[place] for o in each] for label, each in found.items()})
        for place in range(len(runs[0].budgets))
    ]


def _ratios(found: Comparison, method: str, rival: str) -> list[str]:
    regrets = found.regrets(method), found.regrets(rival)
    return [found.ratio(*regrets, rows) for rows in found.groups().values()]


def _headings(found: Comparison) -> list[str]:
    return [f"{name}, {rows.sum()} runs" for name, rows in found.groups().items()]


def earlier(size: int) -> Tables:
    """An earlier study of 100 trials, and then 20 real ones."""
    rivals = {
        "its best five enqueued, under our search": "enqueue-ours",
        "its best five enqueued, under TPE": "enqueue-tpe",
        "its best designs in place of BAQM's draws": "guide/groups",
    }
    runs = suites.guided("report", size, (20,), "earlier")
    (found,) = _against_plain(runs, {"guide": "guide"} | rivals)
    rows = [["our search with no guide", *_ratios(found, "guide", "plain")]]
    rows += [[rival, *_ratios(found, "guide", rival)] for rival in rivals]
    held = [share(found.intervals(name)[0]) for name in ("guide", "plain")]
    note = "\n\nThe intervals held in {} of the runs with the guide, and in {} without.".format(
        *held
    )
    return {"earlier": table(["over", *_headings(found)], rows) + note}


def bad_guides(size: int) -> Tables:
    """A useless or misleading guide, against none."""
    rows = []
    for kind in ("useless", "misleading"):
        runs = suites.guided("report", size, (20, 60), kind)
        for budget, found in zip((20, 60), _against_plain(runs, {"guide": "guide"}), strict=True):
            held = share(found.intervals("guide")[0])
            rows.append([kind, budget, *_ratios(found, "guide", "plain"), held])
    return {"bad-guides": table(["guide", "trials", *_headings(found), "held"], rows)}


def cheap(size: int) -> Tables:
    """A cheap form that costs a tenth, within the cost of 30 real trials."""
    rows = []
    for part in (0.15, 0.33):
        runs = suites.guided("report", size, (30,), f"cheap {part}")
        (found,) = _against_plain(runs, {"guide": "guide"})
        held = share(found.intervals("guide")[0])
        rows.append([f"{part:.0%}", *_ratios(found, "guide", "plain"), held])
    return {"cheap": table(["share of the cost", *_headings(found), "held"], rows)}


def cheap_models(size: int) -> Tables:
    """A table of candidates with a cheap model that is free and has no noise, against none."""
    forms = {"cheap": "`models=`", "labels": "its labels alone", "useless": "a useless model"}
    runs = suites.searches("report", size, (20, 60), ["simulations", "generated"])
    rows = [
        [label, budget, *_ratios(found, form, "ours")]
        for form, label in forms.items()
        for budget, found in compare_searches([form, "ours"], runs).items()
    ]
    found = compare_searches(["ours"], runs)[20]
    return {"cheap-models": table(["with", "trials", *_headings(found)], rows)}


def costs(size: int) -> Tables:
    """The priced search against searches that are blind to cost, and against BlendSearch."""
    rivals, rows, totals = ("ours", "tpe", "blend"), [], []
    by_budget: dict[int, Comparison] = {}
    for n_cases, budgets in [(size, (10, 30)), (size // 2, (100,))]:
        runs = suites.priced("report", n_cases, budgets)
        by_budget |= compare_searches(["priced", *rivals], runs, spending)
    for budget, found in by_budget.items():
        for rival in rivals:
            label = "our search, blind to cost" if rival == "ours" else name_of(rival)
            rows.append([budget, len(found.cases), label, *_ratios(found, "priced", rival)])
        is_near = np.abs(found.column("priced", "spent") / budget - 1) <= 0.05
        n_trials = (np.median(found.column(m, "n_trials")) for m in ("priced", "ours"))
        held = share(found.intervals("priced")[0])
        is_cut = found.column("priced", "n_trials") >= MOST_TRIALS * budget - 1
        endings = share(is_near), f"{is_cut.mean():.0%}", share(is_near[~is_cut])
        totals.append([budget, *endings, *(f"{n:.0f}" for n in n_trials), held])
    header = ["budget", "ended within 5%", "cut off", "within 5%, of the rest", "median trials"]
    header += ["median trials, blind", "held"]
    return {
        "costs": table(["budget", "runs", "over", *found.groups()], rows),
        "costs-spent": table(header, totals),
    }
