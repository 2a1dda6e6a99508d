"""Stated problems: screens with a list of allowed runs, and campaigns with rules."""

from benchmarks import suites
from benchmarks.comparisons import compare_searches
from benchmarks.jobs.campaigning import campaigning
from benchmarks.jobs.screening import screening
from benchmarks.sections import Tables
from benchmarks.statistics import share, table
from benchmarks.worlds.catalogue import cases

_MORE = 3  # BayBE is slow. The others get so many times its campaigns.


def screens(size: int) -> Tables:
    """The best run so far, in batches of five, against TPE, random rows and BayBE."""
    runs = suites.searches("report", _MORE * size, (30, 50), ["screens"])
    found = compare_searches(["ours", "tpe", "random"], runs, screening)
    few = [case._replace(budgets=(20, 30)) for case in runs[: len(runs) // _MORE]]
    beside = compare_searches(["ours", "baybe"], few, screening)[30]
    rivals = [(found[30], "tpe"), (found[50], "tpe"), (found[30], "random"), (beside, "baybe")]
    rows = []
    for task, own in found[30].groups("task").items():
        regrets = (f"{found[budget].regrets('ours')[own].mean():.3f}" for budget in found)
        ratios = (
            each.ratio(each.regrets("ours"), each.regrets(rival), each.groups("task")[task])
            for each, rival in rivals
        )
        rows.append([task.split()[-1], own.sum(), ", ".join(regrets), *ratios])
    header = ["screen", "campaigns", "regret at 30, 50", "over TPE at 30", "at 50"]
    return {"screens": table([*header, "over random at 30", "over BayBE at 30"], rows)}


def campaigns(size: int) -> Tables:
    """Forty noisy runs under rules, a limit and a day's luck."""
    runs = cases("campaigns", "report", size, (40,))
    found = compare_searches(["batches", "live", "penalty"], runs, campaigning)[40]
    labels = {
        "batches": ("`next_runs`, five at a time", "live"),
        "live": ("`TSOCBASampler(rules=...)`", "penalty"),
        "penalty": ("`TSOCBASampler`, with a penalty", None),
    }
    rows = []
    for method, (label, rival) in labels.items():
        regrets, everywhere = found.regrets(method), found.groups()["campaigns"]
        ratio = found.ratio(regrets, found.regrets(rival), everywhere) if rival else ""
        shares = share(found.intervals(method)[0]), share(found.column(method, "feasible"))
        n_broken = found.column(method, "n_broken").sum()
        rows.append([label, len(runs), f"{regrets.mean():.3f}", ratio, *shares, n_broken])
    header = ["search", "campaigns", "regret", "over the next row", "held", "keeps the limit"]
    return {"campaigns": table([*header, "runs that broke a rule"], rows)}
