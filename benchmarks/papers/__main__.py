"""`python -m benchmarks.papers [--quick] [part ...]`: run the experiments; write docs/papers.md."""

import argparse
import importlib
import os
import sys
import tempfile
from pathlib import Path

from joblib import Parallel, delayed

from benchmarks import cache
from benchmarks.papers.findings import DIFFER
from benchmarks.statistics import DOCS, publish, table

PARTS = ["tabu", "baqm", "transfer_line", "servers", "ranking", "quantile", "lookahead"]
PAGE = DOCS / "papers.md"


def _rows(part: str, quick: bool, root: Path) -> list[list[str]]:
    os.environ["BENCHMARK_CACHE"], rows = str(root), []
    for row in importlib.import_module(f"benchmarks.papers.{part}").findings(quick):
        explained = row.verdict == DIFFER and not quick
        verdict = f"**{DIFFER}**: {row.cause()}" if explained else row.verdict
        rows.append([row.what, row.theirs, row.ours, verdict])
    return rows


def _plot() -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 11), layout="constrained")
    parts = [part for part in PARTS if part != "servers"]
    for part, axes in zip(parts, figure.subplots(3, 2).flat, strict=True):
        importlib.import_module(f"benchmarks.papers.{part}").plot(axes)
        axes.legend(fontsize="small", ncols=1 + 2 * (part == "lookahead"))
    figure.savefig(DOCS / "images" / "papers.png", dpi=80)


def unpublished_differences(rows: list[list[str]], page: str) -> list[str]:
    """Return the claims that differ in these rows, though not on the page."""
    known = {line.split(" | ")[0] for line in page.splitlines() if f"**{DIFFER}**" in line}
    return [row[0] for row in rows if row[-1] == DIFFER and f"| {row[0]}" not in known]


def main() -> int:
    """Return 1 if a quick run finds a difference from a paper that the page does not have."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(PARTS))
    parser.add_argument("--quick", action="store_true", help="few runs, no cache, docs untouched")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    parts, quick, new = options.parts or PARTS, options.quick, []
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch) if quick else cache.root()
        results = Parallel(options.jobs)(delayed(_rows)(part, quick, root) for part in parts)
    for part, rows in zip(parts, results, strict=True):
        header = ["quantity or claim", "paper", "ours", "verdict"]
        publish(None if quick else PAGE, part, table(header, rows))
        new += unpublished_differences(rows, PAGE.read_text())
    if not quick and not options.parts:
        from benchmarks.papers.tabu import decision_microseconds

        text = f"One decision among 30 neighbours takes {decision_microseconds():.0f} microseconds."
        publish(PAGE, "decision", text)
        _plot()
    for what in new:
        print(f"Differs from the paper: {what}", file=sys.stderr)
    return int(bool(new))


if __name__ == "__main__":
    sys.exit(main())
