"""Reading and confirming a finished study."""

import numpy as np

from benchmarks import reliability, suites
from benchmarks.comparisons import compare_readers, floors
from benchmarks.figures import Comparison
from benchmarks.jobs.deciding import N_CONFIRMING, chances, confirming, stopping
from benchmarks.jobs.predicting import predicting
from benchmarks.jobs.reading import reading
from benchmarks.jobs.searching import search
from benchmarks.runner import results
from benchmarks.sections import QUICK, Tables, regrets_and_intervals
from benchmarks.statistics import DOCS, table

_LONGEST = 250  # The trials of a search that `StopAtConfidence` may end.


def read(size: int) -> Tables:
    """Every reader on the bank."""
    studies = suites.readings("report", size)
    found = compare_readers(["ours", "luckiest", "trees", "textbook"], studies)
    return regrets_and_intervals("read", found)


def predictions(size: int) -> Tables:
    """`predict` at untried designs, beside extra trees."""
    studies = suites.readings("report", size, QUICK)
    found, rows = {m: results(predicting, m, studies) for m in ("ours", "trees")}, []
    for kind in ("random", "near the best"):
        runs = [c for c, each in zip(studies, found["ours"], strict=True) for _ in each[kind]]
        both = Comparison(runs, {m: [o for each in found[m] for o in each[kind]] for m in found})
        figures = [both.intervals(method)[:2] for method in found]
        for label, own in both.groups().items():
            cells = (f"{held[own].mean():.0%}, {np.median(w[own]):.2f}" for held, w in figures)
            rows.append([kind, label, own.sum(), *cells])
    header = ["designs", "family", "count", "held, width", "extra trees: held, width"]
    return {"predictions": table(header, rows)}


def confirm(size: int) -> Tables:
    """100 TPE trials and a confirmation, against going on with TPE."""
    runs = [c._replace(source="tpe") for c in suites.searches("report", size, (100,), ["recorded"])]
    longer = [case._replace(source="", budgets=(100 + N_CONFIRMING,)) for case in runs]
    outcomes = {
        "confirm": results(confirming, "ours", runs),
        "TPE at 130": results(search, "tpe", longer),
        "`recommend` at 100": results(reading, "ours", runs),
    }
    unseen = {name: [each[0] for each in found] for name, found in outcomes.items()}
    whole = {name: [o | {"loss": o["truth"]} for o in found] for name, found in unseen.items()}
    ways = {
        "all seeds, from the optimum": Comparison(runs, whole),
        "all seeds, from the best of the 100": Comparison(runs, whole, floors(runs)),
        "other seeds, from the optimum": Comparison(runs, unseen),
        "other seeds, from the best of the 100": Comparison(runs, unseen, floors(runs)),
    }
    (first, *rivals), everywhere = outcomes, np.ones(len(runs), dtype=bool)
    rows = [
        [way, *(c.ratio(c.regrets(first), c.regrets(rival), everywhere) for rival in rivals)]
        for way, c in ways.items()
    ]
    return {
        "confirm": table(["regret on", *(f"over {rival}" for rival in rivals)], rows),
        "confirm-intervals": Comparison(runs, unseen).interval_table(),
    }


def calibration(size: int) -> Tables:
    """Stated probabilities against how often they came true, and stops that were right."""
    studies = suites.readings("report", size, ("recorded", "tables", "generated"))
    found = results(chances, "ours", studies)
    claims = {key: [pair for each in found for pair in each[key]] for key in ("best", "feasible")}
    reliability.plot(claims, DOCS / "images" / "reliability.png")
    runs = suites.searches("report", size, (_LONGEST,), ["tables", "generated"])
    stops = [each for each in results(stopping, "ours", runs) if each["spent"] < _LONGEST]
    stopped = [len(runs), len(stops), sum(each["right"] for each in stops)]
    return {"stopping": table(["searches", "stopped", "rightly"], [stopped])}
