"""The comparison's tables and its plot."""

import numpy as np

from benchmarks.cache import DOCS
from benchmarks.peers.catalogue import BUDGETS, NOISELESS, UNSEEN
from benchmarks.peers.functions import SKEWED
from benchmarks.peers.results import ABLATIONS, OURS, RIVALS, WORKERS, Results
from benchmarks.statistics import REGRET_FLOOR, ratio, resampled_score, score, table

_LABELS = {
    "default": "**TSOCBASampler**",
    "budget-hint": "TSOCBASampler, `budget=200`",
    "tpe-recommend": "TPE, then `recommend`",
    "quantile": "QuantilePartitionSampler",
    "lookahead": "LookaheadPartitionSampler",
    "tpe": "TPE",
    "random": "random search",
    "tpe-4-repeats": "TPE, mean of 4 repeats",
    "tpe-fixed-seed": "TPE, fixed seed",
    "cma-es": "CMA-ES",
    "tbpsa": "TBPSA",
    "pybads": "PyBADS",
    "gp": "GPSampler",
    "smac": "SMAC3",
}


def _point(results: Results, method: str, budget: int) -> float:
    return float(resampled_score(results.regrets(method, budget), 0, REGRET_FLOOR)[0])


def _over(
    results: Results, method: str, base: str, budget: int, names: list[str] | None = None
) -> str:
    if not results.n_seeds(method, budget) or not results.n_seeds(base, budget):
        return ""
    return ratio(results.regrets(method, budget, names), results.regrets(base, budget, names))


def _scores(results: Results) -> str:
    methods = sorted(
        (m for m in OURS | RIVALS if results.n_seeds(m, 200)), key=lambda m: _point(results, m, 200)
    )
    rows = [
        [
            _LABELS[method],
            *(
                score(results.regrets(method, b)) if results.n_seeds(method, b) else ""
                for b in BUDGETS
            ),
            " / ".join(str(results.n_seeds(method, b) or "-") for b in BUDGETS),
        ]
        for method in methods
    ]
    return table(["method", "60", "200", "1,000", "seeds"], rows)


def _best_peer(results: Results) -> str:
    return min(
        (m for m in RIVALS if results.n_seeds(m, 200)), key=lambda m: _point(results, m, 200)
    )


def _ratios(results: Results) -> str:
    peer, skewed = _best_peer(results), [name for name in SKEWED if name in results.problems]
    rows = [
        ("TSOCBASampler over TPE", "default", "tpe", None),
        (f"TSOCBASampler over the best peer at 200, {_LABELS[peer]}", "default", peer, None),
        ("TSOCBASampler over TPE, skewed losses", "default", "tpe", skewed),
        ("`recommend` over `best_params`, on TPE's studies", "tpe-recommend", "tpe", None),
    ]
    cells = [
        [label, *(_over(results, a, b, size, names) for size in BUDGETS)]
        for label, a, b, names in rows
    ]
    return table(["regret", "60", "200", "1,000"], cells)


def _covered(results: Results, method: str, name: str) -> np.ndarray:
    return np.concatenate(
        [results.field(method, name, b, "covered") for b in BUDGETS if results.n_seeds(method, b)]
    )


def _problems(results: Results) -> str:
    peer, studies, rows = _best_peer(results), ("default", "tpe-recommend"), []
    for name in results.problems:
        row = [name, *(_over(results, "default", "tpe", size, [name]) for size in BUDGETS)]
        row.append(_over(results, "default", peer, 200, [name]).split()[0])
        rows.append(row + [f"{_covered(results, m, name).mean():.0%}" for m in studies])
    overall = (np.mean([_covered(results, m, name) for name in results.problems]) for m in studies)
    rows.append(["**all with noise**", "", "", "", "", *(f"{share:.1%}" for share in overall)])
    rows += [
        [name, *(_over(results, "default", "tpe", b, [name]) for b in BUDGETS[:2]), "", "", "", ""]
        for name in NOISELESS
    ]
    header = [
        "problem",
        "over TPE, 60",
        "200",
        "1,000",
        f"over {_LABELS[peer]}, 200",
        "interval holds, ours",
        "TPE's",
    ]
    return table(header, rows)


