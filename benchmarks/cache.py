"""Run jobs in parallel and keep each result on disk, so that a stopped benchmark resumes."""

import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

ROOT = Path(os.environ.get("BENCHMARK_CACHE", Path(__file__).parent / ".cache"))
DOCS = Path(__file__).parent.parent / "docs"


def path_of(function: Callable[..., Any], *args: Any) -> Path:
    """Return the file that holds `function(*args)`."""
    return ROOT / function.__name__ / ("_".join(map(str, args)).replace(" ", "-") + ".json")


def cached(function: Callable[..., Any], *args: Any) -> Any:
    """Return `function(*args)` as JSON data, computed once."""
    path = path_of(function, *args)
    if not path.exists():
        text = json.dumps(function(*args))
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_text(text)
        partial.replace(path)
    return json.loads(path.read_text())


def run_all(
    function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]], n_jobs: int
) -> dict[tuple[Any, ...], Any]:
    """Return the cached result of every job."""
    jobs = list(jobs)
    results = Parallel(n_jobs)(delayed(cached)(function, *job) for job in jobs)
    return dict(zip(jobs, results, strict=True))
