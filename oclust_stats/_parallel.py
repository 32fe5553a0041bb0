"""Independent work through joblib, with BLAS held to one thread."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_lock = threading.Lock()
_holders = 0
_limiter: Any = None
_n_cores = cache(cpu_count)


@cache
def _controller() -> ThreadpoolController:
    # scipy ships a BLAS of its own, which must be loaded before the libraries are listed.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, so that it neither oversubscribes nor reorders a sum.

    The limit is process-wide, so the first thread in sets it and the last one out lifts it.
    """
    global _holders, _limiter
    with _lock:
        if _holders == 0:
            _limiter = _controller().limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limiter.restore_original_limits()


def _run_task(function: Callable[[Task], Outcome], task: Task) -> Outcome:
    with single_threaded_blas():
        return function(task)


def map_tasks(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], n_jobs: int | None
) -> list[Outcome]:
    """Apply ``function`` to each task, in order, on the active joblib backend.

    The default backend is threads, since the kernels release the GIL. Callers cut their work
    and draw their seeds without regard to ``n_jobs``, so that it never changes an answer.
    """
    tasks = list(tasks)
    if len(tasks) < 2 or effective_n_jobs(n_jobs) == 1:
        return [_run_task(function, task) for task in tasks]
    parallel = Parallel(n_jobs=n_jobs, prefer="threads")
    return list(parallel(delayed(_run_task)(function, task) for task in tasks))


def map_threads(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], n_jobs: int | None
) -> Iterator[Outcome]:
    """Apply ``function`` in order on this process's threads, for work too fine to send away."""
    tasks = list(tasks)
    n_threads = min(len(tasks), effective_n_jobs(n_jobs)) if len(tasks) > 1 else 1
    if n_threads == 1:
        yield from map(function, tasks)
        return
    pool = ThreadPoolExecutor(min(n_threads, _n_cores()))
    try:
        yield from pool.map(function, tasks)
    finally:
        pool.shutdown(cancel_futures=True)
