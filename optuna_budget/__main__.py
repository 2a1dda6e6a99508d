"""Prints the design that is really best, from a stored Optuna study or a table of results.

It never writes to the study or the table.
"""

import argparse
import json
import os
import re
import shlex
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import TrialState

from optuna_budget import TSOCBASampler, __version__, next_runs
from optuna_budget._checks import Argument, ArgumentError
from optuna_budget._text import plain, trials_text
from optuna_budget.answers.next_runs import MOST_RUNS
from optuna_budget.answers.predict import predictions_of
from optuna_budget.answers.records import Recommendation
from optuna_budget.study.opening import is_storage, open_study, storage_file
from optuna_budget.study.threads import one_blas_thread
from optuna_budget.tables.new_rows import csv_text, filled_rows
from optuna_budget.tables.problem import Problem, read_problem, stated_params
from optuna_budget.tables.results import Results
from optuna_budget.tables.summary import summary_of
from optuna_budget.tables.table import Table
from optuna_budget.views.overview import Overview, json_design
from optuna_budget.views.report import check_target, write_overview
from optuna_budget.views.terminal import answer_data, answer_text, runs_data, runs_text

# The options whose names are not those of the arguments in Python.
_OPTIONS = {"n": "--next", "limits": "--limit", "rules": "--rule", "fixed": "--fix"}
_OPTIONS["space"] = "the [space] of a --problem file"
_OPTIONS["candidates"] = "the candidates of a --problem file"


def main(words: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = _parser()
    options = parser.parse_args(words)
    if options.format == "csv" and options.next is None:
        parser.error("--format csv prints the runs to do, so it needs --next N")
    if options.storage is None and options.problem is None:
        parser.error("name a SOURCE, or a --problem file")
    if options.fix and (options.next is None or not all("=" in each for each in options.fix)):
        parser.error("--fix takes NAME=VALUE, and holds it in the runs of --next N")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):  # The printed caveat repeats each warning.
            results = _table(options)
            text = _output(options, results)
        if options.format == "csv" and not sys.stdout.isatty():
            _write(text, results.table.file.encoding if results else None)
            return 0
    except (ValueError, OSError) as error:
        parts = error.args if isinstance(error, ArgumentError) else [error]
        message = "".join(_option(p) if isinstance(p, Argument) else str(p) for p in parts)
        print("optuna-budget:", "\n".join(map(plain, message.split("\n"))), file=sys.stderr)
        return 1
    text = re.sub(r"[^\t\n]+", lambda part: plain(part[0]), text)
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _option(argument: Argument) -> str:
    """Return the words of the command for an argument in Python."""
    name, value = argument
    if name == "direction":
        return f"--{value}"
    if (name, value) == ("rules", []):
        return "--rule none"
    words = [value] if isinstance(value, str) else value or []
    return f"{_OPTIONS.get(name, f'--{name}')} {shlex.join(words)}".rstrip()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("optuna-budget", description=__doc__)
    parser.add_argument(
        "storage",
        nargs="?",
        metavar="SOURCE",
        help="a database URL, a SQLite or journal file, or a table: CSV, TSV or xlsx",
    )
    parser.add_argument("--study-name", help="needed if the storage holds several studies")
    parser.add_argument("--next", type=int, metavar="N", help="also print the next N runs to do")
    parser.add_argument(
        "--fix", action="append", metavar="NAME=VALUE", help="hold a parameter in those runs"
    )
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
        "--problem", metavar="FILE", help="a TOML file with the ranges, and any of these options"
    )
    table.add_argument(
        "--value",
        action="append",
        metavar="COLUMN",
        help="the column to optimise; repeat it for several",
    )
    for way, words in {"maximize": "higher is better", "minimize": "lower is better"}.items():
        table.add_argument(
            f"--{way}", dest="direction", action="append_const", const=way, help=words
        )
    table.add_argument(
        "--params", nargs="+", metavar="COLUMN", help="the columns that are parameters"
    )
    table.add_argument(
        "--limit",
        action="append",
        dest="limits",
        metavar="LIMIT",
        help='a bound on a measured column, as in "impurity <= 2"; repeat it for several',
    )
    table.add_argument(
        "--rule",
        action="append",
        dest="rules",
        metavar="RULE",
        help='what every run must keep, as in "water + oil == 100", or none; repeat it for several',
    )
    table.add_argument("--block", metavar="COLUMN", help="the day or plate, whose rows share luck")
    table.add_argument("--seed", metavar="COLUMN", help="the seeds that runs share")
    table.add_argument("--cost", metavar="COLUMN", help="what each run cost")
    table.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    table.add_argument("--encoding", metavar="NAME", help="of a text file, such as cp1251")
    return parser


