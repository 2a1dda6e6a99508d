"""Runs the sections, and writes each table between its marks in the docs."""

import time
from collections.abc import Callable, Sequence

from benchmarks.code import current_commit
from benchmarks.sections import Tables, campaigns, explaining, parts, reading, saving, searching
from benchmarks.statistics import DOCS, publish


def search_cv(size: int) -> Tables:
    """`OCBASearchCV` against scikit-learn's searches."""
    from benchmarks.search_cv.compare import tables

    return tables()


def overhead(size: int) -> Tables:
    """Time and memory."""
    from benchmarks.overhead import tables

    return tables()


# Each section, with its cases per family. docs/benchmarks.md says how long they take.
SECTIONS: dict[Callable[[int], Tables], int] = {
    saving.earlier: 48,
    saving.bad_guides: 56,
    saving.cheap: 24,
    saving.cheap_models: 24,
    saving.costs: 48,
    campaigns.screens: 72,
    campaigns.campaigns: 150,
    explaining.explain: 16,
    searching.searches: 32,
    reading.read: 16,
    reading.predictions: 8,
    reading.confirm: 70,
    reading.calibration: 16,
    searching.constraints: 80,
    searching.skewed: 160,
    searching.instances: 120,
    searching.long: 16,
    searching.branches: 80,
    searching.pruning: 11,
    searching.fronts: 24,
    searching.others: 32,
    searching.solvers: 32,
    search_cv: 0,
    overhead: 0,
}
_ON_REQUEST = {parts.parts: 8}  # For a change to the model or the search.


def publish_sections(names: Sequence[str], size: int | None) -> None:
    """Run the named sections, or all. A table that no page has marks for is only printed."""
    known = {section.__name__: section for section in SECTIONS | _ON_REQUEST}
    if unknown := set(names) - known.keys():
        raise SystemExit(f"No section is {unknown.pop()!r}. Choose from {', '.join(known)}.")
    commit = current_commit()
    for section in [known[name] for name in names] or SECTIONS:
        command, start = f"report {section.__name__}", time.monotonic()
        if size:
            command += f" --size {size}"
        for name, text in section(size or (SECTIONS | _ON_REQUEST)[section]).items():
            pages = (page for page in DOCS.rglob("*.md") if f"<!-- {name} -->" in page.read_text())
            publish(next(pages, None), name, f"{text}\n\nMeasured at {commit}, by `{command}`.")
        print(f"\n{command} took {(time.monotonic() - start) / 60:.1f} minutes.", flush=True)
