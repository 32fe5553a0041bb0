"""The rows, coloured by cluster, with the fitted ellipses and the outliers."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from oclust_stats._escaping import printable
from oclust_stats._inputs import DROPPED, OUTLIER, check_integer, check_probability, counted
from oclust_stats._typing import Floats, Ints
from oclust_stats.plot._projection import (
    View,
    column_view,
    discriminant_view,
    limits,
    read_columns,
)
from oclust_stats.plot._style import LITERAL, PALETTE, axes_or_new, caption, check_result, ink
from oclust_stats.trimming import OclustResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 20_000
_MOST_OUTLIERS = 2_000
_MOST_NUMBERED = 100
_MARKERS = "osDpdh"


def clusters(
    result: OclustResult,
    *,
    columns: Any = None,
    level: float = 0.95,
    n_labels: int = 5,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the rows by cluster, with each cluster's ellipse and a cross for each outlier.

    A row so far out that it would squash the picture is a triangle at the edge. A large table is
    thinned to about 20,000 kept rows and 2,000 outliers, and small clusters stay whole. A note
    under the title counts both.

    Parameters
    ----------
    result : OclustResult
    columns : str, int or a pair of them, optional
        One or two columns to draw, by name or by position. One column gives each cluster a lane.
        By default a table of more than two columns is drawn in discriminant coordinates, which
        part the clusters best. With fewer than three clusters, the rest are the directions in
        which the outliers stray. Each axis names the columns that weigh most in it. In any view
        of a wider table, an outlier can lie inside an ellipse.
    level : float, default 0.95
        The share of a fitted cluster that its ellipse holds in this view.
    n_labels : int, default 5
        How many outliers get their index label, in order of removal.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> result = ocs.oclust(ocs.datasets.blue_crabs(-5).data, 2, max_outliers=10)
    >>> ocs.plot.clusters(result, columns=["CL", "RW"]).get_xlabel()
    'CL'
    """
    check_result(result)
    mixture, data, outliers = result.mixture, result.data, result.outliers
    chosen = read_columns(columns, mixture.columns)
    level = check_probability("level", level)
    n_labels = check_integer("n_labels", n_labels, minimum=0)
    ax = axes_or_new(ax)
    if chosen is None:
        view = discriminant_view(data.to_numpy(), mixture, outliers)
    else:
        view = column_view(data.to_numpy(), mixture, chosen)

    rng = np.random.default_rng(0)
    rows = _thin(result.labels, outliers[:n_labels], rng)
    low, high = limits(view.points[rows], result.labels[rows])
    outlines = _outlines(view, level)
    # An outline widens the picture only a little: a kept far row can make it vast.
    reach = np.where(high > low, (high - low) / 4, np.inf)
    low = np.clip(outlines.min(axis=(0, 1)), low - reach, low)
    high = np.clip(outlines.max(axis=(0, 1)), high, high + reach)
    low, high = low - 0.05 * (high - low), high + 0.05 * (high - low)
    beyond = np.flatnonzero(((view.points < low) | (view.points > high)).any(axis=1))
    rows, n_off = np.union1d(rows, beyond[:_MOST_OUTLIERS]), len(beyond)
    points, labels = view.points[rows], result.labels[rows]
    centres, names = view.means, view.names
    if len(names) == 1:
        points = np.c_[points, labels + rng.uniform(-0.3, 0.3, len(labels))]
        lanes = np.arange(len(centres))[:, None]
        centres = np.c_[centres, lanes]
        outlines = np.dstack(
            [outlines[:, [0, 1, 1, 0, 0], 0], lanes + 0.4 * np.r_[-1, -1, 1, 1, -1]]
        )
        low, high = np.r_[low, -1.6 if len(outliers) else -0.6], np.r_[high, len(lanes) - 0.4]
        _name_lanes(ax, len(lanes), len(outliers) > 0)
        names = [*names, "Cluster"]

    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    shades = _shades((centres - low) / (high - low))
    off = ((points < low) | (points > high)).any(axis=1)
    _draw_rows(ax, points[~off], labels[~off], shades)
    _draw_outlines(ax, outlines, shades)
    if len(view.names) == 2 and 1 < len(centres) <= _MOST_NUMBERED:
        _number(ax, centres)
    _draw_at_edge(ax, points[off], labels[off], shades, low, high)
    worst = outliers[:n_labels]
    spots = np.clip(points[np.searchsorted(rows, worst)], low, high)
    _label(ax, spots, (spots - low) / (high - low), data.index[worst])

    n_complete = int((result.labels != DROPPED).sum())
    notes = [f"{level * 100:g}% {'ellipses' if len(view.names) == 2 else 'intervals'}"]
    notes += [f"{n_off:,} off the scale, at the edge"] * (n_off > 0)
    notes += [f"{len(rows):,} of {n_complete:,} rows drawn"] * (len(rows) < n_complete)
    title = f"{counted(len(centres), 'cluster')} and {counted(len(outliers), 'outlier')}"
    caption(ax, title + " (×)" * (len(outliers) > 0), names[0], names[1], room=1)
    ax.annotate(
        "; ".join(notes), (0.5, 1), (0, 7), xycoords="axes fraction", textcoords="offset points",
        ha="center", va="bottom", fontsize="small", alpha=0.75, gid="note", **LITERAL,
    )  # fmt: skip
    return ax


def _thin(labels: Ints, wanted: Ints, rng: np.random.Generator) -> Ints:
    """The sorted positions of the rows to draw."""
    sizes = np.bincount(labels - DROPPED)[labels - DROPPED]
    share = np.maximum(_MOST_POINTS / (labels >= 0).sum(), 100 / sizes)
    share = np.where(labels == OUTLIER, _MOST_OUTLIERS / sizes, share)
    drawn = (rng.random(len(labels)) < share) & (labels != DROPPED)
    drawn[wanted] = True
    return np.flatnonzero(drawn)


