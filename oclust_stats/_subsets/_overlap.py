"""What y gains when the other rows' responsibilities move too: ½ s'(I_obs⁻¹ - I_com⁻¹)s.

In the features φ of ``_tangent`` I_com is the identity, and I_obs = I - V for the missing
information V, to which only ambiguous rows add. V is held as a dense matrix where that is small,
and otherwise as U U' with a column of U for each pair of components that share a row.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from oclust_stats._compile import kernel
from oclust_stats._em import CALL_WORK, FullComponents, Memberships, Moments, Structure, whiteners
from oclust_stats._parallel import map_threads
from oclust_stats._subsets._tangent import Tangent, n_features, tangent_basis
from oclust_stats._typing import Floats, Ints

_MAX_ORDER = 1500  # of a matrix that is inverted at every step
_MAX_ENTRIES = 2e7  # of any array made here
_COLUMN_COST = 2  # a column of U costs about as much as two of V, since every row meets it
_CHUNK_ENTRIES = 1 << 18
_LEAST_INFORMATION = 1e-3


class _Scores(NamedTuple):
    """Some rows' scores s = (τ_g φ_g), laid out as in ``Memberships``."""

    starts: Ints
    clusters: Ints
    responsibilities: Floats
    features: Floats  # (entries, q)


@kernel
def _fill_scores(
    points: Floats,
    components: FullComponents,
    members: Memberships,
    stretches: Floats,
    rows: Ints,
    out: _Scores,
) -> None:
    _, _, _, starts, clusters, responsibilities, _ = members
    new_starts, new_clusters, new_responsibilities, features = out
    frames, means, roots = whiteners(components), components.means, np.sqrt(components.sizes)
    p, at = points.shape[1], 0
    for i in range(len(rows)):
        new_starts[i], row = at, rows[i]
        for entry in range(starts[row], starts[row + 1]):
            g = new_clusters[at] = clusters[entry]
            new_responsibilities[at] = responsibilities[entry]
            scale = features[at, 0] = 1 / roots[g]
            for a in range(p):
                residual = 0.0
                for b in range(p):
                    residual += frames[g, a, b] * (points[row, b] - means[g, b])
                residual *= stretches[entry]
                features[at, 1 + a] = residual * scale
                features[at, 1 + p + a] = (residual * residual - 1) * np.sqrt(0.5) * scale
            column = 1 + 2 * p
            for a in range(p if column < features.shape[1] else 0):
                for b in range(a + 1, p):
                    features[at, column] = features[at, 1 + a] * features[at, 1 + b] * roots[g]
                    column += 1
            for a in range(p):  # a t row's score is wu for the mean, and wuu' for the scale
                features[at, 1 + a] *= stretches[entry]
            at += 1
    new_starts[len(rows)] = at


@kernel
def _subtract_missing_information(scores: _Scores, out: Floats) -> None:
    """Take the rows' part of V from the blocks of ``out`` on and below the diagonal."""
    starts, clusters, responsibilities, features = scores
    size = np.uint64(features.shape[1])
    for row in range(len(starts) - 1):
        listed = 0.0
        for k in range(starts[row], starts[row + 1]):
            listed += responsibilities[k]
        for k in range(starts[row], starts[row + 1]):
            for m in range(starts[row], starts[row + 1]):
                weight = responsibilities[k] * (listed * (m == k) - responsibilities[m])
                if clusters[m] <= clusters[k] and abs(weight) > 1e-7:
                    top, left = np.uint64(clusters[k]) * size, np.uint64(clusters[m]) * size
                    for a in range(size):
                        factor = weight * features[k, a]
                        for b in range(size):
                            out[top + a, left + b] -= factor * features[m, b]


@kernel
def _dense_forms(scores: _Scores, matrix: Floats, out: Floats) -> None:
    """½ s'M s for a symmetric M."""
    starts, clusters, responsibilities, features = scores
    size = np.uint64(features.shape[1])
    for row in range(len(out)):
        total = 0.0
        for k in range(starts[row], starts[row + 1]):
            for m in range(starts[row], k + 1):
                weight = responsibilities[k] * responsibilities[m]
                if weight > 1e-6:
                    top, left = np.uint64(clusters[k]) * size, np.uint64(clusters[m]) * size
                    form = 0.0
                    for a in range(size):
                        inner = 0.0
                        for b in range(size):
                            inner += matrix[top + a, left + b] * features[m, b]
                        form += features[k, a] * inner
                    total += weight * form * (0.5 if m == k else 1.0)
        out[row] = total


@kernel
def _factored_forms(scores: _Scores, matrix: Floats, out: Floats) -> None:
    """½ |Y's|² for the matrix Y."""
    starts, clusters, responsibilities, features = scores
    size, image = features.shape[1], np.zeros(matrix.shape[1])
    for row in range(len(out)):
        for k in range(starts[row], starts[row + 1]):
            for a in range(size):
                score, line = responsibilities[k] * features[k, a], clusters[k] * size + a
                for column in range(len(image)):
                    image[column] += score * matrix[line, column]
        total = 0.0
        for column in range(len(image)):
            total += image[column] ** 2
            image[column] = 0.0
        out[row] = total / 2


