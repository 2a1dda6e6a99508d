"""Summaries and Markdown tables that the benchmarks share."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binomtest

DOCS = Path(__file__).parent.parent / "docs"


def mean_and_error(values: ArrayLike) -> tuple[float, float]:
    """Return the mean and its standard error."""
    sample = np.asarray(values, dtype=float)
    return float(sample.mean()), float(sample.std(ddof=1) / np.sqrt(len(sample)))


def with_interval(values: ArrayLike, digits: int = 3) -> str:
    """Return the mean, plus or minus the half-width of its 95% interval."""
    mean, error = mean_and_error(values)
    return f"{mean:.{digits}f} ± {1.96 * error:.{digits}f}"


def ratio(
    above: np.ndarray, below: np.ndarray, tasks: np.ndarray, families: np.ndarray, floor: float
) -> str:
    """Return the geometric mean over tasks of the ratio of means, with a paired bootstrap interval.

    Arrays have an entry per run. `floor` is added to each mean, so that a solved task does not
    decide. Each family weighs the same. A task's resamples have one run fewer than it, which keeps
    their variance right for few runs (Rao and Wu 1988). If a task has a single run, the family's
    tasks are resampled instead. The resamples are centred on the estimate, since the logarithm
    biases them where a few runs make most of a mean.
    """

    def log_ratio(picks: np.ndarray) -> np.ndarray:
        means = [part[picks].mean(axis=-1).clip(0) + floor for part in (above, below)]
        return np.log(means[0] / means[1])

    rng, by_family = np.random.default_rng(0), []
    for family in np.unique(families):
        runs = [np.flatnonzero(tasks == task) for task in np.unique(tasks[families == family])]
        logs = np.array([log_ratio(own) for own in runs])
        if min(map(len, runs)) > 1:
            copies = np.mean([log_ratio(_resampled(own, rng)) for own in runs], axis=0)
        else:
            copies = _resampled(logs, rng).mean(axis=1)
        by_family.append(np.append(0, copies - copies.mean()) + logs.mean())
    point, *others = np.exp(np.mean(by_family, axis=0))
    if np.unique(families, return_counts=True)[1].min() == 1:
        return f"{point:.2f}"  # A single run says nothing of its own error.
    return "{:.2f} ({:.2f} to {:.2f})".format(point, *np.quantile(others, [0.025, 0.975]))


def _resampled(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.choice(values, (1000, max(1, len(values) - 1)))


def share(flags: ArrayLike) -> str:
    """Return a percentage with Wilson's 95% interval, which keeps a width at 0% and 100%."""
    found = binomtest(int(np.count_nonzero(flags)), np.size(flags))
    low, high = found.proportion_ci(method="wilson")
    return f"{found.statistic:.0%} ({100 * low:.0f} to {100 * high:.0f})"


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: Path | None, name: str, text: str) -> None:
    """Print a table, and write it between its two marks on a docs page if one is given."""
    print(f"\n{name}\n{text}", flush=True)
    if page is not None:
        pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        updated, found = pattern.subn(
            lambda marks: f"{marks[1]}{text}\n{marks[2]}", page.read_text()
        )
        if not found:
            raise ValueError(f"{page} has no place marked <!-- {name} -->.")
        page.write_text(updated)
