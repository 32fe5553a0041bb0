"""Components from a hard partition of the rows."""

import numpy as np

from oclust_stats._compile import kernel
from oclust_stats._em._components import Components, Moments, empty_moments
from oclust_stats._em._iteration import Collapsed
from oclust_stats._em._models import Model
from oclust_stats._em._mstep import diagonalise, maximise
from oclust_stats._em._rows import Rows
from oclust_stats._em._structure import EQUAL
from oclust_stats._typing import Floats, Ints


@kernel
def _add_labelled(values: Floats, labels: Ints, moments: Moments) -> None:
    n, p = values.shape
    sizes, means, scatters = moments.sizes, moments.means, moments.scatters
    centred = np.empty(p)
    for i in range(n):
        g = labels[i]
        if g >= 0:  # Welford's update
            sizes[g] += 1
            for a in range(p):
                centred[a] = values[i, a] - means[g, a]
                means[g, a] += centred[a] / sizes[g]
            share = 1 - 1 / sizes[g]
            for a in range(p):
                for b in range(p):
                    scatters[g, a, b] += share * (centred[a] * centred[b])


def labelled_moments(values: Floats, labels: Ints, n_clusters: int) -> Moments:
    """The moments of a hard partition; rows with a negative label are left out."""
    moments = empty_moments(n_clusters, values.shape[1])
    _add_labelled(values, labels, moments)
    return moments


def _components_for(model: Model, moments: Moments, variance_floor: Floats) -> Components:
    """One M-step with no earlier solution to start from. Raises ``Collapsed``."""
    n_clusters, p = moments.means.shape
    axes = np.eye(p)
    pooled = moments.scatters.sum(axis=0, keepdims=True)
    if model.structure.orientation == EQUAL:
        diagonalise(pooled, 0, axes, 1e-13)
    components = Components(
        np.empty(n_clusters),
        np.empty((n_clusters, p)),
        np.tile(axes, (n_clusters, 1, 1)),
        np.ones((n_clusters, p)),
        np.zeros(2),
    )
    if maximise(model.structure, moments, variance_floor, components, 1e-6) >= 0:
        raise Collapsed
    return components


def components_from_labels(rows: Rows, model: Model, labels: Ints, n_clusters: int) -> Components:
    """The M-step for one label a row. Raises ``Collapsed``."""
    labels = np.where(rows.kept, labels, -1)
    moments = labelled_moments(rows.values, labels, n_clusters)
    return _components_for(model, moments, rows.variance_floor)
