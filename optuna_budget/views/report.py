"""`write_report`: one page with a study's findings."""

import os
import shutil
import tempfile
from pathlib import Path

from optuna import Study

from optuna_budget._text import plain
from optuna_budget.study.threads import one_blas_thread
from optuna_budget.tables.summary import Summary
from optuna_budget.views.overview import Overview
from optuna_budget.views.page import heading, page, paragraph, table
from optuna_budget.views.sections import Sections


@one_blas_thread()
def write_report(study: Study, path: str | os.PathLike[str]) -> None:
    """Write one HTML file with the decision, its caveats, the next step, and what matters.

    The page needs no network and no script. Its pictures need the `plots` extra.

    Args:
        study: A study of any sampler, with at least one finite value.
        path: The file to write. An HTML file that exists is replaced.
    """
    check_target(path)
    write_overview(Overview(study, "write_report"), path)


def check_target(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot be a file, before any work is done."""
    if (target := Path(path).expanduser()).is_dir():
        raise ValueError(f"{plain(path)} is a folder. Name a file for the report, as report.html.")
    if (
        target.is_file()
        and target.stat().st_size
        and target.suffix.lower() not in (".html", ".htm")
    ):
        raise ValueError(f"{plain(path)} exists and is no HTML file. Name another, as report.html.")
    if not target.parent.is_dir():
        raise ValueError(f"The folder {plain(target.parent)} does not exist. Create it first.")


def write_overview(
    overview: Overview, path: str | os.PathLike[str], source: Summary | None = None
) -> None:
    """Write the report. `source` says how the study was read from a table."""
    parts = list(Sections(overview).parts())
    if source:
        parts += [
            heading("How the table was read"),
            *map(paragraph, source.remarks),
            table(source.columns, has_header=False),
        ]
    _replace(Path(path).expanduser(), page(plain(overview.study.study_name), parts))


def _replace(path: Path, text: str) -> None:
    """Write a file whole or not at all, so that a full disk leaves the old one."""
    if path.exists() and not path.is_file():  # A pipe or a device.
        path.write_text(text, "utf-8")
        return
    with tempfile.TemporaryDirectory(dir=(path := path.resolve()).parent) as folder:
        (draft := Path(folder, "report")).write_text(text, "utf-8")
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
