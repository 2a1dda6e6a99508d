"""Measures on the report split, and writes each table between its marks in the docs.

A section takes the number of cases per family, and returns its tables by name. A table that no page
has marks for is only printed.
"""

from collections.abc import Callable, Sequence

import numpy as np

from benchmarks import parts, reliability, suites
from benchmarks.code import current_commit
from benchmarks.comparisons import compare_readers, compare_searches, floors
from benchmarks.figures import Comparison
from benchmarks.jobs.checks import JUMPS, caveats
from benchmarks.jobs.deciding import N_CONFIRMING, chances, confirming, stopping
from benchmarks.jobs.fronts import front_search
from benchmarks.jobs.reading import bank, reading
from benchmarks.jobs.searching import search
from benchmarks.runner import RELEASE, results
from benchmarks.statistics import DOCS, publish, ratio, table
from benchmarks.worlds.catalogue import cases
from benchmarks.worlds.load import Case

Tables = dict[str, str]
_OLD = f"ours@{RELEASE}"
_FIRST = "ours@9ab3e89"  # The release before it.
_NAMES = {_OLD: RELEASE, _FIRST: "9ab3e89", "luckiest": "`best_params`", "tpe": "TPE"}
_NAMES |= {"textbook": "textbook GP", "ax": "Ax", "gp": "`GPSampler`"}
_NAMES |= {"astro-df": "ASTRO-DF", "strong": "STRONG"}
_BOUND_ALONE = "/".join(["ours", *(part for part in parts.SEARCH if part != "bound")])
_PRUNERS = ("median", "halving", "hyperband", "wilcoxon")
_QUICK = ("recorded", "tables", "simulations", "generated")  # Families whose truth costs little.
_PRUNED_BUDGET = 50  # In whole runs. Pruning makes two to five times as many trials of them.


def _name(method: str) -> str:
    return _NAMES.get(method, method)


def _both(label: str, found: Comparison, by: str = "family") -> Tables:
    return {
        label: found.regret_table(by, _name),
        f"{label}-intervals": found.interval_table(by, _name),
    }


def _searches(label: str, found: dict[int, Comparison], by: str = "family") -> Tables:
    return {k: t for b, each in found.items() for k, t in _both(f"{label}-{b}", each, by).items()}


def read(size: int) -> Tables:
    """Every reader on the bank, and the release on its own."""
    studies = suites.readings("report", size)
    found = compare_readers(["ours", "luckiest", _OLD, "trees", "textbook"], studies)
    recorded = [case for case in studies if case.family == "recorded"]
    by_task = compare_readers(["ours", "luckiest", _OLD], recorded).regret_table("task", _name)
    baseline = _both("baseline", compare_readers([_OLD, "luckiest"], studies))
    return (
        _both("read", found) | baseline | {"read-tasks": by_task, "read-time": found.seconds(_name)}
    )


def searches(size: int) -> Tables:
    """The guided search against both releases, TPE and random search."""
    runs = suites.searches("report", size, (60, 200))
    recorded = suites.searches("report", size, (100,), ["recorded"])
    found = compare_searches(["ours", _OLD, _FIRST, "tpe", "random"], runs)
    return _searches("search", found) | {
        "search-100": compare_searches(["ours", "random"], recorded)[100].regret_table(),
        "feasible": found[200].feasible_table(_name),
    }


def long(size: int) -> Tables:
    """The same at 1,000 trials."""
    runs = suites.searches("report", size, (1000,))
    return _searches("search", compare_searches(["ours", _OLD, _FIRST, "random"], runs))


def longest(size: int) -> Tables:
    """Whether the regret keeps falling up to 5,000 trials."""
    runs = suites.searches("report", size, (200, 1000, 5000), _QUICK)
    found, rows = compare_searches(["ours"], runs), []
    for family, at in found[200].groups().items():
        regrets = [each.regrets("ours") for each in found.values()]
        falls = [found[200].ratio(later, regrets[0], at) for later in regrets[1:]]
        held = found[5000].intervals("ours")[0][at].mean()
        rows.append([family, at.sum(), f"{regrets[0][at].mean():.3f}", *falls, f"{held:.0%}"])
    header = "regret at 200", "at 1,000, over that", "at 5,000, over that", "held at 5,000"
    return {"longest": table(["family", "runs", *header], rows)}


def peers(size: int) -> Tables:
    """The slow peers."""
    tables: Tables = {}
    for peer, budget in [("ax", 60), ("gp", 200)]:
        runs = suites.searches("report", size, (budget,))
        tables[peer] = compare_searches(["ours", peer], runs)[budget].regret_table(name=_name)
    return tables


