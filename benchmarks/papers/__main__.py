"""`python -m benchmarks.papers [--quick]`: run the experiments, and write docs/papers.md."""

import argparse
import importlib
import sys
import tempfile
from pathlib import Path

from joblib import Parallel, delayed

from benchmarks import cache
from benchmarks.papers.findings import DIFFER, Finding
from benchmarks.statistics import publish, table

PAPERS = ["tabu", "baqm", "baqm_applications", "ranking", "quantile", "lookahead"]


def _findings(paper: str, quick: bool, root: Path) -> list[Finding]:
    cache.ROOT = root
    return importlib.import_module(f"benchmarks.papers.{paper}").findings(quick)


def _plot() -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 11), layout="constrained")
    for paper, axes in zip(PAPERS, figure.subplots(3, 2).flat, strict=True):
        importlib.import_module(f"benchmarks.papers.{paper}").plot(axes)
        axes.legend(fontsize="small", ncols=1 + 2 * (paper == "lookahead"))
    figure.savefig(cache.DOCS / "images" / "papers.png", dpi=80)


def main() -> int:
    """Return 1 if a result differs from its paper with no known cause."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few runs, no cache, docs untouched")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    page = None if options.quick else cache.DOCS / "papers.md"
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch) if options.quick else cache.ROOT
        results = Parallel(options.jobs)(delayed(_findings)(p, options.quick, root) for p in PAPERS)
    for paper, found in zip(PAPERS, results, strict=True):
        rows = [
            [
                f.what,
                f.theirs,
                f.ours,
                f"**differ**: {f.cause}" if f.verdict == DIFFER else f.verdict,
            ]
            for f in found
        ]
        publish(page, paper, table(["quantity or claim", "paper", "ours", "verdict"], rows))
    if page is not None:
        from benchmarks.papers.tabu import decision_microseconds

        text = f"One decision among 30 neighbours takes {decision_microseconds():.0f} microseconds."
        publish(page, "decision", text)
        _plot()
    unexplained = [
        f.what for found in results for f in found if f.verdict == DIFFER and not f.cause
    ]
    for what in unexplained:
        print(f"Differs from the paper: {what}", file=sys.stderr)
    return int(bool(unexplained))


if __name__ == "__main__":
    sys.exit(main())
