"""Making results, drawing them, and finding what was drawn."""

import io

import numpy as np
from matplotlib.figure import Figure

import oclust_stats as ocs


def blobs(n_clusters, p, size=50):
    rng = np.random.default_rng(1)
    centres = 12.0 * np.arange(n_clusters)[:, None] + 4 * rng.normal(size=(n_clusters, p))
    return np.repeat(centres, size, axis=0) + rng.normal(size=(n_clusters * size, p))


def run(X, n_clusters, **options):
    return ocs.oclust(X, n_clusters, **{"max_outliers": 6, "rule": "sequential", **options})


def draw(function, result, **options):
    """Plot on a figure of its own, and render it."""
    ax = Figure(figsize=(6, 5), dpi=40).add_subplot()
    assert function(result, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="raw")
    return ax


def parts(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def spots(ax, gid):
    return np.vstack([np.asarray(artist.get_offsets()) for artist in parts(ax, gid)])


def keys(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def in_order(points):
    return points[np.lexsort(points.T)]