def _table(options: argparse.Namespace) -> Results | None:
    """Read the source, if it is a table."""
    source, every = options.storage, vars(options)
    stated = {k: every[k] for k in Problem.__annotations__ if every.get(k) is not None}
    if source is not None and is_storage(source):
        if stated or options.problem:
            raise ValueError('The options under "for a table" in --help are not for a study.')
        return None
    if "rules" in stated:
        stated["rules"] = [rule for rule in stated["rules"] if rule != "none"]
    if options.problem is None:
        is_table = stated or source.lower().endswith((".csv", ".tsv", ".xlsx", ".gz"))
        return Results(source, Problem(**stated)) if is_table else None
    written, listed = read_problem(Path(options.problem).expanduser())
    for name in {"rules", "limits"} & written.keys() & stated.keys():
        stated[name] = written[name] + stated[name]
    if source is None or (os.path.isfile(source) and not os.path.getsize(source)):
        source = []  # A shell that is to write the first batch to this file has just emptied it.
    sampler, problem = TSOCBASampler(candidates=listed), Problem(**written | stated)
    params = stated_params(problem, sampler._guided.candidates)
    results = Results(source, replace(problem, params=params))
    results.study.sampler = sampler
    return results


@one_blas_thread()
def _output(options: argparse.Namespace, results: Results | None) -> str:
    if options.html is not None:
        with suppress(OSError):  # One of them does not exist.
            if os.path.samefile(
                os.path.expanduser(options.html), storage_file(options.storage or "") or ""
            ):
                raise ValueError("--html names the file that is being read. Choose another name.")
        check_target(options.html)
    study = results.study if results else open_study(options.storage, options.study_name)
    summary = summary_of(results) if results else None
    fixed = {
        name.strip(): value for name, _, value in (f.partition("=") for f in options.fix or ())
    }
    runs = [] if options.next is None else next_runs(study, options.next, fixed=fixed)
    rows = filled_rows(results, runs) if results else runs
    overview = None
    if options.format != "csv" or options.html is not None:
        if study.get_trials(False, [TrialState.COMPLETE]):
            overview = Overview(study, "the answer", is_sheet=results is not None)
        elif not runs or options.html is not None:  # A first batch needs no answer.
            raise ValueError("The answer needs a finished run with a value. Add results first.")
    if overview and results and isinstance(best := overview.answer, Recommendation):
        own = islice((row for row, each in enumerate(results.designs) if each == best.params), 9)
        lines = list(dict.fromkeys(map(results.table.line, own)))
        overview.answer = best._with({"their rows in the table": trials_text(lines)})
    if overview and options.html is not None:
        write_overview(overview, options.html, summary)
    if options.format == "csv":
        if results is None:
            return csv_text(Table({name: [] for run in runs for name in run}, "runs"), runs)
        if results.export.tool == "scikit-learn":
            raise ValueError("Runs cannot be added to cv_results_. Use --format text or json.")
        print(summary, file=sys.stderr)
        return csv_text(results.table, rows)
    source = summary or f"Study {study.study_name!r}, {len(study.get_trials(False))} trials"
    waiting = [t.params for t in study.get_trials(False, [TrialState.RUNNING]) if results]
    batches = {"to_do": waiting[:MOST_RUNS], "next_runs": runs}
    predicted = {
        key: predictions_of(overview.reading, overview.evidence, designs)
        for key, designs in batches.items()
        if overview and designs
    }
    if options.format == "json":
        data: dict[str, Any] = {"study_name": study.study_name}
        data |= answer_data(overview) if overview else {}
        data |= {"next_runs": list(map(json_design, runs))} if runs else {}
        data |= (
            {"predictions": {k: runs_data(v) for k, v in predicted.items()}} if predicted else {}
        )
        return json.dumps(data, indent=2, default=str) + "\n"
    parts = [answer_text(overview) if overview else "No run has a value yet."]
    if "to_do" in predicted:
        parts.append(runs_text("Rows still to do", batches["to_do"], predicted["to_do"]))
    if rows:
        parts.append(runs_text("Runs to do", rows, predicted.get("next_runs")))
    return "\n\n".join([*parts, str(source)]) + "\n"


def _write(rows: str, encoding: str | None) -> None:
    """Write rows for a file in the table's own encoding, so that they can be appended to it."""
    is_unicode = encoding is None or encoding.lower().startswith("utf")
    sys.stdout.flush()
    try:
        sys.stdout.buffer.write(rows.encode("utf-8" if is_unicode else str(encoding)))
    except UnicodeEncodeError as error:
        raise ValueError(
            f"The new runs have {rows[error.start]!r}, which the table's encoding, {encoding}, "
            "lacks. Save the table as UTF-8."
        ) from None


if __name__ == "__main__":
    sys.exit(main())
