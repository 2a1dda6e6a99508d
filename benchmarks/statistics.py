"""Summaries and Markdown tables that the benchmarks share."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

DOCS = Path(__file__).parent.parent / "docs"
REGRET_FLOOR = 1e-3  # Keeps one solved problem from driving a geometric mean to zero.


def mean_and_error(values: ArrayLike) -> tuple[float, float]:
    """Return the mean and its standard error."""
    sample = np.asarray(values, dtype=float)
    return float(sample.mean()), float(sample.std(ddof=1) / np.sqrt(len(sample)))


def with_interval(values: ArrayLike, digits: int = 3) -> str:
    """Return the mean, plus or minus the half-width of its 95% interval."""
    mean, error = mean_and_error(values)
    return f"{mean:.{digits}f} ± {1.96 * error:.{digits}f}"


def resampled_score(samples: Sequence[ArrayLike], seed: int, floor: float) -> np.ndarray:
    """Return the geometric mean of the samples' means, then 2,000 bootstrap copies of it."""
    rng, logs = np.random.default_rng(seed), []
    for sample in map(np.asarray, samples):
        means = np.append(sample.mean(), rng.choice(sample, (2000, len(sample))).mean(axis=1))
        logs.append(np.log(np.maximum(means, floor)))
    return np.exp(np.mean(logs, axis=0))


def ratio(
    ours: Sequence[ArrayLike], theirs: Sequence[ArrayLike], floor: float = REGRET_FLOOR
) -> str:
    """Return one score over another, with its interval."""
    return _show(resampled_score(ours, 0, floor) / resampled_score(theirs, 1, floor), 2)


def _show(values: np.ndarray, digits: int) -> str:
    low, high = np.quantile(values[1:], [0.025, 0.975])
    interval = f" ({low:.{digits}f} to {high:.{digits}f})" if low < high else ""
    return f"{values[0]:.{digits}f}{interval}"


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
