"""The testbed. `compare` judges a change on the tune split; `report` writes the docs' tables."""

import argparse
import os

from benchmarks import suites
from benchmarks.comparisons import compare_readers, compare_searches


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--data", help="the folder with the recorded and measured tables")
    commands = parser.add_subparsers(dest="command", required=True)
    compare = commands.add_parser("compare", help="compare the working tree with a commit")
    compare.add_argument("commit", nargs="?", default="HEAD")
    compare.add_argument("--methods", nargs="+", help="these in place of the two; see runner.py")
    compare.add_argument("--job", choices=list(suites.SIZES), help="only this one")
    compare.add_argument("--size", default="quick", help="quick, full, or the cases per family")
    compare.add_argument("--families", nargs="+", choices=suites.FAMILIES, default=suites.FAMILIES)
    compare.add_argument("--budgets", nargs="+", type=int, default=[60, 200])
    compare.add_argument("--pruners", nargs="+", default=[""])
    compare.add_argument("--by", default="family", choices=["family", "task", "source", "pruner"])
    report = commands.add_parser("report", help="measure on the report split, and write the docs")
    report.add_argument("sections", nargs="*", help="by default all; see report.py")
    report.add_argument("--size", type=int, help="the cases per family, in place of the full size")
    return parser


def compare(options: argparse.Namespace) -> None:
    """Print the first method's figures beside the others'."""
    methods, families = options.methods or ["ours", f"ours@{options.commit}"], options.families
    for job in [options.job] if options.job else suites.SIZES:
        size = suites.SIZES[job].get(options.size) or int(options.size)
        if job == "read":
            cases = suites.pruned(suites.readings("tune", size, families), options.pruners)
            found = {"Read": compare_readers(methods, cases)}
        else:
            cases = suites.searches("tune", size, tuple(options.budgets), families)
            searches = compare_searches(methods, suites.pruned(cases, options.pruners))
            found = {f"Search, {budget} runs": each for budget, each in searches.items()}
        for title, each in found.items():
            tables = each.regret_table(options.by), each.interval_table(options.by), each.seconds()
            print(f"\n## {title}: {methods[0]}", *filter(None, tables), sep="\n\n", flush=True)


def main(words: list[str] | None = None) -> None:
    """Run a command."""
    options = _parser().parse_args(words)
    if options.data:
        os.environ["BENCHMARK_DATA"] = options.data
    if options.command == "compare":
        compare(options)
    else:
        from benchmarks.report import publish_sections

        publish_sections(options.sections, options.size)


if __name__ == "__main__":
    main()