def _unseen(results: Results) -> str:
    names, studies, rows = (
        UNSEEN[-1:] if results.quick else UNSEEN,
        ("default", "tpe-recommend"),
        [],
    )
    for label, group in [*((name, [name]) for name in names), ("**all**", names)]:
        ratios = [_over(results, "default", "tpe", size, group) for size in BUDGETS[:2]]
        ratios.append(_over(results, "tpe-recommend", "tpe", 200, group))
        held = (
            np.mean([results.field(m, name, b, "covered") for name in group for b in BUDGETS[:2]])
            for m in studies
        )
        rows.append([label, *ratios, *(f"{share:.0%}" for share in held)])
    header = ["problem", "over TPE, 60", "200", "`recommend` on TPE, 200"]
    return table([*header, "interval holds, ours", "TPE's"], rows)


def _ablation(results: Results) -> str:
    rows = []
    for variant in [*ABLATIONS, "budget-hint"]:
        names = results.problems_of(variant)
        pairs = zip(
            results.regrets(variant, 200, names),
            results.regrets("default", 200, names),
            strict=True,
        )
        bounds = [
            np.quantile(
                resampled_score([a], 0, REGRET_FLOOR) / resampled_score([b], 1, REGRET_FLOOR),
                [0.005, 0.995],
            )
            for a, b in pairs
        ]
        worse = [name for name, (low, _) in zip(names, bounds, strict=True) if low > 1]
        better = [name for name, (_, high) in zip(names, bounds, strict=True) if high < 1]
        where = [
            ", ".join(found) if len(found) < 6 else f"{len(found)} problems"
            for found in (worse, better)
        ]
        rows.append(
            [variant, *(_over(results, variant, "default", b, names) for b in BUDGETS), *where]
        )
    return table(["change", "60", "200", "1,000", "clearly worse on", "clearly better on"], rows)


def _plot(results: Results) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    for method in ["default", "tpe-recommend", *RIVALS]:
        sizes = [size for size in BUDGETS if results.n_seeds(method, size)]
        style = {"color": "black", "linewidth": 2.5} if method == "default" else {"linewidth": 1}
        label = _LABELS[method].replace("*", "").replace("`", "")
        left.loglog(
            sizes,
            [_point(results, method, size) for size in sizes],
            "o-",
            label=label,
            markersize=4,
            **style,
        )
    left.minorticks_off()
    left.set_xticks(BUDGETS, map(str, BUDGETS))
    left.set_yticks([0.01, 0.03, 0.1, 0.3], ["0.01", "0.03", "0.1", "0.3"])
    left.set(
        xlabel="evaluations",
        ylabel="true regret (1 is a typical random design)",
        title="All noisy problems",
    )
    figure.legend(loc="outside lower center", ncols=6, fontsize="small", frameon=False)
    pairs = zip(results.regrets("default", 200), results.regrets("tpe", 200), strict=True)
    ratios = np.array(
        [
            resampled_score([a], 0, REGRET_FLOOR) / resampled_score([b], 1, REGRET_FLOOR)
            for a, b in pairs
        ]
    )
    order = ratios[:, 0].argsort()
    names = np.array(results.problems)[order]
    right.hlines(names, *np.quantile(ratios[order], [0.025, 0.975], axis=1), color="grey")
    right.semilogx(ratios[order, 0], names, "ko", markersize=4)
    right.axvline(1, color="C1")
    right.set_xticks([0.01, 0.1, 1], ["0.01", "0.1", "1"])
    right.set(xlabel="TSOCBASampler's regret over TPE's", title="Each problem, 200 evaluations")
    figure.savefig(DOCS / "images" / "benchmark.png", dpi=90)


def tables(quick: bool, n_jobs: int) -> dict[str, str]:
    """Return the tables by name. A full run also redraws the plot."""
    results = Results(quick, n_jobs)
    if not quick:
        _plot(results)
    workers = [
        [name.split("-")[0], _over(results, name, "default", 200), _over(results, name, "tpe", 200)]
        for name in WORKERS
    ]
    return {
        "ratios": _ratios(results),
        "scores": _scores(results),
        "problems": _problems(results),
        "unseen": _unseen(results),
        "ablation": _ablation(results),
        "workers": table(["trials in flight", "over one worker", "over sequential TPE"], workers),
    }
