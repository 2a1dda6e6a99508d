"""Runs a job's cases for one method in worker processes, and takes what it can from the cache.

A method is written `name@commit/change/change`. Without a commit, one of ours runs the working
tree. A change is a part to switch off, from `benchmarks.parts`, or `module:name=value`.
"""

import hashlib
import multiprocessing
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import optuna

from benchmarks import cache, code, parts
from benchmarks.jobs.reading import bank
from benchmarks.worlds.load import Case

Job = Callable[..., Any]
RELEASE = "8f28076"  # Its sampler makes a third of the studies that `compare` reads.
OUTSIDE = ("ax", "blend", "astro-df", "nelder-mead", "strong")
_READERS = ("luckiest", "trees", "textbook", "fanova")
_PEERS = ("random", "tpe", "gp", "nsga", "baybe", "rejects", "even", *_READERS, *OUTSIDE)


class Method(NamedTuple):
    """A method, taken apart."""

    name: str
    commit: str
    changes: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "Method":
        """Read `name@commit/change/change`."""
        head, *changes = text.split("/")
        name, _, commit = head.partition("@")
        return cls(name, commit, tuple(changes))

    @property
    def library(self) -> str:
        """The folder with the library that it runs; none for a peer."""
        if self.name in _PEERS:
            return ""
        return str(code.snapshot(self.commit, cache.root() / "libraries"))


def results(job: Job, text: str, cases: Sequence[Case], n_workers: int = 2) -> list[Any]:
    """Return the job's result for each case."""
    method = Method.parse(text)
    if job is not bank:
        for source in sorted({case.source for case in cases} - {""}):
            results(bank, source, [case for case in cases if case.source == source], n_workers)
    calls = [(job, method.name, case, _version(job, method, case), _banked(case)) for case in cases]
    todo = [c for c in calls if not cache.path_of(_keyed(job), c[1:3], c[3]).exists()]
    if todo:
        print(f"{job.__name__}: {text}, {len(todo)} of {len(calls)} to run", file=sys.stderr)
        context, start = multiprocessing.get_context("spawn"), (method.library, method.changes)
        with ProcessPoolExecutor(n_workers, context, _start_worker, start) as pool:
            list(pool.map(_call, *zip(*todo, strict=True)))
    return [_call(*call) for call in calls]


def _version(job: Job, method: Method, case: Case) -> str:
    """Return a hash of all the code behind a result: the job's, the world's and the method's."""
    modules = job.__module__, f"benchmarks.worlds.{case.family}"
    pieces = [code.fingerprint(*modules, within=("benchmarks",)), method.library[-12:]]
    pieces += map(parts.source, method.changes)
    pieces.append("" if job is bank else _banked(case))
    return hashlib.sha256(repr(pieces).encode()).hexdigest()[:12]


def _banked(case: Case) -> str:
    return case.source and _version(bank, Method.parse(case.source), case)


def _keyed(job: Job, *extra: Any) -> Job:
    """Return the job with arguments that the cache's key leaves out."""

    def call(name: str, case: Case) -> Any:
        return job(name, case, *(get() for get in extra))

    call.__name__ = job.__name__
    return call


def _call(job: Job, name: str, case: Case, version: str, banked: str) -> Any:
    def trials() -> Any:
        return cache.cached(bank, Method.parse(case.source).name, case, code=banked)[0]

    extra = [trials] if banked and job is not bank else []
    return cache.cached(_keyed(job, *extra), name, case, code=version)


def _start_worker(library: str, changes: Sequence[str]) -> None:
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if library:
        sys.path.insert(0, library)
        import optuna_budget

        assert optuna_budget.__file__.startswith(library)
    for change in changes:
        parts.apply(change)
