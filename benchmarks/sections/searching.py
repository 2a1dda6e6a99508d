"""Searching at equal trials."""

import numpy as np

from benchmarks import curves, suites
from benchmarks.comparisons import compare_readers, compare_searches
from benchmarks.figures import Comparison
from benchmarks.jobs.branching import branching
from benchmarks.jobs.fronts import front_search
from benchmarks.jobs.limiting import limiting
from benchmarks.jobs.racing import racing
from benchmarks.jobs.reading import reading
from benchmarks.jobs.searching import search
from benchmarks.runner import results
from benchmarks.sections import QUICK, Tables, name_of, regrets_and_intervals
from benchmarks.statistics import DOCS, ratio, share, table
from benchmarks.worlds.catalogue import TASKS, cases

_PRUNERS = ("median", "halving", "hyperband", "wilcoxon")
_LIMITED = {
    "staffing": "limited",
    "stocking": "limited",
    "constrained": "generated",
    "FACSIZE": "simopt",
}
_PRUNED_BUDGET = 50  # In whole runs. Pruning makes two to five times as many trials of them.


def searches(size: int) -> Tables:
    """The guided search against TPE and random search."""
    runs = suites.searches("report", size, (30, 60, 120, 200))
    found = compare_searches(["ours", "tpe", "random"], runs)
    curves.plot(found, name_of, DOCS / "images" / "regret.png")
    return regrets_and_intervals("search-60", found[60]) | regrets_and_intervals(
        "search-200", found[200]
    )


def constraints(size: int) -> Tables:
    """How often the design returned breaks a noisy constraint, and what the caution costs."""
    answers = {"recommend": "`recommend`", "bold": "`confidence=0.5`", "confirm": "`confirm`"}
    rows = []
    for task, family in _LIMITED.items():
        every = cases(family, "report", size * len(TASKS[family]["report"].split()), (100,))
        if not (runs := [c for c in every if task in c.task and suites.is_available(*c[:2])]):
            continue
        ours = results(limiting, "ours", runs)
        outcomes = {label: [each[key] for each in ours] for key, label in answers.items()}
        found = Comparison(runs, outcomes | {"TPE": [o[0] for o in results(search, "tpe", runs)]})
        for label in found.outcomes:
            kept, regrets = found.column(label, "feasible"), found.regrets(label)
            stated = 1 - found.column(label, "probability_feasible").mean()
            figures = (
                f"{stated:.0%}".replace("nan%", ""),
                f"{regrets[kept].mean():.3f}" if kept.any() else "",
            )
            rows.append([task, label, share(~kept), *figures])
    return {
        "feasible": table(["task", "answer", "infeasible", "stated", "regret if feasible"], rows)
    }


def skewed(size: int) -> Tables:
    """The search's intervals under a long tail of bad runs."""
    found = compare_searches(["ours", "tpe"], cases("skewed", "report", size, (60,)))[60]
    return regrets_and_intervals("skewed", found, "task")


def instances(size: int) -> Tables:
    """`OCBASampler` on tables of scores, against successive rejects and an even split."""
    runs = [c for c in cases("instances", "report", size, (20, 60)) if suites.is_available(*c[:2])]
    rows = []
    for budget, found in compare_searches(["ours", "rejects", "even"], runs, racing).items():
        ours, everywhere = found.regrets("ours"), found.groups()["instances"]
        ratios = (found.ratio(ours, found.regrets(m), everywhere) for m in ("rejects", "even"))
        means = (f"{found.regrets(method).mean():.3f}" for method in ("ours", "rejects"))
        rows.append([budget, *means, *ratios, share(found.intervals("ours")[0])])
    header = [
        "runs per candidate",
        "regret",
        "successive rejects'",
        "over successive rejects",
        "over an even split",
    ]
    return {"instances": table([*header, "held"], rows)}


def long(size: int) -> Tables:
    """The same at 1,000 trials, against random search."""
    runs = suites.searches("report", size, (1000,), QUICK)
    return {"search-1000": compare_searches(["ours", "random"], runs)[1000].regret_table()}


def solvers(size: int) -> Tables:
    """SimOpt's solvers on its problems."""
    runs = suites.searches("report", size, (60, 200), ["simopt"])
    found = compare_searches(["ours", "astro-df", "strong"], runs)
    return {"solvers": found[200].regret_table("task", name_of)}


def branches(size: int) -> Tables:
    """How often the answer lies in another model family than the best."""
    rows = []
    for label, variant in [("from the start", ""), ("added half-way", "late")]:
        runs = [
            case._replace(variant=variant) for case in cases("branches", "report", size, (120,))
        ]
        found = (results(branching, method, runs) for method in ("ours", "tpe"))
        missed = (share([o[0]["params"]["family"] != "0" for o in each]) for each in found)
        rows.append([label, len(runs), *missed])
    return {"branches": table(["the choice is", "runs", "ours", "TPE"], rows)}


def others(size: int) -> Tables:
    """The samplers without a model, against the guided search and random search."""
    runs = suites.searches("report", size, (60, 200), ["tables", "generated"])
    names = {
        "published": "`TSOCBASampler(guided=False)`",
        "quantile": "`QuantilePartitionSampler`",
        "lookahead": "`LookaheadPartitionSampler`",
    }
    found = compare_searches([*names, "ours", "random"], runs)[200]
    everywhere, rivals = found.groups()["all"], [found.regrets(m) for m in ("ours", "random")]
    rows = [
        [label, len(runs), *(found.ratio(found.regrets(name), r, everywhere) for r in rivals)]
        for name, label in names.items()
    ]
    return {"others": table(["sampler", "runs", "over the guided search", "over random"], rows)}


def pruning(size: int) -> Tables:
    """Reading TPE's pruned studies, and searching under each pruner, for equal steps."""
    # Each pruner has seeds of its own. Otherwise the row "all" would set several pruned runs over
    # a single unpruned one, and a ratio of such means comes out too high.
    step = len(_PRUNERS)
    whole = suites.searches("report", size * step, (_PRUNED_BUDGET,), ["recorded", "generated"])
    runs = [c for i, name in enumerate(_PRUNERS) for c in suites.pruned(whole[i::step], [name])]
    banked = [case._replace(source="tpe") for case in runs]
    outcomes = {
        "ours": results(search, "ours", runs),
        "TPE, same pruner": results(reading, "luckiest", banked),
        "ours, no pruner": results(search, "ours", [case._replace(pruner="") for case in runs]),
    }
    found = Comparison(runs, {name: [o[0] for o in each] for name, each in outcomes.items()})
    tables = regrets_and_intervals(
        "pruned", compare_readers(["ours", "luckiest"], banked), "pruner"
    )
    return tables | regrets_and_intervals("pruned-search", found, "pruner")


def fronts(size: int) -> Tables:
    """Missed hypervolume at 100 trials."""
    runs = [c for c in cases("fronts", "report", size, (100,)) if suites.is_available(*c[:2])]
    ours, *theirs = (
        np.array([each[0]["missed"] for each in results(front_search, method, runs)])
        for method in ("ours", "tpe", "nsga")
    )
    tasks, families = np.array([(case.task, case.family) for case in runs]).T
    row = [len(runs), *(ratio(ours, each, tasks, families, 0) for each in theirs)]
    return {"fronts": table(["runs", "over TPE", "over NSGA-II"], [row])}
