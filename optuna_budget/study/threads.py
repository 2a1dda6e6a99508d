"""Holds BLAS to one thread during our own linear algebra.

The matrices are small, so further threads gain nothing, and workers whose threads compete for the
cores run ten times slower. But the limit holds for the whole process. So it is not set while an
objective may be running in another thread.
"""

import sys
import threading
import traceback
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FrameType

import scipy.linalg  # noqa: F401  (The controller finds only the libraries that are loaded.)
from threadpoolctl import ThreadpoolController

from optuna_budget.study.optuna_api import OPTIMIZE_MODULE

_lock = threading.RLock()  # Held while the limit is set.
_running: set[Hashable] = set()  # The trials that our samplers have under way in this process.
# An idle thread is in one of these modules.
_WAITING = "threading", "queue", "selectors", "concurrent.futures.thread"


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
        if _is_alone(bool(_running - {own_trial})):
            with _blas().limit(limits=1):
                yield
            return
    yield


def _is_alone(has_open_trials: bool) -> bool:
    """Tell whether no other thread may be running an objective.

    A thread inside `study.optimize` may be, under any sampler. Under ask and tell, so may one
    that is not waiting for work. Daemons, such as a notebook's, count only while a trial is open.
    """
    if threading.active_count() == 1:
        return True
    frames = sys._current_frames()
    for thread in threading.enumerate():
        if thread is not threading.current_thread() and (top := frames.get(thread.ident or 0)):
            if any(_module(frame) == OPTIMIZE_MODULE for frame, _ in traceback.walk_stack(top)):
                return False
            if _module(top) not in _WAITING and (has_open_trials or not thread.daemon):
                return False
    return True


def _module(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