def _outlines(view: View, level: float) -> Floats:
    """Points on each cluster's ellipse, or the two ends of its interval."""
    k = view.means.shape[1]
    angles = np.linspace(0, 2 * np.pi, 97)
    sphere = np.c_[np.cos(angles), np.sin(angles)] if k == 2 else np.array([[-1.0], [1.0]])
    # The correlations keep their precision where the two units are far apart.
    scales = np.sqrt(np.einsum("gii->gi", view.covariances))[:, None, :]
    spectra, axes = np.linalg.eigh(view.covariances / scales / scales.transpose(0, 2, 1))
    radii = np.sqrt(chdtri(k, 1 - level) * np.maximum(spectra, 0))[:, None, :]
    return view.means[:, None, :] + (sphere * radii) @ axes.transpose(0, 2, 1) * scales


def _shades(centres: Floats) -> Ints:
    """Each cluster's place in the palette. Once it is used up, a colour returns far from itself."""
    shades = np.arange(len(centres))
    for g in range(len(PALETTE), len(centres)):
        gaps = np.linalg.norm(centres[:g] - centres[g], axis=1)
        shades[g] = np.argmax([gaps[shades[:g] == shade].min() for shade in range(len(PALETTE))])
    return shades


def _draw_rows(ax: "Axes", points: Floats, labels: Ints, shades: Ints) -> None:
    size = float(np.clip(12_000 / len(points), 2.5, 20))
    by_row = np.where(labels == OUTLIER, -1, shades[labels])
    for shade in np.unique(shades):
        x, y = points[by_row == shade].T
        marker = _MARKERS[shade] if size > 8 else "o"  # tiny shapes differ only in weight
        ax.scatter(
            x, y, s=size, color=PALETTE[shade], marker=marker,
            alpha=0.7, lw=0, rasterized=len(points) > 5000, gid="kept",
        )  # fmt: skip
    if len(crosses := points[labels == OUTLIER]):
        size = float(np.clip(3000 / len(crosses), 7, 32))
        x, y = crosses.T
        ax.scatter(x, y, size, color=ink(), marker="x", lw=size**0.5 / 5, zorder=3, gid="outliers")


def _draw_outlines(ax: "Axes", outlines: Floats, shades: Ints) -> None:
    from matplotlib.collections import LineCollection

    colours = [PALETTE[shade] for shade in shades]
    width = 1.4 if len(shades) <= 12 else 0.9
    lines = LineCollection(list(outlines), colors=colours, linewidths=width, gid="outlines")
    lines.set_path_effects(_halo(ax, width + 1))  # or a dense cluster would hide its own outline
    ax.add_collection(lines, autolim=False)


def _draw_at_edge(
    ax: "Axes", points: Floats, labels: Ints, shades: Ints, low: Floats, high: Floats
) -> None:
    """Draw each point on the frame, as a triangle that points to where it lies."""
    sides = (np.c_[low - points, points - high] / np.tile(high - low, 2)).argmax(axis=1)
    for side in np.unique(sides):
        colours = [ink() if g == OUTLIER else PALETTE[shades[g]] for g in labels[sides == side]]
        x, y = np.clip(points[sides == side], low, high).T
        ax.scatter(
            x, y, s=45, color=colours, marker="<v>^"[side],
            lw=0, clip_on=False, zorder=3, gid="off_scale",
        )  # fmt: skip


def _name_lanes(ax: "Axes", n_clusters: int, with_outliers: bool) -> None:
    lanes = [OUTLIER] * with_outliers + list(range(0, n_clusters, -(-n_clusters // 15)))
    if n_clusters > 15 and with_outliers:
        lanes.remove(0)
    ax.set_yticks(lanes, ["outliers" if lane == OUTLIER else str(lane) for lane in lanes])
    ax.grid(axis="y", alpha=0.3)
    ax.set_axisbelow(True)


def _halo(ax: "Axes", width: float = 2.2) -> list[Any]:
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=width, foreground=ax.get_facecolor())]


def _number(ax: "Axes", centres: Floats) -> None:
    size = "medium" if len(centres) <= 12 else "x-small"
    for g, (x, y) in enumerate(centres):
        ax.text(
            x, y, str(g), ha="center", va="center", fontsize=size, fontweight="bold",
            path_effects=_halo(ax), clip_on=True, in_layout=False, zorder=4, **LITERAL,
        )  # fmt: skip


def _label(ax: "Axes", spots: Floats, fractions: Floats, index: pd.Index) -> None:
    """Write each label on the inner side of its spot, moved on until it is clear of the others."""
    frame = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    taken: list[tuple[Floats, Floats]] = []
    for spot, fraction, name in zip(spots, fractions, index.tolist(), strict=True):
        text = printable(", ".join(map(str, name)) if isinstance(name, tuple) else str(name), 20)
        inward, half = np.where(fraction > 0.7, -1, 1), np.array([2.8 * len(text) + 1, 5.5])
        offset = inward * np.array([4.0, 7.0])
        while True:
            middle = fraction * frame + offset + [inward[0] * half[0], 0]
            if not any((np.abs(middle - other) < half + size).all() for other, size in taken):
                break
            offset[1] += 3 * inward[1]
        taken.append((middle, half))
        ax.annotate(
            text, tuple(spot), tuple(offset), textcoords="offset points", fontsize="small",
            ha="left" if inward[0] > 0 else "right", va="center", path_effects=_halo(ax),
            annotation_clip=False, in_layout=False, zorder=5, gid="label", **LITERAL,
        )  # fmt: skip