@kernel
def _fill_factor(scores: _Scores, out: Floats) -> None:
    """U' for V = Σ τ_g τ_h (φ_g - φ_h)(φ_g - φ_h)', summed over each row's pairs."""
    starts, clusters, responsibilities, features = scores
    size, pair = features.shape[1], 0
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            for m in range(starts[row], k):
                root = np.sqrt(responsibilities[k] * responsibilities[m])
                for a in range(size):
                    out[pair, clusters[k] * size + a] = root * features[k, a]
                    out[pair, clusters[m] * size + a] = -root * features[m, a]
                pair += 1


@kernel
def _mirror(matrix: Floats, diagonal_shift: float) -> None:
    """Copy the lower triangle to the upper, and add to the diagonal."""
    for a in range(len(matrix)):
        matrix[a, a] += diagonal_shift
        for b in range(a):
            matrix[b, a] = matrix[a, b]


def _invert(observed: Floats) -> Floats:
    """The inverse of I - V, in the lower triangle.

    Single precision is ample for a correction. Where I - V is not positive definite its
    eigenvalues are raised to a small number. The rows that move along those directions then get
    large terms, which marks them for a refit.
    """
    # Without the tiny constant, the fill-in between far clusters decays to slow subnormal numbers.
    single = observed.astype(np.float32) + np.float32(1e-11)
    cholesky, failed = lapack.spotrf(single.T, overwrite_a=True, clean=False)
    if not failed:
        return lapack.spotri(cholesky, overwrite_c=True)[0].T.astype(np.float64, order="C")
    values, vectors = np.linalg.eigh(observed)
    return (vectors / np.maximum(values, _LEAST_INFORMATION)) @ vectors.T


def _dense_excess(minus_missing: Floats, tangent: Tangent | None) -> Floats:
    """I_obs⁻¹ - I_com⁻¹ from the lower triangle of -V."""
    observed = minus_missing
    if tangent:
        _mirror(minus_missing, 0.0)
        observed = tangent.project(tangent.project(minus_missing).T)
    observed[np.diag_indices_from(observed)] += 1
    excess = _invert(observed)
    _mirror(excess, -1.0)
    return tangent.lift(tangent.lift(excess).T) if tangent else excess


def _factored_excess(factor: Floats, tangent: Tangent | None) -> Floats:
    """Y with Y Y' = I_obs⁻¹ - I_com⁻¹, by Woodbury: (I - U U')⁻¹ - I = U (I - U'U)⁻¹ U'."""
    if tangent:
        factor = tangent.project(factor)
    shares, vectors = np.linalg.eigh(factor.T @ factor)
    factor = factor @ (vectors / np.sqrt(np.maximum(1 - shares, _LEAST_INFORMATION)))
    return tangent.lift(factor) if tangent else factor


def overlap_terms(
    points: Floats,
    structure: Structure,
    components: FullComponents,
    moments: Moments,
    members: Memberships,
    stretches: Floats,
    n_jobs: int | None,
) -> Floats | None:
    """The term for every kept row, or None where the model is too large to work it out."""
    n, (n_clusters, p) = len(points), components.means.shape
    counts = np.diff(members.starts)
    ambiguous = np.flatnonzero(counts > 1)
    if len(ambiguous) == 0:
        return np.zeros(n)
    size = n_features(structure, p)
    order = n_clusters * size
    unconstrained = structure.name == "VVV"
    if order * (1 if unconstrained else size) > _MAX_ENTRIES:
        return None
    tangent = None if unconstrained else tangent_basis(structure, components, moments)

    def scores_of(rows: Ints) -> _Scores:
        n_entries = counts[rows].sum()
        scores = _Scores(
            np.empty(len(rows) + 1, np.int64),
            np.empty(n_entries, np.int64),
            np.empty(n_entries),
            np.empty((n_entries, size)),
        )
        _fill_scores(points, components, members, stretches, rows, scores)
        return scores

    def chunks(rows: Ints, row_work: float) -> list[Ints]:
        stride = int(min(_CHUNK_ENTRIES / size, CALL_WORK / row_work)) + 1
        return [rows[first : first + stride] for first in range(0, len(rows), stride)]

    def minus_missing(rows: Ints) -> Floats:
        part = np.zeros((order, order))
        _subtract_missing_information(scores_of(rows), part)
        return part

    pairs = counts[ambiguous] * (counts[ambiguous] - 1) // 2
    if order <= min(_COLUMN_COST * pairs.sum(), _MAX_ORDER):
        forms, row_work = _dense_forms, size**2 * (1 + 2 * pairs.mean())
        parts = map_threads(minus_missing, chunks(ambiguous, row_work), n_jobs)
        matrix = _dense_excess(reduce(np.add, parts), tangent)
    else:
        # Where there are too many pairs, the most ambiguous rows stand for them all.
        surest = np.maximum.reduceat(members.responsibilities, members.starts[:-1])
        by_ambiguity = np.argsort(surest[ambiguous], kind="stable")
        totals = pairs[by_ambiguity].cumsum()
        n_used = max(1, int(np.sum(totals <= min(_MAX_ORDER, _MAX_ENTRIES / order))))
        factor = np.zeros((totals[n_used - 1], order))
        _fill_factor(scores_of(ambiguous[by_ambiguity[:n_used]]), factor)
        forms, row_work = _factored_forms, size * len(factor)
        matrix = _factored_excess(factor.T, tangent)

    def forms_of(rows: Ints) -> Floats:
        out = np.empty(len(rows))
        forms(scores_of(rows), matrix, out)
        return out

    terms = np.concatenate(list(map_threads(forms_of, chunks(np.arange(n), row_work), n_jobs)))
    return np.maximum(terms, 0)
