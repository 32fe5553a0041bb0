"""What y gains when the other rows' responsibilities move too: ½ s'(I_obs⁻¹ - I_com⁻¹)s.

In the features of ``_tangent`` I_com is the identity, and I_obs = I - V for the missing
information V, to which only ambiguous rows add. V is held as a dense matrix where that is small,
and otherwise as U U' with a column of U for each pair of components that share a row.
"""

from functools import reduce

import numpy as np
from scipy.linalg import lapack

from oclust_stats._compile import kernel
from oclust_stats._parallel import map_threads
from oclust_stats._typing import Floats, Ints
from oclust_stats.mixture._components import Components, Moments, whiteners
from oclust_stats.mixture._em import CALL_WORK
from oclust_stats.mixture._estep import Memberships
from oclust_stats.mixture._models import Model
from oclust_stats.mixture._tangent import Tangent, n_features, tangent_basis

MAX_ORDER = 1500  # of a matrix that is inverted at every step
_MAX_ENTRIES = 2e7  # of any array made here
_LEAST_INFORMATION = 1e-3


@kernel
def _row_features(
    values: Floats,
    components: Components,
    frames: Floats,
    members: Memberships,
    row: int,
    out: Floats,
) -> int:
    """Fill one line of ``out`` for each component of the row, and return their number."""
    means, p = components.means, values.shape[1]
    slot, first = members.slots[row], members.starts[row]
    count = members.starts[row + 1] - first
    for k in range(count):
        g = members.clusters[first + k]
        root = np.sqrt(components.sizes[g])
        out[k, 0] = 1 / root
        for a in range(p):
            residual = 0.0
            for b in range(p):
                residual += frames[g, a, b] * (values[slot, b] - means[g, b])
            out[k, 1 + a] = residual / root
            out[k, 1 + p + a] = (residual * residual - 1) * np.sqrt(0.5) / root
        at = 1 + 2 * p
        if at < out.shape[1]:
            for a in range(p):
                for b in range(a + 1, p):
                    out[k, at] = out[k, 1 + a] * out[k, 1 + b] * root
                    at += 1
    return count


@kernel
def _add_missing_information(
    values: Floats, components: Components, members: Memberships, first: int, last: int, out: Floats
) -> None:
    """Add to the (G, G, q × q) blocks on and below the diagonal of V."""
    _, _, _, starts, clusters, responsibilities = members
    size = int(np.sqrt(out.shape[2]))
    frames, features = whiteners(components), np.empty((len(out), size))
    for row in range(first, last):
        if starts[row + 1] - starts[row] < 2:
            continue
        count = _row_features(values, components, frames, members, row, features)
        listed = 0.0
        for k in range(count):
            listed += responsibilities[starts[row] + k]
        for k in range(count):
            g, tau = clusters[starts[row] + k], responsibilities[starts[row] + k]
            for m in range(count):
                h = clusters[starts[row] + m]
                if h <= g:
                    weight = tau * (listed * (m == k) - responsibilities[starts[row] + m])
                    for a in range(size):
                        factor = weight * features[k, a]
                        for b in range(size):
                            out[g, h, np.uint64(a * size + b)] += factor * features[m, b]


