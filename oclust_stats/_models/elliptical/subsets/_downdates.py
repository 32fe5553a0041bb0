"""How common axes turn when one row leaves the statistics: its slopes, and its whole descent."""

from typing import NamedTuple

import numpy as np

from oclust_stats._models.elliptical.em import (
    FullComponents,
    Memberships,
    Moments,
    Structure,
    assign,
    descend,
    fit_spectra,
    whiten,
)
from oclust_stats._models.elliptical.subsets._scores import BLAS_WORK
from oclust_stats._runtime import kernel, lean_kernel, map_threads
from oclust_stats._typing import Floats, Ints

EXACT = 1e-7  # the tolerance of an M-step without a row
_SPECTRA_TOLERANCE = EXACT / 100
_MANY_STEPS = 100


class Downdates(NamedTuple):
    """All that the statistics without each row are made of."""

    points: Floats
    structure: Structure
    components: FullComponents
    scatters: Floats  # in the fit's axes
    members: Memberships
    stretches: Floats


def downdates_of(
    points: Floats,
    structure: Structure,
    components: FullComponents,
    moments: Moments,
    members: Memberships,
    stretches: Floats,
) -> Downdates:
    scatters = components.axes @ moments.scatters @ components.axes.mT
    return Downdates(points, structure, components, scatters, members, stretches)


@lean_kernel
def _take_out(fit: Downdates, row: int, sizes: Floats, scatters: Floats, residual: Floats) -> None:
    points, _, components, _, members, stretches = fit
    numbers, _, _, starts, clusters, responsibilities, _ = members
    p, listed = len(residual), 0.0
    for entry in range(starts[row], starts[row + 1]):
        listed += responsibilities[entry]
    for entry in range(starts[row], starts[row + 1]):
        g, tau = np.uint64(clusters[entry]), responsibilities[entry] / listed
        whiten(components.axes[g], points[numbers[row]], components.means[g], residual)
        weight = tau * stretches[entry] ** 2 * sizes[g] / (sizes[g] - tau)
        sizes[g] -= tau
        for a in range(p):
            along = weight * residual[a]
            for b in range(p):
                scatters[g, a, b] -= along * residual[b]


@lean_kernel
def _put_back(fit: Downdates, row: int, sizes: Floats, scatters: Floats) -> None:
    for entry in range(fit.members.starts[row], fit.members.starts[row + 1]):
        g = fit.members.clusters[entry]
        sizes[g] = fit.components.sizes[g]
        assign(scatters[g], fit.scatters[g])


@kernel
def fill_scores(fit: Downdates, places: Ints, out: Floats) -> None:
    """The log-likelihood's gradient in the angles without each row, once the spectra have moved."""
    sizes, scatters = fit.components.sizes.copy(), fit.scatters.copy()
    spectra = fit.components.spectra.copy()
    n_clusters, p = spectra.shape
    residual, inverses, total = np.empty(p), np.empty(p), np.empty((p, p))
    for i, row in enumerate(places):
        _take_out(fit, row, sizes, scatters, residual)
        assign(spectra, fit.components.spectra)
        fit_spectra(fit.structure, sizes, scatters, spectra, _SPECTRA_TOLERANCE)
        for k in range(p * p):
            total.flat[k] = 0.0
        for g in range(n_clusters):
            for a in range(p):
                inverses[a] = 1 / spectra[g, a]
            for a in range(p):
                own = inverses[a]
                for b in range(p):
                    total[a, b] += scatters[g, a, b] * (own - inverses[b])
        at = np.uint64(0)
        for a in range(np.uint64(p)):
            for b in range(a + np.uint64(1), np.uint64(p)):
                out[i, at] = total[a, b]
                at += np.uint64(1)
        _put_back(fit, row, sizes, scatters)


@kernel
def _descend_each(fit: Downdates, places: Ints, error: float, out: Floats) -> None:
    sizes, scatters = fit.components.sizes.copy(), fit.scatters.copy()
    p = scatters.shape[1]
    residual, axes, spectra = np.empty(p), np.empty((p, p)), np.empty((len(sizes), p))
    for i, row in enumerate(places):
        _take_out(fit, row, sizes, scatters, residual)
        out[i] = descend(fit.structure, sizes, scatters, axes, spectra, EXACT, error)
        _put_back(fit, row, sizes, scatters)


def descents(fit: Downdates, places: Ints) -> Floats:
    """What turning gains without each row."""
    (n_clusters, p), out = fit.components.spectra.shape, np.empty(len(places))
    stride = int(BLAS_WORK / (_MANY_STEPS * (n_clusters + 4) * (p + 4) ** 3)) + 1
    error = EXACT / fit.components.sizes.sum()  # since every row feels an error in the axes

    def fill(first: int) -> None:
        _descend_each(fit, places[first : first + stride], error, out[first : first + stride])

    list(map_threads(fill, range(0, len(places), stride)))
    return out