def solvers(size: int) -> Tables:
    """SimOpt's solvers on its problems."""
    runs = suites.searches("report", size, (60, 200), ["simopt"])
    found = compare_searches(["ours", _OLD, "astro-df", "strong"], runs)
    return {"solvers": found[200].regret_table("task", _name)}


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
    found = results(
        chances, "ours", suites.readings("report", size, ("recorded", "tables", "generated"))
    )
    claims = {key: [pair for each in found for pair in each[key]] for key in ("best", "feasible")}
    reliability.plot(claims, DOCS / "images" / "reliability.png")
    runs = suites.searches("report", size, (250,), ["tables", "generated"])
    stops = [each for each in results(stopping, "ours", runs) if each["spent"] < 250]
    stopped = [len(runs), len(stops), sum(each["right"] for each in stops)]
    return {
        "calibration": reliability.as_table(claims),
        "stopping": table(["searches", "stopped", "rightly"], [stopped]),
    }


def checks(size: int) -> Tables:
    """The share of studies with each caveat, where the model fits and after a real change."""
    runs = [c for c in cases("generated", "report", 11 * size, (100,)) if "smooth" in c.task]
    outcomes, rows = results(caveats, "ours", runs), []
    for name in outcomes[0]:
        steady, *changed = zip(*(each[name] for each in outcomes), strict=True)
        found = [(steady, words) for words in ("No design was", "badly", "have changed")]
        found += [(texts, "have changed") for texts in changed]
        shares = (np.mean([words in text for text in texts]) for texts, words in found)
        rows.append([_name(name), len(runs), *(f"{share:.0%}" for share in shares)])
    header = ["sampler", "studies", "no repeats", "bad fit", "changed"]
    return {"checks": table(header + [f"changed, after a jump of {j}" for j in JUMPS[1:]], rows)}


def _pruned_cases(size: int) -> list[Case]:
    return suites.pruned(suites.searches("report", size, (_PRUNED_BUDGET,)), _PRUNERS)


def pruning(size: int) -> Tables:
    """Reading TPE's pruned studies, and searching under each pruner, for equal steps."""
    runs = _pruned_cases(size)
    banked = [case._replace(source="tpe") for case in runs]
    readers = compare_readers(["ours", "luckiest", _OLD], banked)
    recorded = compare_readers(["ours", "luckiest"], [c for c in banked if c.family == "recorded"])
    unpruned = [case._replace(pruner="") for case in runs]
    outcomes = {
        "ours": results(search, "ours", runs),
        "TPE, same pruner": results(reading, "luckiest", banked),
        "ours, no pruner": results(search, "ours", unpruned),
    }
    found = Comparison(runs, {name: [o[0] for o in each] for name, each in outcomes.items()})
    tables = _both("pruned", readers, "pruner") | _both("pruned-search", found, "pruner")
    return tables | {"pruned-recorded": recorded.regret_table("pruner", _name)}


def pruned_widths(size: int) -> Tables:
    """Intervals on TPE's pruned studies, against those on unpruned ones of as many trials."""
    runs = [case._replace(source="tpe") for case in _pruned_cases(size)]
    lengths = [len(trials) for trials, _ in results(bank, "tpe", runs)]
    whole = [c._replace(pruner="", budgets=(n,)) for c, n in zip(runs, lengths, strict=True)]
    studies = {"pruned": runs, "unpruned": whole}
    found = Comparison(
        runs, {k: [o[0] for o in results(reading, "ours", each)] for k, each in studies.items()}
    )
    ours, plain = (found.intervals(name)[1] for name in studies)
    rows = [
        [name, at.sum(), found.ratio(ours, plain, at)]
        for name, at in found.groups("pruner").items()
    ]
    return {"pruned-widths": table(["pruner", "runs", "width over unpruned"], rows)}


def cheap(size: int) -> Tables:
    """The pipeline with a useful, inverted or useless cheap model, against the plain search."""
    runs = suites.searches("report", size, (40,), ["tables", "live", "simulations", "generated"])
    models, rows = {"useful": "cheap", "inverted": "inverted", "useless": "useless"}, []
    found = compare_searches(["ours", *models.values()], runs)[40]
    for model, method in models.items():
        regrets = found.regrets(method), found.regrets("ours")
        rows.append([model, *(found.ratio(*regrets, group) for group in found.groups().values())])
    return {"cheap": table(["cheap model", *found.groups()], rows)}


