"""y with the other rows' responsibilities held: one M-step on downdated statistics.

This is a lower bound on y, and is exact for separated clusters.
"""

import numpy as np

from oclust_stats._compile import kernel
from oclust_stats._em import (
    CALL_WORK,
    EQUAL,
    VARIABLE,
    FullComponents,
    Memberships,
    Moments,
    Structure,
    assign,
    diagonalise,
    fit_common_axes,
    fit_spectra,
    rotate_scatters,
    sandwich,
    whiten,
    whiteners,
)
from oclust_stats._parallel import map_threads
from oclust_stats._typing import Floats

_TOLERANCE = 1e-7


@kernel
def _total(values: Floats, first: int, last: int) -> float:
    total = 0.0
    for i in range(first, last):
        total += values[i]
    return total


@kernel
def _log_one_minus(x: float) -> float:
    """log(1 - x). Nearly every x here is small, and the series is then exact and quicker."""
    if abs(x) > 0.01:
        return np.log1p(-x)
    tail = 1 / 5 + x * (1 / 6 + x * (1 / 7 + x * (1 / 8)))
    return -x * (1 + x * (1 / 2 + x * (1 / 3 + x * (1 / 4 + x * tail))))


@kernel
def _shrinkage(size: float, taken: float) -> float:
    """N' log(N'/N) for N' = N - taken."""
    return (size - taken) * _log_one_minus(taken / size)


