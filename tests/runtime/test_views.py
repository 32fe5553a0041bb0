"""What a lean kernel does with the arrays that another hands it, against what Python does."""

import sys
from typing import NamedTuple

import numpy as np

from oclust_stats._runtime import kernel, lean_kernel


class Both(NamedTuple):
    cube: np.ndarray
    counts: np.ndarray


@lean_kernel
def _mixed(both, first, last):
    (cube, counts), total = both, 0.0
    some = cube[1]
    for i in range(first, last):
        cube[i % 2, -1, i % 4 - 4] = counts[np.uint32(i % 3)] + cube[-2, np.uint64(1), i % 4] ** 2
        counts[-1] += i
        line = cube[i % 2, 1, i % 3 : 9]
        total += some[i % 3, -1] ** 3 - line[len(line) - 1] + some.flat[some.size - 2]
        total += len(counts[2:1]) + len(counts[: i % 5]) + some.shape[1]
        some = cube[i % 2]
    return total


@kernel
def _through_views(both, first, last):
    return _mixed(both, first, last)


def test_a_view_does_what_its_array_does():
    for first, last in [(0, 7), (-5, 3), (4, 4), (6, -1)]:
        cube, counts = np.random.default_rng(0).normal(size=(2, 3, 4)), np.int32([3, -1, 2])
        copies, references = Both(cube.copy(), counts.copy()), sys.getrefcount(cube)
        expected = getattr(_mixed, "__wrapped__", _mixed)(copies, first, last)
        np.testing.assert_allclose(_through_views(Both(cube, counts), first, last), expected)
        np.testing.assert_allclose(cube, copies.cube)
        np.testing.assert_array_equal(counts, copies.counts)
        assert sys.getrefcount(cube) == references


def test_a_kernel_takes_arrays_of_any_type_and_layout():
    cube = np.random.default_rng(0).normal(size=(2, 3, 4))
    expected = _through_views(Both(cube.copy(), np.int32([3, -1, 2])), 0, 3)
    for other in (np.asfortranarray(cube), cube.astype(np.float32)):
        found = _through_views(Both(other, np.int64([3, -1, 2])), 0, 3)
        np.testing.assert_allclose(found, expected, rtol=1e-5)
