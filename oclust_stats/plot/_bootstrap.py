"""How sure the count, each outlier and each cluster's mean are."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from oclust_stats._escaping import printable, row_name
from oclust_stats.plot._fonts import Lettering
from oclust_stats.plot._style import BLUE, GREY, PALETTE, VERMILION, caption, figure_or_new, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Bootstrap = Any  # which has a method that calls this module

_MAX_ROWS = 25
_MAX_COLUMNS = 12


def _counts(boot: Bootstrap, ax: "Axes") -> None:
    low, high = boot.count_interval()
    least, most = min(boot.counts.min(), low), max(boot.counts.max(), high)
    width = (most - least) // 30 + 1
    ax.axvspan(low - 0.5, high + 0.5, color=GREY, alpha=0.2, lw=0, label="95% interval")
    ax.hist(
        boot.counts,
        [k - 0.5 for k in range(least, most + width + 1, width)],
        rwidth=0.8,
        color=BLUE,
    )
    ax.axvline(boot.n_outliers, color=VERMILION, label="The result")
    ax.set_xlim(least - 1.5, most + width + 0.5)
    ax.locator_params(integer=True)
    caption(ax, "The count", "Outliers", "Resamples")
    legend(ax)


def _rows(shares: pd.Series, names: list[str], letters: Lettering, ax: "Axes") -> None:
    if len(shares) <= _MAX_ROWS:
        ax.bar(range(len(shares)), shares, color=BLUE)
        names = list(map(letters, names))
        ax.set_xticks(range(len(shares)), names, rotation=90, fontsize="x-small", **letters.style)
    else:
        ax.fill_between(np.arange(len(shares)) + 1, shares, step="mid", color=BLUE, lw=0)
    ax.set_ylim(0, 1.02)
    caption(ax, "How often each row is an outlier", "Rows that ever are", "Share of resamples")


def _means(boot: Bootstrap, names: list[str], letters: Lettering, ax: "Axes") -> None:
    at, (lower, _) = boot.estimates, boot.intervals()
    shown, n_clusters = slice(_MAX_COLUMNS), len(at.weights)
    centre = at.weights @ at.means
    spread = np.sqrt(at.weights @ np.diagonal(at.covariances, axis1=1, axis2=2))
    means, reaches = (at.means - centre) / spread, (at.means - lower.means) / spread
    places = np.arange(len(boot.columns))[shown]
    for g in range(n_clusters):
        style: dict[str, Any] = {
            "fmt": "o",
            "ms": 3,
            "color": PALETTE[g % len(PALETTE)],
            "label": f"Cluster {g}",
        }
        heights = places + 0.6 * (g + 0.5) / n_clusters - 0.3
        ax.errorbar(means[g, shown], heights, xerr=reaches[g, shown], **style)
    ax.set_yticks(places, list(map(letters, names)), **letters.style)
    ax.set_ylim(len(places) - 0.5, -0.5)
    caption(ax, "Means, with 95% intervals", "From the overall mean, in cluster SDs", "")
    if 1 < n_clusters <= len(PALETTE):
        legend(ax, loc="upper left", bbox_to_anchor=(1, 1))


def bootstrap(boot: Bootstrap, *, fig: "Figure | None" = None) -> "Figure":
    """Draw the count's distribution, how often each row is an outlier, and the means' intervals.

    Parameters
    ----------
    boot : Bootstrap
        What :func:`oclust_stats.bootstrap` returned.
    fig : matplotlib.figure.Figure, optional
        An empty figure to draw in, best at 13 by 4 inches. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not hasattr(boot, "outlier_frequency"):
        raise TypeError(f"boot must be what ocs.bootstrap returns, not {type(boot).__name__}.")
    fig, shares = figure_or_new(fig, (13, 4)), boot.outlier_frequency
    shares = shares[shares > 0].sort_values(ascending=False, kind="stable")
    named = shares.index.tolist() if len(shares) <= _MAX_ROWS else []
    rows = [printable(row_name(name), 12) for name in named]
    columns = [printable(name, 18) for name in boot.columns[:_MAX_COLUMNS]]
    letters, (left, middle, right) = Lettering([*rows, *columns]), fig.subplots(1, 3)
    _counts(boot, left)
    _rows(shares, rows, letters, middle)
    _means(boot, columns, letters, right)
    return fig
