import subprocess
import sys

import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import oclust_stats as ocs
from oclust_stats._runtime._compile import kernel
from oclust_stats._runtime._parallel import map_tasks


def test_every_public_name_is_reached_without_the_heavy_imports():
    code = (
        "import sys, oclust_stats as ocs\n"
        "[getattr(ocs, name) for name in ocs.__all__]\n"
        "ocs.plot.overview, ocs.bayes.posterior_check\n"
        "print([name for name in ('pymc', 'arviz', 'matplotlib') if name in sys.modules])"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"
    with pytest.raises(AttributeError, match="no attribute 'fit'"):
        _ = ocs.fit


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])

    def double(x):
        return 2 * x

    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(double)
    assert kernel(double)(np.float64(2)) == 4


def test_blas_has_one_thread_inside_tasks_and_its_own_number_after():
    def blas_threads(_=None):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, user_api="blas"):
        outside = blas_threads()
        assert map_tasks(blas_threads, range(4), 2) == [{1}] * 4
        assert blas_threads() == outside