@kernel
def _by_determinants(
    points: Floats,
    structure: Structure,
    components: FullComponents,
    scatters: Floats,
    members: Memberships,
    stretches: Floats,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """VVV, EVV and EEE, where the matrix determinant lemma gives the M-step's gain."""
    sizes, means = components.sizes, components.means
    _, _, log_densities, starts, clusters, responsibilities, _ = members
    n_clusters, p = means.shape
    frames = whiteners(components)
    n = 0.0
    for g in range(n_clusters):
        n += sizes[g]
    # Under EVV the scatter matrix is multiples[g] × Σ_g.
    multiples = sizes.copy()
    if structure.volume == EQUAL and structure.shape == VARIABLE:
        for g in range(n_clusters):
            multiples[g] = 0.0
            whitened, scratch = np.empty((p, p)), np.empty((p, p))
            sandwich(frames[g], scatters[g], whitened, scratch)
            for a in range(p):
                multiples[g] += whitened[a, a] / p
    residuals, gram = np.empty((n_clusters, p)), np.empty((n_clusters, n_clusters))
    overall = _shrinkage(n, 1.0)
    for row in range(first, last):
        listed = _total(responsibilities, starts[row], starts[row + 1])
        count = starts[row + 1] - starts[row]
        # y = -log f(x) + what the M-step gains on the statistics without x
        gain, volume_change = p / 2 - overall, 0.0
        for k in range(count):
            g, tau = clusters[starts[row] + k], responsibilities[starts[row] + k] / listed
            distance = 0.0
            for a in range(p):  # not a call of whiten, whose slices cost more than its sums
                residual = 0.0
                for b in range(p):
                    residual += frames[g, a, b] * (points[row, b] - means[g, b])
                residual *= stretches[starts[row] + k]
                residuals[k, a] = residual
                distance += residual * residual
            left, shrinkage = sizes[g] - tau, _shrinkage(sizes[g], tau)
            gain += shrinkage - tau * distance / 2
            if structure.volume == VARIABLE:
                gain += (p * shrinkage - left * _log_one_minus(tau * distance / left)) / 2
            elif structure.shape == VARIABLE:
                leverage = tau * distance * sizes[g] / (left * multiples[g])
                volume_change += multiples[g] / n * np.expm1(_log_one_minus(leverage) / p)
            else:
                for a in range(p):
                    residuals[k, a] *= np.sqrt(tau * sizes[g] / (left * n))
        if structure.volume == EQUAL:
            log_ratio = p * np.log1p(volume_change)
            if structure.shape == EQUAL:  # log|I - R R'| by Cholesky's method
                for k in range(count):
                    for m in range(k + 1):
                        entry = 1.0 if m == k else 0.0
                        for a in range(p):
                            entry -= residuals[k, a] * residuals[m, a]
                        for a in range(m):
                            entry -= gram[k, a] * gram[m, a]
                        gram[k, m] = np.sqrt(entry) if m == k else entry / gram[m, m]
                    log_ratio += 2 * np.log(gram[k, k])
            gain += (p * overall - (n - 1) * log_ratio) / 2
        out[row] = gain - log_densities[row]


@kernel
def _by_maximising(
    points: Floats,
    structure: Structure,
    components: FullComponents,
    scatters: Floats,
    members: Memberships,
    stretches: Floats,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """Any model: its own M-step, started from the fit."""
    sizes, means, axes, spectra = components[:4]
    _, _, log_densities, starts, clusters, responsibilities, _ = members
    n_clusters, p = means.shape
    full = rotate_scatters(structure, scatters, axes)
    rotated, new_sizes, new_spectra = full.copy(), sizes.copy(), spectra.copy()
    residual, no_axes = np.empty(p), np.empty((p, 0))
    n = 0.0
    for g in range(n_clusters):
        n += sizes[g]
    for row in range(first, last):
        listed = _total(responsibilities, starts[row], starts[row + 1])
        gain = p / 2 - _shrinkage(n, 1.0)
        for entry in range(starts[row], starts[row + 1]):
            g, tau = clusters[entry], responsibilities[entry] / listed
            whiten(axes[g], points[row], means[g], residual)
            for a in range(p):
                residual[a] *= stretches[entry]
            new_sizes[g] -= tau
            gain += _shrinkage(sizes[g], tau)
            for a in range(p):
                gain -= tau * residual[a] ** 2 / (2 * spectra[g, a])
                for b in range(p):
                    rotated[g, a, b] -= tau * sizes[g] / new_sizes[g] * residual[a] * residual[b]
            if structure.orientation == VARIABLE:
                diagonalise(rotated, g, no_axes, 1e-7)
        if structure.orientation == EQUAL:
            fit_common_axes(structure, new_sizes, rotated, no_axes, new_spectra, _TOLERANCE)
        else:
            fit_spectra(structure, new_sizes, rotated, new_spectra, _TOLERANCE / 100)
        for g in range(n_clusters):
            ratio = 1.0
            for a in range(p):
                ratio *= new_spectra[g, a] / spectra[g, a]
            if ratio != 1:
                gain -= new_sizes[g] * np.log(ratio) / 2
        out[row] = gain - log_densities[row]

        assign(new_sizes, sizes)
        assign(new_spectra, spectra)
        if structure.orientation == EQUAL:
            assign(rotated, full)
        else:
            for entry in range(starts[row], starts[row + 1]):
                assign(rotated[clusters[entry]], full[clusters[entry]])


def held_differences(
    points: Floats,
    structure: Structure,
    components: FullComponents,
    moments: Moments,
    members: Memberships,
    stretches: Floats,
    n_jobs: int | None,
) -> Floats:
    """The bound for every kept row; infinity where the row's absence leaves a singular fit.

    Each entry of ``members`` has its residual multiplied by its one of ``stretches``.
    """
    n, (n_clusters, p) = len(points), components.means.shape
    out = np.empty(n)
    closed_form = structure.name in ("VVV", "EVV", "EEE")
    solve = _by_determinants if closed_form else _by_maximising
    row_work = (
        10 * p**2 if closed_form else 30 * n_clusters * p ** (2 + (structure.orientation > 0))
    )
    stride = max(1, min(2**15, int(CALL_WORK / row_work)))

    def fill(first: int) -> None:
        last = min(first + stride, n)
        solve(points, structure, components, moments.scatters, members, stretches, first, last, out)

    list(map_threads(fill, range(0, n, stride), n_jobs))
    out[np.isnan(out)] = np.inf
    return out