def others(size: int) -> Tables:
    """The samplers without a model, against the guided search and random search."""
    runs = suites.searches("report", size, (200,), ["tables", "generated"])
    names = "published", "quantile", "lookahead"
    found = {name: compare_searches([name, "ours", "random"], runs)[200] for name in names}
    return {f"search-{name}": each.regret_table() for name, each in found.items()}


def fronts(size: int) -> Tables:
    """Missed hypervolume at 100 trials."""
    runs = [c for c in cases("fronts", "report", size, (100,)) if suites.is_available(*c[:2])]

    def missed(method: str) -> list[list[float]]:
        pairs = list(zip(runs, results(front_search, method, runs), strict=True))
        return [
            [o[0]["missed"] for c, o in pairs if c.task == t] for t in {c.task: 0 for c in runs}
        ]

    rivals = _OLD, "tpe", "nsga"
    row = [len(runs), *(ratio(missed("ours"), missed(rival)) for rival in rivals)]
    return {"fronts": table(["runs", *(f"over {_name(rival)}" for rival in rivals)], [row])}


def model_parts(size: int) -> Tables:
    """The reader without each part, over the whole reader."""
    studies, rows = suites.readings("report", size, _QUICK), []
    for part in parts.MODEL:
        found = compare_readers([without := f"ours/{part}", "ours"], studies)
        (held, _, score), everywhere = found.intervals(without), np.ones(len(studies), dtype=bool)
        regret = found.ratio(found.regrets(without), found.regrets("ours"), everywhere)
        score_ratio = found.ratio(score, found.intervals("ours")[2], everywhere)
        rows.append([part, regret, score_ratio, f"{held.mean():.0%}"])
    return {"model-parts": table(["without", "regret", "interval score", "held"], rows)}


def search_parts(size: int) -> Tables:
    """The search without each part, over the whole search, after 100 trials."""
    runs, rows = suites.searches("report", size, (100,), _QUICK), []
    methods = {part: f"ours/{part}" for part in (*parts.SEARCH, "bowl", "ripples")}
    methods["all but the bound"] = _BOUND_ALONE
    for part, without in (methods | {"TS-OCBA": "equal", "tabu list": "no-tabu"}).items():
        found = compare_searches([without, "ours"], runs)[100]
        regrets, groups = (found.regrets(without), found.regrets("ours")), found.groups()
        rows.append([part, *(found.ratio(*regrets, group) for group in groups.values())])
    return {"search-parts": table(["without", *groups], rows)}


def bound_alone(size: int) -> Tables:
    """The search with the confidence bound alone, over the whole search, after 200 trials."""
    runs = suites.searches("report", size, (60, 200), _QUICK)
    return {"bound-alone": compare_searches([_BOUND_ALONE, "ours"], runs)[200].regret_table()}


def search_cv(size: int) -> Tables:
    """`OCBASearchCV` against scikit-learn's searches."""
    from benchmarks.search_cv.compare import tables

    return tables()


def overhead(size: int) -> Tables:
    """Time and memory."""
    from benchmarks.overhead import tables

    return tables()


# Each section, with its full size.
SECTIONS: dict[Callable[[int], Tables], int] = {
    read: suites.SIZES["read"]["full"],
    searches: suites.SIZES["search"]["full"],
    confirm: 105,
    calibration: 44,
    checks: 200,
    pruning: 22,
    pruned_widths: 22,
    cheap: 44,
    fronts: 30,
    others: 22,
    solvers: 44,
    long: 11,
    longest: 11,
    peers: 11,
    model_parts: 22,
    search_parts: 22,
    bound_alone: 44,
    search_cv: 0,
    overhead: 0,
}


def publish_sections(names: Sequence[str], size: int | None) -> None:
    """Run the named sections, or all."""
    known = {section.__name__: section for section in SECTIONS}
    if unknown := set(names) - known.keys():
        raise SystemExit(f"No section is {unknown.pop()!r}. Choose from {', '.join(known)}.")
    commit = current_commit()
    for section in map(known.__getitem__, names or known):
        used = size or SECTIONS[section]
        command = f"report {section.__name__}" + f" --size {used}" * bool(used)
        stamp = f"\n\nMeasured at {commit}, by `{command}`."
        for name, text in section(used).items():
            pages = (page for page in DOCS.rglob("*.md") if f"<!-- {name} -->" in page.read_text())
            publish(next(pages, None), name, text + stamp)
