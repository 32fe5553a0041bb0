"""Every two columns against each other."""

from typing import TYPE_CHECKING, Any

import numpy as np

from oclust_stats._escaping import printable
from oclust_stats._inputs import check_probability
from oclust_stats.errors import InputError
from oclust_stats.plot._clusters import headline
from oclust_stats.plot._fonts import Lettering
from oclust_stats.plot._histogram import draw_histogram
from oclust_stats.plot._projection import read_positions, telling_columns, view_of
from oclust_stats.plot._scene import MARKERS, Scene, draw_outlines, draw_rows
from oclust_stats.plot._style import LITERAL, PALETTE, figure_or_new, joined, legend
from oclust_stats.trimming import OclustResult, check_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEFAULT_COLUMNS, _MOST_COLUMNS = 5, 12
_MOST_POINTS = 5000


def pairs(
    result: OclustResult, *, columns: Any = None, level: float = 0.95, fig: "Figure | None" = None
) -> "Figure":
    """Plot the clusters in every pair of columns, with each column's histogram on the diagonal.

    The panels are those of :func:`clusters` and :func:`histogram`. A large table is thinned to
    about 5,000 kept rows and 500 outliers, and the histograms still count every row.

    Parameters
    ----------
    result : OclustResult
    columns : sequence of str or int, optional
        Up to 12 columns, by name or by position. The default is all of them, or of a wider table
        the five in which the clusters differ most and the outliers stray most.
    level : float, default 0.95
        The share of a fitted cluster that its ellipse holds in each panel.
    fig : matplotlib.figure.Figure, optional
        An empty figure to draw in. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> result = ocs.oclust(ocs.datasets.blue_crabs(-5).data, 2, max_outliers=10)
    >>> len(ocs.plot.pairs(result).axes)
    3
    """
    check_result(result)
    names, level = result.mixture.columns, check_probability("level", level)
    if columns is None:
        chosen = sorted(telling_columns(result, _DEFAULT_COLUMNS))
    else:
        chosen = read_positions(columns, names)
    k = len(chosen)
    if not 1 <= k <= _MOST_COLUMNS or len(set(chosen)) < k:
        raise InputError(
            f"columns must give 1 to {_MOST_COLUMNS} different columns, by name or position, but "
            f"gives {k}, of which {len(set(chosen))} differ. Leave it out for the most telling."
        )
    fig = figure_or_new(fig, (max(1.9 * k, 6), max(1.9 * k, 6)))
    scene = Scene.of(view_of(result, chosen), level, result.outliers[:5], _MOST_POINTS)
    inches = fig.get_figwidth() / k
    titles = [printable(ruler.name, max(int(14 * inches), 8)) for ruler in scene.view.rulers]
    letters, zoom, grid = Lettering(titles), min(inches / 4, 1), fig.add_gridspec(k, k)
    for i, j in np.transpose(np.tril_indices(k)).tolist():
        ax = fig.add_subplot(grid[i, j])
        if i == j:
            draw_histogram(ax, scene.take([j]), result, chosen[j], zoom)
            ax.set_yticks([])
        else:
            panel = scene.take([j, i])
            panel.lay(ax)
            draw_rows(ax, panel, zoom=zoom)
            draw_outlines(ax, panel, panel.outlines(), zoom)
        _trim(ax, left=j == 0, bottom=i == k - 1, has_y=i != j)
        if i == k - 1:
            ax.set_xlabel(letters(titles[j]), fontsize="small", **letters.style)
        if j == 0 and i > 0:
            ax.set_ylabel(letters(titles[i]), fontsize="small", **letters.style)

    notes = [f"{k} of {len(names):,} columns"] * (k < len(names))
    notes += [scene.outline_note()] * (k > 1) + scene.row_notes()
    fig.suptitle(headline(result), **LITERAL)
    lines = joined(notes, int(15 * fig.get_figwidth()))
    fig.supxlabel("\n".join(lines), fontsize="small", alpha=0.75, gid="note", **LITERAL)
    _name_clusters(fig.axes[0], k, result.n_clusters)
    return fig


def _trim(ax: "Axes", *, left: bool, bottom: bool, has_y: bool) -> None:
    """Leave numbers only on the outer axes, and few of them."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    ax.spines[["top", "right"] + ["left"] * (not has_y)].set_visible(False)
    ax.tick_params(labelsize="x-small", labelleft=left, labelbottom=bottom)
    for axis, shown in [(ax.xaxis, bottom), (ax.yaxis, left)][: 1 + has_y]:
        low, high = axis.get_view_interval()
        if axis.get_scale() == "linear":
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        else:
            axis.set_major_locator(
                LogLocator(subs=(1, 3) if high < 200 * low else (1,), numticks=5)
            )
        axis.set_ticks([], minor=True)
        axis.get_offset_text().set(visible=shown, fontsize="x-small")


def _name_clusters(first: "Axes", k: int, n_clusters: int) -> None:
    """A legend in the empty corner, while each cluster has a colour of its own."""
    from matplotlib.lines import Line2D

    if 1 < n_clusters <= len(PALETTE):
        keys = [
            Line2D([], [], color=PALETTE[g], marker=MARKERS[g], ms=5, label=f"Cluster {g}")
            for g in range(n_clusters)
        ]
        corner = {"loc": "upper left", "bbox_to_anchor": (1.1, 1)} if k > 1 else {}
        legend(first, handles=keys, **corner).set_in_layout(False)
