"""Vector arithmetic in kernels, against numpy."""

import numpy as np
import pytest

from oclust_stats._runtime import _compile
from oclust_stats._runtime._compile import (
    LANES,
    REACH,
    exp_within_reach,
    kernel,
    load,
    log_of,
    store,
)


@kernel
def exp_and_log(x, exps, logs):
    for run in range(len(x) // LANES):
        store(exps, run, exp_within_reach(0 - load(x, run)))
        store(logs, run, log_of(load(x, run)))


@kernel
def every_operation(x, single):
    first, second = load(x, 0), load(x, 1)
    mixed = (2 - first) * second / 3 + _compile.spread(0.5)
    mixed -= _compile.if_above(first, 1, _compile.larger(second, 1.0))
    store(single, 1, mixed + load(single, 0))
    return _compile.sum_of(mixed), _compile.product_of(first), _compile.largest_of(mixed)


def test_exp_and_log_match_numpy():
    near = np.r_[1 + np.geomspace(1e-12, 1, 125), 1, np.sqrt(2) + np.array([-1e-9, 1e-9])]
    x = np.r_[near, np.geomspace(1e-300, 1e300, 256), np.linspace(0.01, 40, 256)]
    exps, logs = np.empty_like(x), np.empty_like(x)
    exp_and_log(x, exps, logs)
    np.testing.assert_allclose(logs, np.log(x), rtol=3e-15, atol=1e-15)
    np.testing.assert_allclose(exps, np.where(x < REACH, np.exp(-x), 0), rtol=1e-7, atol=0)
    np.testing.assert_allclose(exps[x < REACH], np.exp(-x[x < REACH]), rtol=0, atol=2e-14)


def test_compiled_operations_match_their_python_bodies():
    x = np.random.default_rng(0).uniform(0.5, 1.5, (2, LANES))
    compiled, plain = np.ones((2, 2 * LANES), np.float32)
    expected = getattr(every_operation, "py_func", every_operation)(x, plain)
    assert every_operation(x, compiled) == pytest.approx(expected, rel=1e-13)
    np.testing.assert_allclose(compiled, plain, rtol=1e-6)


def test_lanes_start_on_a_cache_line():
    assert {_compile.empty_lanes(count).ctypes.data % 64 for count in range(1, 20)} == {0}
