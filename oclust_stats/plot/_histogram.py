"""One column's histogram under the fitted density."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import stdtr

from oclust_stats._inputs import OUTLIER, counted
from oclust_stats._typing import Floats
from oclust_stats.errors import InputError
from oclust_stats.plot._fonts import Lettering
from oclust_stats.plot._projection import read_positions, telling_columns, view_of
from oclust_stats.plot._scene import Scene, draw_ticks
from oclust_stats.plot._style import (
    GREY,
    PALETTE,
    axes_or_new,
    caption_with_notes,
    ink,
    legend,
)
from oclust_stats.trimming import OclustResult, check_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS = 80
_N_DRAWS = 200_000


def histogram(result: OclustResult, column: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot a histogram of one column's kept rows, under the density that was fitted to them.

    Each cluster's share of the density has its colour, and the outliers are crosses on the axis.
    The column is in its own units. On a log axis the density is for each tenfold step, so that
    areas are still shares. Cells that are missing for a reason can leave the bars off the curve,
    which also describes those cells.

    Parameters
    ----------
    result : OclustResult
    column : str or int, optional
        The column's name or position. The default is the one in which the clusters differ most,
        or with one cluster the one in which most outliers stray.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> result = ocs.oclust(ocs.datasets.blue_crabs(-5).data, 2, max_outliers=10)
    >>> ocs.plot.histogram(result, "RW").get_xlabel()
    'RW'
    """
    check_result(result)
    names = result.mixture.columns
    chosen = telling_columns(result, 1) if column is None else read_positions(column, names)
    if len(chosen) != 1:
        raise InputError(
            f"column must be one name or position, not {[names[j] for j in chosen]}. "
            "plot.pairs has a histogram for each of several."
        )
    ax = axes_or_new(ax)
    scene = Scene.of(view_of(result, chosen), 0.95, result.outliers[:0])
    draw_histogram(ax, scene, result, chosen[0])
    ax.set_ylabel("Density" + ", for each tenfold step" * scene.view.rulers[0].log)
    scene.name_axes(ax, Lettering([scene.view.rulers[0].name]))
    places, kept = scene.view.points, result.labels >= 0
    counts = {
        "off the scale, at the edge": int(scene.is_off(places).sum()),
        "with no value here": int(np.isnan(places[kept | (result.labels == OUTLIER)]).sum()),
    }
    notes = [f"{counted(result.n_outliers, 'outlier')} (×)"] * (result.n_outliers > 0)
    notes += [f"{count:,} {words}" for words, count in counts.items() if count]
    caption_with_notes(ax, "The kept rows and the fitted density", notes)
    legend(ax, loc="best")
    return ax


def _drawn_masses(result: OclustResult, column: int, edges: Floats) -> Floats:
    """Each cluster's probability between the edges, from rows that are drawn from the fit."""
    fit = result._fit
    drawn = fit.simulate(_N_DRAWS, np.random.default_rng(0))
    cells = edges.searchsorted(fit.data.scaling.transformed(drawn.table)[:, column])
    counts = [np.bincount(cells, w, len(edges) + 1)[1:-1] for w in fit.probabilities(drawn).T]
    return gaussian_filter1d(np.array(counts) / len(drawn), 2)


def draw_histogram(
    ax: "Axes", scene: Scene, result: OclustResult, column: int, zoom: float = 1
) -> None:
    """Draw a scene of one column."""
    view, (ruler,), weights = scene.view, scene.view.rulers, result.mixture.weights
    scene.lay(ax)
    kept = view.points[(view.labels >= 0) & ~np.isnan(view.points[:, 0]), 0]
    near, tallest = kept[~scene.is_off(kept[:, None])], 0.0
    if len(near):
        edges = _bin_edges(near, scene, weights)
        heights = np.histogram(near, edges)[0] / (len(kept) * np.diff(edges))
        ax.stairs(
            heights, ruler.units(edges), fill=True, color=GREY, alpha=0.3, gid="histogram",
            label=counted(len(kept), "kept row"),
        )  # fmt: skip
        tallest = heights.max()

    # Differences of the cdf carry the power's Jacobian, and cannot step over a narrow cluster.
    grid = np.linspace(scene.low[0], scene.high[0], 601)
    scores = (ruler.to_fitted(grid) - view.means) / view.spreads
    below = stdtr(min(view.degrees, 1e9), scores)
    parts = weights[:, None] * np.diff(below) / np.diff(grid)
    parts[np.isinf(scores[:, :-1])] = 0  # what a power's model puts below zero is at no value
    if not view.is_elliptical:
        parts = _drawn_masses(result, column, ruler.to_fitted(grid)) / np.diff(grid)
    x, total = ruler.units((grid[1:] + grid[:-1]) / 2), parts.sum(axis=0)
    ax.plot(
        x, total, color=ink(), lw=1.3 * zoom**0.5, label="Fitted density", gid="pdf", zorder=2.5
    )
    for g, part in enumerate(parts if len(parts) > 1 else []):
        colour, label = PALETTE[scene.shades[g]], f"Cluster {g}" * (len(parts) <= len(PALETTE))
        ax.fill_between(x, part, color=colour, alpha=0.2, lw=0)
        ax.plot(x, part, color=colour, lw=zoom**0.5, label=label, gid="cluster_pdf")
    ax.set_ylim(0, 1.12 * max(tallest, min(total.max(), 2.5 * tallest or np.inf)))
    rows = scene.rows
    marked = (view.labels[rows] == OUTLIER) | scene.is_off(view.points[rows])
    draw_ticks(ax, scene, rows[marked & ~np.isnan(view.points[rows, 0])], 0, zoom)


def _bin_edges(places: Floats, scene: Scene, weights: Floats) -> Floats:
    """Scott's width within a cluster, in whole steps where the column was recorded in steps."""
    view, low, high = scene.view, places.min(), places.max()
    ends = view.from_fitted(view.means + view.spreads * np.c_[[-1, 1]][..., None])[..., 0]
    spread = weights @ np.diff(np.clip(ends, scene.low, scene.high), axis=0)[0] / 2
    span = high - low or (scene.high - scene.low)[0] / 2
    width = np.clip(3 * spread / len(places) ** (1 / 3), span / _MOST_BINS, span / 5)
    gaps = np.diff(np.unique(places))
    step = gaps.min(initial=span)
    if np.allclose(gaps / step, np.round(gaps / step), rtol=0, atol=1e-3):
        # Bins that held two steps and three by turns would look like a comb.
        width, low = step * max(np.round(width / step), 1), low - step / 2
    return low + width * np.arange(int((high - low) / width) + 2)
