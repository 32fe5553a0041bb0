"""What both ways to the overlap term share. Single precision is ample for such a correction."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from oclust_stats._em import CALL_WORK
from oclust_stats._typing import Floats, Ints

BLAS_WORK = 10 * CALL_WORK  # multiplications in matrix products, between chances for Ctrl-C
_LEAST_INFORMATION = 1e-3
_SMALL_TRIANGLE = 80


class Scores(NamedTuple):
    """All that the rows' scores s = (τ_g φ_g) are made of."""

    points: Floats
    whiteners: Floats
    means: Floats
    sizes: Floats
    clusters: Ints  # this and the rest are by entry, as in ``Memberships``
    responsibilities: Floats
    stretches: Floats
    # A t cluster's rows tell more about its weight, and less about its volume, than ``sizes`` say.
    # These multiply those two features, and are 1 for Gaussian clusters.
    for_weight: float
    for_volume: float


def _invert_triangle(lower: Floats) -> None:
    """In place, by halves, since matrix products are much quicker than LAPACK's routine."""
    if len(lower) <= _SMALL_TRIANGLE:
        lower[:] = lapack.strtri(lower, lower=True)[0]
        return
    half = len(lower) // 2
    top, corner, bottom = lower[:half, :half], lower[half:, :half], lower[half:, half:]
    _invert_triangle(top)
    _invert_triangle(bottom)
    np.negative(top.T @ corner.T @ bottom.T, out=corner.T)


def information_root(missing: Floats) -> Floats:
    """The lower triangular R with R'R = (I - V)⁻¹.

    Where I - V is not positive definite its eigenvalues are raised to a small number. The rows that
    move along those directions then get large terms, which marks them for a refit.
    """
    # Without the tiny constant, the fill-in between far clusters decays to slow subnormal numbers.
    observed = np.float32(1e-11) - missing
    observed.flat[:: len(observed) + 1] += 1
    cholesky, failed = lapack.spotrf(observed.T, lower=True, overwrite_a=True)
    if not failed:
        _invert_triangle(cholesky)
        return cholesky
    values, vectors = np.linalg.eigh(missing)
    root = (vectors / np.sqrt(np.maximum(1 - values, _LEAST_INFORMATION))).T
    return np.asfortranarray(np.linalg.qr(root[:, ::-1], "r")[::-1, ::-1])
