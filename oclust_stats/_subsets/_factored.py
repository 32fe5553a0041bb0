"""The overlap term from V = U U', where the parameters outnumber the ambiguous rows.

U has a column √(τ_g τ_h) (φ_g - φ_h) for each pair of clusters that share a row. By Woodbury's
identity the term is ½ c'(I - U'U)⁻¹c for c = U's, which needs only inner products of features.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

from oclust_stats._compile import lean_kernel
from oclust_stats._em import Memberships
from oclust_stats._parallel import map_threads
from oclust_stats._subsets._pairs import Pairs
from oclust_stats._subsets._scores import (
    BLAS_WORK,
    CHUNK_ENTRIES,
    Part,
    Scores,
    features_of,
    information_root,
    parts_of,
    row_parts,
)
from oclust_stats._subsets._tangent import Tangent
from oclust_stats._typing import Floats, Ints

# The heaviest columns, with these shares of V's trace, are solved for and are counted at all.
_SOLVED_SHARE, _COUNTED_SHARE = 0.995, 0.9997
_FEW_COLUMNS = 100


@lean_kernel
def _add_products(scores: Scores, left: Part, right: Part, inner: Floats, out: Floats) -> None:
    """N φ'φ = 1 + u'v + ½((u'v)² - u'u - v'v + p), which takes p multiplications and not p²."""
    p, half = left.residuals.shape[1], np.float32(0.5)
    for i in range(len(inner)):
        weight, stretch, line = left.weights[i], left.stretches[i], out[left.owners[i]]
        volume = (scores.for_volume**2 - 1) * (left.distances[i] / p - 1)
        rest = np.float32(2 * scores.for_weight**2 + p - left.distances[i] - volume * p)
        slope = np.float32(volume - 1)
        for j in range(inner.shape[1]):
            t = inner[i, j]
            square = t * t + rest + slope * right.distances[j]
            inner[i, j] = (
                weight * right.weights[j] * (stretch * right.stretches[j] * t + half * square)
            )
        for j in range(inner.shape[1]):
            line[np.uint64(right.owners[j])] += inner[i, j]


def _multiplier(
    scores: Scores, columns: dict[int, Part], shape: tuple[int, int, int], tangent: Tangent | None
) -> Callable[[dict[int, Part], int], Floats]:
    """A function from some vectors and their number to their products with B B'U."""
    (_, size, n_columns), p = shape, scores.means.shape[1]
    images: np.ndarray | None = None
    if tangent or size < (p + 1) * (p + 2) // 2:
        images = np.zeros(shape, np.float32)
        for g, part in columns.items():
            images[g][:, part.owners] = features_of(scores, part, size)
        if tangent:
            images = tangent.lift(tangent.project(images.reshape(-1, n_columns))).reshape(shape)

    def multiply(parts: dict[int, Part], count: int) -> Floats:
        out: np.ndarray = np.zeros((count, n_columns), np.float32)
        for g, part in parts.items():
            if images is not None:
                out[part.owners] += features_of(scores, part, size).T @ images[g]
            elif g in columns:
                _add_products(
                    scores, part, columns[g], part.residuals @ columns[g].residuals.T, out
                )
        return out

    return multiply


def heaviest_pairs(
    scores: Scores, members: Memberships, pairs: Pairs, most: int
) -> tuple[Ints, int]:
    """Of the pairs between clusters, those that give U its columns, and how many are solved for."""
    distances = members.distances * scores.stretches**2
    lengths = (1 + distances**2 / 2) / scores.sizes[scores.clusters]
    both = lengths[pairs.firsts] + lengths[pairs.seconds]
    traces = -pairs.weights * both
    order = np.argsort(-traces, kind="stable")
    wanted = traces.sum() * np.array([_SOLVED_SHARE, _COUNTED_SHARE])
    ends = np.searchsorted(traces[order].cumsum(), wanted)
    solved, counted = np.maximum(ends + 1, _FEW_COLUMNS).tolist()
    return order[: min(counted, 2 * most)], min(solved, most, len(order))


def factored_terms(
    scores: Scores,
    members: Memberships,
    pairs: Pairs,
    chosen: Ints,
    n_solved: int,
    size: int,
    tangent: Tangent | None,
    n_jobs: int | None,
) -> Floats:
    n, roots = len(members.rows), np.sqrt(-pairs.weights[chosen])

    def first_columns(count: int) -> dict[int, Part]:
        some, owners = chosen[:count], np.tile(np.arange(count), 2)
        entries = np.r_[pairs.firsts[some], pairs.seconds[some]]
        weights = np.r_[roots[:count], -roots[:count]]
        return parts_of(scores, pairs.rows[some][owners], entries, owners, weights)

    shape = len(scores.sizes), size, len(chosen)
    multiply = _multiplier(scores, first_columns(len(chosen)), shape, tangent)
    root = information_root(multiply(first_columns(n_solved), n_solved)[:, :n_solved])
    stride = int(min(CHUNK_ENTRIES / max(size, len(chosen)), BLAS_WORK / size / len(chosen))) + 1

    def terms_from(first: int) -> Floats:
        last = min(first + stride, n)
        products = multiply(row_parts(scores, members, first, last), last - first)
        solved = blas.strmm(1.0, root, products[:, :n_solved].T, lower=True).T
        light = products[:, n_solved:]
        return (np.vecdot(solved, solved) + np.vecdot(light, light)) / 2

    return np.concatenate(list(map_threads(terms_from, range(0, n, stride), n_jobs)), dtype=float)
