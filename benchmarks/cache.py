"""Keeps each result on disk under a hash of the code that made it, so that a benchmark resumes."""

import hashlib
import os
import pickle
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from benchmarks.code import fingerprint


def root() -> Path:
    """Return the cache's folder. It is in the environment, so that worker processes share it."""
    return Path(os.environ.get("BENCHMARK_CACHE", Path(__file__).parent / ".cache"))


def path_of(function: Callable[..., Any], args: tuple[Any, ...], code: str) -> Path:
    """Return the file that holds a call's result."""
    name = hashlib.sha256(repr(args).encode()).hexdigest()[:24]
    return root() / function.__name__ / code / f"{name}.pickle"


def cached(function: Callable[..., Any], *args: Any, code: str = "") -> Any:
    """Return `function(*args)`, computed once for each version of its code."""
    path = path_of(function, args, code or fingerprint(function.__module__))
    if not path.exists():
        content = pickle.dumps(function(*args))
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_bytes(content)
        partial.replace(path)
    return pickle.loads(path.read_bytes())


def run_all(
    function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]], n_jobs: int
) -> dict[tuple[Any, ...], Any]:
    """Return the cached result of every job."""
    jobs = list(jobs)
    results = Parallel(n_jobs)(delayed(cached)(function, *job) for job in jobs)
    return dict(zip(jobs, results, strict=True))
