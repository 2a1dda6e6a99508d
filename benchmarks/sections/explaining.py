"""`explain`, against the truth and against fANOVA."""

import numpy as np

from benchmarks import suites
from benchmarks.figures import Comparison
from benchmarks.jobs.explaining import explaining
from benchmarks.runner import results
from benchmarks.sections import Tables
from benchmarks.statistics import share, table
from benchmarks.worlds.generated import best_places


def explain(size: int) -> Tables:
    """Importances, headroom and edges, on studies of three samplers."""
    runs = suites.readings("report", size, ["measured", "tables", "generated"])
    found = Comparison(runs, {m: results(explaining, m, runs) for m in ("ours", "fanova")})
    errors, theirs = found.column("ours", "error"), found.column("fanova", "error")
    room, regret = found.column("ours", "headroom"), found.column("ours", "regret")
    ours, shares, rooms = found.outcomes["ours"], [], []
    for name, rows in found.groups().items():
        own = [ours[row] for row in np.flatnonzero(rows).tolist()]
        held, widths = (np.concatenate([each[key] for each in own]) for key in ("held", "widths"))
        error = f"{errors[rows].mean():.2f}", found.ratio(errors, theirs, rows)
        shares.append([name, rows.sum(), *error, f"{held.mean():.0%}", f"{widths.mean():.2f}"])
        medians = (f"{np.median(each[rows]):.2f}" for each in (room, regret))
        rooms.append([name, share((regret <= room)[rows]), *medians])

    drawn = [(c, o) for c, o in zip(runs, ours, strict=True) if c.family == "generated"]
    unused = [any(o["unused claimed"]) for _, o in drawn if o["unused claimed"]]
    edges = [
        any(best_places(c.task)[name] != (side == "high") for name, side in o["edges"].items())
        for c, o in drawn
    ]
    alarms = [
        ["An unused parameter's interval lies above 0.01", len(unused), sum(unused)],
        ["`at_edge` names an end at which the optimum does not lie", len(edges), sum(edges)],
    ]
    return {
        "importances": table(
            ["family", "studies", "error", "over fANOVA", "held", "width"], shares
        ),
        "headroom": table(["family", "bounds the regret", "median", "median regret"], rooms),
        "alarms": table(["false alarm", "studies", "alarms"], alarms),
    }
