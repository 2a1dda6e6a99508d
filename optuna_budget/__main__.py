"""Prints the design that is really best, from a stored Optuna study or a table of results.

It never writes to the study or the table.
"""

import argparse
import ast
import json
import os
import re
import shlex
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import optuna

from optuna_budget import __version__, next_runs
from optuna_budget._text import plain
from optuna_budget.answers.read_results import Results, results_of
from optuna_budget.answers.records import Recommendation
from optuna_budget.study.opening import is_storage, open_study, storage_file
from optuna_budget.study.threads import one_blas_thread
from optuna_budget.tables.table import is_table
from optuna_budget.views.overview import Overview, json_design
from optuna_budget.views.report import check_target, write_overview
from optuna_budget.views.sheet_rows import designs_csv, filled_rows, rows_of, sheet_csv
from optuna_budget.views.terminal import answer_data, answer_text, runs_text

# The library's errors name its arguments. Here they must name the options.
_OPTIONS: dict[str, Any] = {
    r"direction='maximize' or direction='minimize'(.*?)\. Got .*": r"--maximize or --minimize\1.",
    r"(?<=Name the parameters: )params=(\[.*\])(?=, or with it if it is one\.$)": lambda found: (
        f"--params {shlex.join(ast.literal_eval(found[1]))}"
    ),
    r"\b(value|params)=(?=[.,:])": r"--\1",
    r"^(value|params) names": r"--\1 names",
    r"Run study\.optimize\.": "Add some results first.",
    r"^n must": "--next must",
    r", or give the column's choices in space=": "",
}


def main(words: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = _parser()
    options = parser.parse_args(words)
    if options.format == "csv" and options.next is None:
        parser.error("--format csv prints the runs to do, so it needs --next N")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):  # The printed caveat repeats each warning.
            text = _output(options)
    except (ValueError, OSError) as error:
        message = str(error)
        for argument, option in _OPTIONS.items():
            message = re.sub(argument, option, message)
        print("optuna-budget:", "\n".join(map(plain, message.split("\n"))), file=sys.stderr)
        return 1
    _print(text, is_data=options.format == "csv")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("optuna-budget", description=__doc__)
    parser.add_argument(
        "storage",
        metavar="SOURCE",
        help="a database URL, a SQLite or journal file, or a table: CSV, TSV or xlsx",
    )
    parser.add_argument("--study-name", help="needed if the storage holds several studies")
    parser.add_argument("--next", type=int, metavar="N", help="also print the next N runs to do")
    parser.add_argument("--html", metavar="FILE", help="also write a report to this file")
    parser.add_argument(
        "--format",
        choices=["text", "json", "csv"],
        default="text",
        help="csv prints only the runs of --next, ready to paste",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    table = parser.add_argument_group("for a table")
    table.add_argument(
        "--value",
        action="append",
        metavar="COLUMN",
        help="the column to optimise; repeat it for several",
    )
    for way, words in {"maximize": "higher is better", "minimize": "lower is better"}.items():
        table.add_argument(f"--{way}", dest="ways", action="append_const", const=way, help=words)
    table.add_argument(
        "--params", nargs="+", metavar="COLUMN", help="the columns that are parameters"
    )
    return parser


@one_blas_thread()
def _output(options: argparse.Namespace) -> str:
    if options.html is not None:
        with suppress(OSError):  # One of them does not exist.
            if os.path.samefile(
                os.path.expanduser(options.html), storage_file(options.storage) or ""
            ):
                raise ValueError("--html names the file that is being read. Choose another name.")
        check_target(options.html)
    results = _table(options)
    study = results.study if results else open_study(options.storage, options.study_name)
    runs = [] if options.next is None else next_runs(study, options.next)
    rows = filled_rows(results, runs) if results else runs
    overview = None
    if options.format != "csv" or options.html is not None:
        try:
            overview = Overview(study, "the answer")
        except ValueError:
            if not runs or options.html is not None:  # A first batch needs no answer.
                raise
    if overview and results and isinstance(best := overview.answer, Recommendation):
        overview.answer = best._with({"rows of the table": rows_of(results, best.params)})
    if overview and options.html is not None:
        write_overview(overview, options.html, results.summary if results else "")
    if options.format == "csv":
        if results and sys.stderr.isatty():
            print(results.summary, file=sys.stderr)
        return sheet_csv(results, rows) if results else designs_csv(runs)
    if options.format == "json":
        data: dict[str, Any] = {"study_name": study.study_name}
        data |= answer_data(overview) if overview else {}
        data |= {"next_runs": list(map(json_design, runs))} if runs else {}
        return json.dumps(data, indent=2, default=str) + "\n"
    title = f"Study {study.study_name!r}, {len(study.get_trials(False))} trials"
    parts = [results.summary if results else title]
    parts.append(answer_text(overview) if overview else "No run has a value yet.")
    return "\n\n".join([*parts, runs_text(rows)] if rows else parts) + "\n"


def _table(options: argparse.Namespace) -> Results | None:
    """Read the source, if it is a table."""
    source, params = options.storage, options.params
    has_options = bool(options.value or options.ways or params)
    if is_storage(source) and has_options:
        raise ValueError(
            "--value, --maximize, --minimize and --params are for a table, not a study."
        )
    if is_storage(source) or not (
        has_options or (is_table(source) and not source.endswith(".txt"))
    ):
        return None
    if params and any("," in word for word in params):
        with suppress(ValueError):  # A header may have a comma of its own.
            return results_of(source, options.value, options.ways, params)
        params = [name.strip() for word in params for name in word.split(",") if name.strip()]
    return results_of(source, options.value, options.ways, params)


def _print(text: str, *, is_data: bool) -> None:
    """Print what the output can take. Data for a file or a pipe must keep every character."""
    encoding = sys.stdout.encoding or "utf-8"
    shown = text.encode(encoding, "backslashreplace").decode(encoding)
    if is_data and sys.stdout.isatty():
        shown = re.sub(r"[^\t\n]+", lambda part: plain(part[0]), shown)
    elif is_data and shown != text:
        sys.stdout.buffer.write(text.encode("utf-8", "replace"))
        return
    sys.stdout.write(shown)


if __name__ == "__main__":
    sys.exit(main())