@kernel
def _dense_forms(
    values: Floats,
    components: Components,
    members: Memberships,
    blocks: Floats,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """½ s'M s for a symmetric M in (G, G, q, q) blocks."""
    _, _, _, starts, clusters, responsibilities = members
    size = blocks.shape[2]
    frames, features = whiteners(components), np.empty((len(blocks), size))
    for row in range(first, last):
        count = _row_features(values, components, frames, members, row, features)
        total = 0.0
        for k in range(count):
            g, tau = clusters[starts[row] + k], responsibilities[starts[row] + k]
            for m in range(k + 1):
                h, weight = clusters[starts[row] + m], tau * responsibilities[starts[row] + m]
                if weight > 1e-6:
                    form = 0.0
                    for a in range(size):
                        for b in range(size):
                            form += features[k, a] * blocks[g, h, a, b] * features[m, b]
                    total += weight * form * (0.5 if m == k else 1.0)
        out[row] = total


@kernel
def _shared_pairs(members: Memberships, pairs: Ints, weights: Floats) -> None:
    """List (row, entry, entry) and τ_g τ_h for each two components that share a row."""
    starts, at = members.starts, 0
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            for m in range(starts[row], k):
                pairs[at, 0], pairs[at, 1], pairs[at, 2] = row, k, m
                weights[at] = members.responsibilities[k] * members.responsibilities[m]
                at += 1


@kernel
def _fill_factor(
    values: Floats, components: Components, members: Memberships, pairs: Ints, out: Floats
) -> None:
    """U as (G, q, pairs): V = Σ τ_g τ_h (φ_g - φ_h)(φ_g - φ_h)' over the pairs."""
    _, _, _, starts, clusters, responsibilities = members
    frames, features = whiteners(components), np.empty(out.shape[:2])
    for column in range(len(pairs)):
        row, k, m = pairs[column, 0], pairs[column, 1], pairs[column, 2]
        _row_features(values, components, frames, members, row, features)
        root = np.sqrt(responsibilities[k] * responsibilities[m])
        for a in range(out.shape[1]):
            out[clusters[k], a, column] = root * features[k - starts[row], a]
            out[clusters[m], a, column] = -root * features[m - starts[row], a]


@kernel
def _factored_forms(
    values: Floats,
    components: Components,
    members: Memberships,
    factor: Floats,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """½ |Y's|² for Y as (G, q, columns)."""
    _, _, _, starts, clusters, responsibilities = members
    frames, features = whiteners(components), np.empty(factor.shape[:2])
    image = np.zeros(factor.shape[2])
    for row in range(first, last):
        for k in range(_row_features(values, components, frames, members, row, features)):
            g, tau = clusters[starts[row] + k], responsibilities[starts[row] + k]
            for a in range(factor.shape[1]):
                score = tau * features[k, a]
                for column in range(len(image)):
                    image[column] += score * factor[g, a, column]
        total = 0.0
        for column in range(len(image)):
            total += image[column] ** 2
            image[column] = 0.0
        out[row] = total / 2


def _inverse_root(missing: Floats) -> Floats:
    """R with R R' = (I - V)⁻¹.

    Where I - V is not positive definite its eigenvalues are raised to a small number. The rows
    that move along those directions then get large terms, which marks them for a refit.
    """
    observed = np.eye(len(missing)) - missing
    cholesky, failed = lapack.dpotrf(observed.T)
    if not failed:
        return lapack.dtrtri(cholesky, overwrite_c=True)[0]
    values, vectors = np.linalg.eigh(observed)
    return vectors / np.sqrt(np.maximum(values, _LEAST_INFORMATION))


def _dense_excess(
    values: Floats,
    components: Components,
    members: Memberships,
    tangent: Tangent | None,
    size: int,
    stride: int,
    n_jobs: int | None,
) -> Floats:
    """I_obs⁻¹ - I_com⁻¹ as (G, G, q, q) blocks."""
    n, n_clusters = len(members.slots), len(components.sizes)
    order, shape = n_clusters * size, (n_clusters, n_clusters, size * size)

    def missing_part(first: int) -> Floats:
        part = np.zeros(shape)
        _add_missing_information(values, components, members, first, min(first + stride, n), part)
        return part

    blocks = reduce(np.add, map_threads(missing_part, range(0, n, stride), n_jobs))
    lower = blocks.reshape(n_clusters, n_clusters, size, size).swapaxes(1, 2).reshape(order, order)
    missing = np.where(np.tri(order, dtype=bool), lower, lower.T)
    root = _inverse_root(tangent.project(tangent.project(missing).T) if tangent else missing)
    excess = root @ root.T
    excess[np.diag_indices_from(excess)] -= 1
    if tangent:
        excess = tangent.lift(tangent.lift(excess).T)
    return np.ascontiguousarray(excess.reshape(n_clusters, size, n_clusters, size).swapaxes(1, 2))


def _factored_excess(
    values: Floats,
    components: Components,
    members: Memberships,
    tangent: Tangent | None,
    size: int,
    n_pairs: int,
) -> Floats:
    """Y as (G, q, columns), with Y Y' = I_obs⁻¹ - I_com⁻¹, from the most ambiguous rows."""
    n_clusters = len(components.sizes)
    pairs, weights = np.empty((n_pairs, 3), np.int64), np.empty(n_pairs)
    _shared_pairs(members, pairs, weights)
    most = min(MAX_ORDER, int(_MAX_ENTRIES / (n_clusters * size)))
    pairs = pairs[np.argsort(-weights, kind="stable")[:most]]
    by_cluster = np.zeros((n_clusters, size, len(pairs)))
    _fill_factor(values, components, members, pairs, by_cluster)
    factor = by_cluster.reshape(n_clusters * size, -1)
    if tangent:
        factor = tangent.project(factor)
    # Woodbury: (I - U U')⁻¹ - I = U (I - U'U)⁻¹ U'
    factor = factor @ _inverse_root(factor.T @ factor)
    return np.ascontiguousarray(tangent.lift(factor) if tangent else factor).reshape(by_cluster.shape)


def overlap_terms(
    values: Floats,
    model: Model,
    components: Components,
    moments: Moments,
    members: Memberships,
    n_jobs: int | None,
) -> Floats | None:
    """The term for every kept row, or None where the model is too large to work it out."""
    n, (n_clusters, p) = len(members.slots), components.means.shape
    counts = np.diff(members.starts)
    n_pairs = int(counts @ (counts - 1)) // 2
    if n_pairs == 0:
        return np.zeros(n)
    size = n_features(model, p)
    order = n_clusters * size
    unconstrained = model.name == "VVV"
    if order * (1 if unconstrained else size) > _MAX_ENTRIES:
        return None
    tangent = None if unconstrained else tangent_basis(model, components, moments)

    dense = order <= min(n_pairs, MAX_ORDER)
    row_work = size * (size * (1 + 2 * n_pairs / n) if dense else min(n_pairs, MAX_ORDER))
    stride = max(1, min(2**15, int(CALL_WORK / row_work)))
    if dense:
        matrix = _dense_excess(values, components, members, tangent, size, stride, n_jobs)
    else:
        matrix = _factored_excess(values, components, members, tangent, size, n_pairs)
    forms, out = _dense_forms if dense else _factored_forms, np.empty(n)

    def fill(first: int) -> None:
        forms(values, components, members, matrix, first, min(first + stride, n), out)

    list(map_threads(fill, range(0, n, stride), n_jobs))
    return np.maximum(out, 0)
