"""BLAS held to one thread, however calls from several threads overlap.

A library's limit is process-wide (OpenBLAS on pthreads) or per thread (MKL, OpenMP). The first
kind is restored by the last thread to leave, and the second by each thread for itself.
"""

import os
import threading
from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

from oclust_stats._runtime._interrupts import Guard

Limits = dict[LibController, int]

_lock = threading.RLock()
_holders: dict[int, Limits] = {}  # by thread, the limits of its own that it must restore
_shared_limits: Limits = {}
_is_shared: dict[LibController, bool] = {}


def single_threaded_blas() -> AbstractContextManager[None]:
    """Hold BLAS to one thread, so that it neither oversubscribes nor reorders a sum.

    The block is also a ``Guard``: no Ctrl-C gets lost in it, or leaves the limit in place.
    """
    return _Hold()


class _Hold(Guard):
    def set_up(self) -> None:
        self._thread = threading.get_ident()
        self._nested = self._thread in _holders
        if self._nested:
            return
        with _lock:
            own_limits = _holders[self._thread] = {}
            for library in _libraries():
                if (limit := library.get_num_threads() or 1) > 1:
                    _limit_to_one(library)
                    (_shared_limits if _is_shared.get(library) else own_limits)[library] = limit

    def tidy_up(self) -> None:
        if not self._nested:
            with _lock:
                _restore(_holders.pop(self._thread))
                if not _holders:
                    _restore(_shared_limits)


@cache
def _libraries() -> list[LibController]:
    # scipy ships a BLAS of its own, which must be loaded before the libraries are listed.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _limit_to_one(library: LibController) -> None:
    """The first time, see whether another thread notices: it varies with builds and versions."""
    if library in _is_shared:
        _set_limit(library, 1)
        return
    before = _limit_in_new_thread(library)
    _set_limit(library, 1)
    if library.get_num_threads() == 1:
        _is_shared[library] = before is None or _limit_in_new_thread(library) != before


def _limit_in_new_thread(library: LibController) -> int | None:
    seen = []
    thread = threading.Thread(target=lambda: seen.append(library.get_num_threads()))
    try:
        thread.start()
    except RuntimeError:  # no more threads can be started
        return None
    thread.join()
    return seen[0]


def _set_limit(library: LibController, limit: int) -> None:
    library.set_num_threads(limit)
    # threadpoolctl 3.8 ignores other threads until the one that set a limit lets go.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


def _restore(limits: Limits) -> None:
    while limits:
        _set_limit(*limits.popitem())


def _after_fork() -> None:
    """Only the thread that forked lives on in the child."""
    for thread in _holders.keys() - {threading.get_ident()}:
        del _holders[thread]
    if not _holders:
        _restore(_shared_limits)
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_after_fork
    )
