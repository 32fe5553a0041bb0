"""The kept rows' y against the distribution that it follows if they are clean."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betaincinv

from oclust_stats._typing import Floats, Ints
from oclust_stats.plot._style import (
    BLUE,
    GREY,
    SKY,
    axes_or_new,
    caption,
    ink,
    legend,
)
from oclust_stats.trimming import OclustResult, check_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Y = "y, the gain in log-likelihood without the row"
_MATCHED_Y = "y, from the row's tail probability"
_MOST_RANKS = 1000


def density(result: OclustResult, *, ax: "Axes | None" = None) -> "Axes":
    """Plot a histogram of the kept rows' y under the density of its reference.

    Values of y that lie far beyond the reference are counted in the legend.

    Parameters
    ----------
    result : OclustResult
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> result = ocs.oclust(ocs.datasets.blue_crabs(-5).data, 2, max_outliers=10)
    >>> ocs.plot.density(result.select(3)).get_ylabel()
    'Density'
    """
    check_result(result)
    ax, y, reference = axes_or_new(ax), result.differences, result.reference
    low, high, fence = _reach(result)
    near = y[y <= fence]
    edges = np.histogram_bin_edges(near, int(np.clip(2 * len(y) ** (1 / 3) + 4, 5, 80)))
    heights = np.histogram(near, edges)[0] / (len(y) * np.diff(edges))
    label = f"{len(y):,} kept rows"
    if len(near) < len(y):
        label += f" ({len(y) - len(near):,} off the scale, up to {y.max():.3g})"
    ax.stairs(heights, edges, fill=True, color=SKY, alpha=0.7, label=label, gid="histogram")

    # Means over narrow cells stay finite where the density has poles, as it has for one column.
    low, high = min(low, edges[0]), max(high, edges[-1])
    grid = np.linspace(low - 0.02 * (high - low), high, 401)
    curve = np.diff(reference.cdf(grid)) / np.diff(grid)
    ax.plot((grid[1:] + grid[:-1]) / 2, curve, color=ink(), lw=1.3, label=_name(result), gid="pdf")
    ax.set_ylim(0, 1.2 * max(heights.max(), min(curve.max(), 2 * heights.max())))
    caption(
        ax, "Distribution of y", _MATCHED_Y if result._path.model.matches_tails else _Y, "Density"
    )
    legend(ax, loc="upper right")
    return ax


def qq(result: OclustResult, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the kept rows' sorted y against the quantiles of its reference.

    The band holds each order statistic of independent draws with probability 0.95. It is a guide
    and not a test: the reference was fitted to the same rows, and trimming bends the upper end
    down. Of more than 1,000 rows, both tails are drawn in full and the middle is thinned.

    Parameters
    ----------
    result : OclustResult
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> result = ocs.oclust(ocs.datasets.blue_crabs(-5).data, 2, max_outliers=10)
    >>> ocs.plot.qq(result).get_xlabel()
    'Quantile of the beta reference'
    """
    check_result(result)
    ax, reference, n = axes_or_new(ax), result.reference, len(result.differences)
    ranks = _ranks(n)
    y, expected = np.sort(result.differences)[ranks - 1], reference.ppf((ranks - 0.5) / n)
    # The kth smallest of n uniforms is Beta(k, n + 1 - k).
    lower, upper = (reference.ppf(betaincinv(ranks, n + 1 - ranks, q)) for q in (0.025, 0.975))
    ax.fill_between(expected, lower, upper, color=GREY, alpha=0.2, lw=0, label="95% pointwise band")
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=ink(), lw=1)
    far = y > _reach(result)[2]
    ax.plot(expected[~far], y[~far], "o", ms=3, color=BLUE, label=f"{n:,} kept rows", gid="qq")
    if far.any():
        ax.plot(
            expected[far], np.ones(far.sum()), "^", color=BLUE, clip_on=False, gid="off_scale",
            transform=ax.get_xaxis_transform(), label=f"Off the scale, up to {y[-1]:.3g}",
        )  # fmt: skip
    caption(ax, "Q-Q plot of y", f"Quantile of the {_name(result).lower()}", "Sorted y")
    legend(ax, loc="upper left")
    return ax


def _name(result: OclustResult) -> str:
    return result._path.model.law_name


def _reach(result: OclustResult) -> tuple[float, float, float]:
    """Where the reference expects the least and the greatest y, and the greatest y to draw."""
    y = result.differences
    ends: Floats = result.reference.ppf([0.5 / len(y), 1 - 0.5 / len(y)])
    low, high = ends.tolist()
    return low, high, max(high + 3 * (high - low), float(np.median(y)))


def _ranks(n: int) -> Ints:
    """The ranks to draw, from 1: all of them, or some that are evenly spaced in log-odds."""
    if n <= _MOST_RANKS:
        return np.arange(1, n + 1)
    lower = np.geomspace(1, n / 2, _MOST_RANKS // 2).round().astype(np.int64)
    return np.union1d(lower, n + 1 - lower)
