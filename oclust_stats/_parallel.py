"""Independent work through joblib, with BLAS held to one thread."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import TypeVar

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_n_cores = cache(cpu_count)


@cache
def _controller() -> ThreadpoolController:
    # scipy ships a BLAS of its own, which must be loaded before the libraries are listed.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def single_threaded_blas() -> AbstractContextManager[object]:
    """Hold BLAS to one thread, so that it neither oversubscribes nor reorders a sum."""
    return _controller().limit(limits=1, user_api="blas")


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
    if not tasks:
        return []
    # The limit is process-wide in some libraries and per thread in others, so both sides set it.
    with single_threaded_blas():
        if len(tasks) == 1 or effective_n_jobs(n_jobs) == 1:
            return [function(task) for task in tasks]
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
