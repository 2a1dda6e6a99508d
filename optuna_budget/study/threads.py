"""Holds BLAS to one thread during our own linear algebra.

The matrices are small, so further threads gain nothing, and workers whose threads compete for the
cores run ten times slower. But the limit holds for the whole process. So it is not set while an
objective may be running in another thread.
"""

import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (The controller finds only the libraries that are loaded.)
from threadpoolctl import ThreadpoolController

_lock = threading.RLock()  # Held while the limit is set.
_running: set[Hashable] = set()  # The trials that our samplers have under way in this process.


def begin_trial(key: Hashable) -> None:
    """Record that an objective is about to run. Waits until any limit has been lifted."""
    with _lock:
        _running.add(key)


def end_trial(key: Hashable) -> None:
    """Record that the objective has ended."""
    _running.discard(key)


@contextmanager
def one_blas_thread(own_trial: Hashable = None) -> Iterator[None]:
    """Set the limit if that is safe. `own_trial` is the key of the trial being planned, if any."""
    with _lock:
        # Outside the main thread, the caller may be a callback beside another sampler's trials.
        is_known = own_trial is not None or threading.current_thread() is threading.main_thread()
        if threading.active_count() == 1 or (is_known and _running <= {own_trial}):
            with _blas().limit(limits=1):
                yield
            return
    yield


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
