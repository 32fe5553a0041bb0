import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from oclust_stats._runtime import _blas
from oclust_stats._runtime._parallel import map_tasks, map_threads, single_threaded_blas


class Library:
    """A BLAS whose limit is kept in ``state``, which is shared or local to a thread."""

    def __init__(self, state):
        self.state = state

    def get_num_threads(self):
        return getattr(self.state, "limit", 8)

    def set_num_threads(self, limit):
        self.state.limit = limit


class Shared:
    pass


@pytest.fixture
def limits(monkeypatch):
    """A function that gives the process-wide limit and the per-thread one."""
    libraries = [Library(Shared()), Library(threading.local())]
    monkeypatch.setattr(_blas, "_libraries", lambda: libraries)
    return lambda _=None: [library.get_num_threads() for library in libraries]


@pytest.fixture
def other():
    """A function that runs its argument on one other thread."""
    with ThreadPoolExecutor(1) as pool:
        yield lambda function, *args: pool.submit(function, *args).result()


def real_limits():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_calls_hold_the_real_limit_until_the_last_one_leaves(other):
    _blas._libraries()
    with threadpool_limits(2, user_api="blas"):
        before, theirs = real_limits(), ExitStack()
        with single_threaded_blas():
            other(theirs.enter_context, single_threaded_blas())
        assert other(real_limits) == {1}
        other(theirs.close)
        assert real_limits() == before != {1}


def test_each_thread_restores_a_limit_that_is_its_own(limits, other):
    _blas._libraries()[1].set_num_threads(3)
    theirs = ExitStack()
    with single_threaded_blas():
        other(theirs.enter_context, single_threaded_blas())
        with single_threaded_blas():
            pass
        assert limits() == other(limits) == [1, 1]
    assert (limits(), other(limits)) == ([1, 3], [1, 1])
    other(theirs.close)
    assert (limits(), other(limits)) == ([8, 3], [8, 8])


@pytest.mark.parametrize("mapper", [map_tasks, map_threads])
def test_tasks_run_under_both_kinds_of_limit(limits, mapper):
    assert list(mapper(limits, range(6), 2)) == [[1, 1]] * 6
    assert limits() == [8, 8]


def test_an_error_restores_the_limits(limits):
    with pytest.raises(ZeroDivisionError), single_threaded_blas():
        _ = 1 / 0
    assert limits() == [8, 8]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_does_not_wait_for_threads_that_it_lacks(limits, other):
    theirs = ExitStack()
    other(theirs.enter_context, single_threaded_blas())
    if (child := os.fork()) == 0:
        seen = []
        try:
            seen.append(limits())
            with single_threaded_blas():
                seen.append(limits())
            seen.append(limits())
        finally:
            os._exit(seen != [[8, 8], [1, 1], [8, 8]])
    other(theirs.close)
    assert os.waitpid(child, 0)[1] == 0
