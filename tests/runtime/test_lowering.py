"""The shorter code for elements, ranges and powers, against what Python does."""

import sys

import numba
import numpy as np
import pytest
from numba.core import types

from oclust_stats._runtime._compile import _kernel, _linking, kernel, lean_kernel


@kernel
def _mixed(cube, counts, first, last):
    totals, some = np.empty(4), cube[1]
    for i in range(4):
        totals[i] = 0
    for i in range(first, last):
        cube[i % 2, -1, i % 4 - 4] = counts[np.uint32(i % 3)] + cube[-2, np.uint64(1), i % 4] ** 2
        counts[-1] += i
        totals[0] += some[i % 3, -1] ** 3 - cube[:, 1][1, 2] ** 4
        some = cube[i % 2]
    for i in range(last, first, -2):
        totals[1] += i
    for i in range(np.uint64(2), np.uint64(abs(last))):
        totals[2] += i
    return totals


def test_a_kernel_does_what_its_python_does():
    function = getattr(_mixed, "py_func", _mixed)
    for first, last in [(0, 7), (-5, 3), (4, 4), (6, -1)]:
        cube, counts = np.random.default_rng(0).normal(size=(2, 3, 4)), np.int32([3, -1, 2])
        copies, references = (cube.copy(), counts.copy()), sys.getrefcount(cube)
        np.testing.assert_allclose(
            _mixed(cube, counts, first, last), function(*copies, first, last)
        )
        np.testing.assert_allclose(cube, copies[0])
        np.testing.assert_array_equal(counts, copies[1])
        assert sys.getrefcount(cube) == references
    assert types.Function.get_call_type.__module__.startswith("numba")


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="There is no compiled code.")
def test_a_square_is_one_product_and_no_loop():
    shift = 1.0  # a closure is never cached, so its code can be read

    @lean_kernel
    def square(x):
        return (x + shift) ** 2

    assert square(2.0) == 9
    code = square.inspect_llvm(square.signatures[0])
    assert code.count(" = fmul ") == 1


def test_a_numba_that_is_newer_than_those_tried_uses_its_own_compiler(monkeypatch):
    monkeypatch.setattr(_kernel, "_NEWEST_TRIED", (0, 0))
    monkeypatch.delattr(_linking, "EntryCompiler")

    @lean_kernel
    def cube_of_last(values):
        return values[-1] ** 3

    @kernel
    def of_doubled(values):
        return cube_of_last(2 * values)

    assert of_doubled(np.array([5.0, 1.5])) == 27
