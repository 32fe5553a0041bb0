"""Which rows a picture shows, in what frame and colours, and the drawing of them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from oclust_stats._inputs import DROPPED, OUTLIER, counted
from oclust_stats._models import family_with
from oclust_stats._typing import Bools, Floats, Ints
from oclust_stats.plot._fonts import Lettering, ems
from oclust_stats.plot._projection import View
from oclust_stats.plot._rulers import PowerRuler
from oclust_stats.plot._style import LITERAL, PALETTE, halo, ink

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARKERS = "osDpdh"
_MOST_POINTS = 20_000
_MOST_NUMBERED = 100


@dataclass(frozen=True)
class Scene:
    """A view, with the rows of it to draw. ``low`` and ``high`` are the frame's places."""

    view: View
    rows: Ints
    low: Floats
    high: Floats
    shades: Ints  # each cluster's place in the palette
    level: float

    @classmethod
    def of(cls, view: View, level: float, wanted: Ints, most: int = _MOST_POINTS) -> "Scene":
        """About ``most`` kept rows and a tenth as many outliers, and all of the ``wanted`` rows."""
        rows = thinned(view.labels, wanted, most)
        radius = view.radius(level, min(len(view.rulers), 2))
        ends = view.from_fitted(view.means + radius * view.spreads * np.c_[[-1, 1]][..., None])
        low, high = _limits(view.points, view.labels, view.from_fitted(view.means))
        # An outline widens the picture only a little: a kept far row can make it vast.
        reach = np.where(high > low, (high - low) / 4, np.inf)
        ends = np.where(np.isfinite(ends), ends, low)
        low = np.clip(ends.min(axis=(0, 1)), low - reach, low)
        high = np.clip(ends.max(axis=(0, 1)), high, high + reach)
        low, high = low - 0.05 * (high - low), high + 0.05 * (high - low)
        beyond = np.flatnonzero(((view.points < low) | (view.points > high)).any(axis=1))
        shades = _shades((view.from_fitted(view.means) - low) / (high - low))
        return cls(view, np.union1d(rows, beyond[: most // 10]), low, high, shades, level)

    def take(self, axes: list[int]) -> "Scene":
        return replace(self, view=self.view.take(axes), low=self.low[axes], high=self.high[axes])

    def is_off(self, points: Floats) -> Bools:
        return np.asarray(((points < self.low) | (points > self.high)).any(axis=1))

    def colours(self, labels: Ints) -> list[Any]:
        return [ink() if g == OUTLIER else PALETTE[self.shades[g]] for g in labels]

    def outlines(self) -> Floats:
        """Places on each cluster's contour in two directions, or its interval's ends in one."""
        view, k = self.view, len(self.view.rulers)
        angles = np.linspace(0, 2 * np.pi, 193)
        sphere = np.c_[np.cos(angles), np.sin(angles)] if k == 2 else np.array([[-1.0], [1.0]])
        # The correlations keep their precision where the two units are far apart.
        spreads = view.spreads[:, None, :]
        spectra, axes = np.linalg.eigh(view.scales / spreads / spreads.transpose(0, 2, 1))
        radii = view.radius(self.level, k) * np.sqrt(np.maximum(spectra, 0))[:, None, :]
        fitted = view.means[:, None, :] + (sphere * radii) @ axes.transpose(0, 2, 1) * spreads
        places, width = view.from_fitted(fitted), self.high - self.low
        # A power can carry part of a contour to infinity.
        curved = [isinstance(ruler, PowerRuler) for ruler in view.rulers]
        return np.where(curved, np.clip(places, self.low - width, self.high + width), places)

    def outline_note(self) -> str:
        curved = any(isinstance(r, PowerRuler) for r in self.view.rulers)
        kind = "intervals" if len(self.view.rulers) == 1 else "contours" if curved else "ellipses"
        family = family_with(self.view.degrees).outline.format(degrees=self.view.degrees)
        family = family if self.view.is_elliptical else " of Gaussians with the same moments"
        return f"{self.level * 100:g}% {kind}{family}"

    def row_notes(self) -> list[str]:
        """Every way in which a row is not simply where it lies."""
        view, usable = self.view, self.view.labels != DROPPED
        gaps, n = np.isnan(view.points[usable]), int(usable.sum())
        n_unseen = int(gaps.all(axis=1).sum())
        counts = {
            "off the scale, at the edge": int(self.is_off(view.points).sum()),
            "with a gap, as ticks on an axis": int(gaps.any(axis=1).sum()) - n_unseen,
            "with no value here, not drawn": n_unseen,
            "hollow, placed by filling their gaps": int(view.filled.sum()),
        }
        notes = [f"{count:,} {words}" for words, count in counts.items() if count]
        n_drawn = int((~np.isnan(view.points[self.rows])).any(axis=1).sum())
        return notes + [f"{n_drawn:,} of {counted(n, 'row')} drawn"] * (len(self.rows) < n)

    def lay(self, ax: "Axes") -> None:
        for j, axis in enumerate([ax.xaxis, ax.yaxis][: len(self.view.rulers)]):
            self.view.rulers[j].lay(axis, self.low[j], self.high[j])

    def name_axes(self, ax: "Axes", letters: Lettering) -> None:
        """A name that is longer than its axis is set smaller."""
        lengths = np.array(ax.bbox.size) * 72 / ax.figure.dpi
        for axis, ruler, length in zip(
            [ax.xaxis, ax.yaxis], self.view.rulers, lengths, strict=False
        ):
            label = axis.set_label_text(letters(ruler.name), **letters.style)
            size = float(label.get_fontsize())
            label.set_fontsize(np.clip(length / (ems(ruler.name) + 1), 0.65 * size, size))


def _limits(points: Floats, labels: Ints, centres: Floats) -> tuple[Floats, Floats]:
    """The range of the points in each direction, without those that would squash the rest.

    The core spans the bulk of every cluster, however small or remote, and a point is left out if
    it is more than twice the core's width away from it.
    """
    kept = pd.DataFrame(points[labels >= 0])
    lower, upper = (kept.groupby(labels[labels >= 0]).quantile(q) for q in (0.25, 0.75))
    spread = 1.5 * (upper - lower)
    low, high = (lower - spread).min().to_numpy(), (upper + spread).max().to_numpy()
    # Where most values are tied, the quartiles say nothing of the width.
    width = np.where(high > low, high - low, kept.max() - kept.min())
    near = (points >= low - 2 * width) & (points <= high + 2 * width)
    seen = near.any(axis=0)
    return (
        np.where(seen, points.min(axis=0, where=near, initial=np.inf), centres[0]),
        np.where(seen, points.max(axis=0, where=near, initial=-np.inf), centres[0]),
    )


def thinned(labels: Ints, wanted: Ints, most: int) -> Ints:
    """The sorted positions of the rows to draw."""
    sizes = np.bincount(labels - DROPPED)[labels - DROPPED]
    share = np.maximum(most / (labels >= 0).sum(), 100 / sizes)
    share = np.where(labels == OUTLIER, most / 10 / sizes, share)
    drawn = (np.random.default_rng(0).random(len(labels)) < share) & (labels != DROPPED)
    drawn[wanted] = True
    return np.flatnonzero(drawn)


def _shades(centres: Floats) -> Ints:
    """Once the palette is used up, a colour returns far from itself."""
    shades = np.arange(len(centres))
    for g in range(len(PALETTE), len(centres)):
        gaps = np.linalg.norm(centres[:g] - centres[g], axis=1)
        shades[g] = np.argmax([gaps[shades[:g] == shade].min() for shade in range(len(PALETTE))])
    return shades


def draw_rows(ax: "Axes", scene: Scene, *, zoom: float = 1, sizes: Floats | None = None) -> None:
    """Draw a scene of two directions. ``zoom`` scales the marks, and ``sizes`` has one a row."""
    view, rows = scene.view, scene.rows
    gaps, off = np.isnan(view.points[rows]), scene.is_off(view.points[rows])
    whole = ~gaps.any(axis=1)
    _draw_inside(ax, scene, rows[whole & ~off], zoom, sizes)
    _draw_at_edge(ax, scene, rows[whole & off], zoom)
    for j in (0, 1):
        draw_ticks(ax, scene, rows[~gaps[:, j] & gaps[:, 1 - j]], j, zoom)


def _draw_inside(ax: "Axes", scene: Scene, rows: Ints, zoom: float, sizes: Floats | None) -> None:
    view, labels = scene.view, scene.view.labels[rows]
    points, filled = view.units(view.points[rows]), view.filled[rows]
    size = float(np.clip(12_000 / max(len(rows), 1), 2.5, 20))
    by_row = np.where(labels == OUTLIER, -1, scene.shades[labels])
    for shade in np.unique(scene.shades):
        colour = PALETTE[shade]
        marker = MARKERS[shade] if size > 8 and sizes is None else "o"  # tiny shapes look alike
        hollow: dict[str, Any] = {
            "facecolor": "none",
            "edgecolor": colour,
            "lw": size**0.5 / 5,
            "gid": "filled",
        }
        solid = {"color": colour, "lw": 0, "gid": "kept"}
        for chosen, style in [(filled, hollow), (~filled, solid)]:
            if (own := chosen & (by_row == shade)).any():
                x, y = points[own].T
                ax.scatter(
                    x, y, s=zoom * size if sizes is None else sizes[rows[own]],
                    marker=marker, alpha=0.7, rasterized=len(rows) > 5000, **style,
                )  # fmt: skip
    out = labels == OUTLIER
    size = zoom * float(np.clip(3000 / max(out.sum(), 1), 7, 32))
    # Many crosses would bury the clusters, so they go behind them.
    depth: dict[str, Any] = {"zorder": 3} if out.sum() < 400 else {"zorder": 0.5, "alpha": 0.45}
    if len(crosses := points[out & ~filled]):
        x, y = crosses.T
        ax.scatter(x, y, size, color=ink(), marker="x", lw=size**0.5 / 5, gid="outliers", **depth)
    if len(crosses := points[out & filled]):
        x, y = crosses.T
        ax.scatter(
            x, y, s=1.6 * size, facecolor="none", edgecolor=ink(), marker="X",
            lw=size**0.5 / 8, gid="filled_outliers", **depth,
        )  # fmt: skip


def _draw_at_edge(ax: "Axes", scene: Scene, rows: Ints, zoom: float) -> None:
    """Draw each row on the frame, as a triangle that points to where it lies."""
    points, low, high = scene.view.points[rows], scene.low, scene.high
    sides = (np.c_[low - points, points - high] / np.tile(high - low, 2)).argmax(axis=1)
    for side in np.unique(sides):
        x, y = scene.view.units(np.clip(points[sides == side], low, high)).T
        ax.scatter(
            x, y, s=45 * zoom, color=scene.colours(scene.view.labels[rows[sides == side]]),
            marker="<v>^"[side], lw=0, clip_on=False, zorder=3, gid="off_scale",
        )  # fmt: skip


def draw_ticks(ax: "Axes", scene: Scene, rows: Ints, j: int, zoom: float = 1) -> None:
    """Mark the rows on axis j alone: kept rows with ticks, and outliers with crosses."""
    view, labels = scene.view, scene.view.labels[rows]
    places = view.points[rows, j]
    values = view.rulers[j].units(np.clip(places, scene.low[j], scene.high[j]))
    below, above = places < scene.low[j], places > scene.high[j]
    inside, few = ~below & ~above, len(rows) < 500
    along = ax.get_yaxis_transform() if j else ax.get_xaxis_transform()
    marks: list[tuple[Bools, Any, int, str]] = [
        (inside & (labels >= 0), (2, 1)[j], 45, "ticks"),  # matplotlib's TICKUP and TICKRIGHT
        (inside & (labels == OUTLIER), "x", 32 if few else 10, "outliers_on_axis"),
        (below, "<v"[j], 45, "off_scale_on_axis"),
        (above, ">^"[j], 45, "off_scale_on_axis"),
    ]
    for chosen, marker, size, gid in marks:
        if chosen.any():
            x, y = np.roll([values[chosen], np.zeros(chosen.sum())], j, axis=0)
            ax.scatter(
                x, y, s=size * zoom, color=scene.colours(labels[chosen]), marker=marker,
                lw=1 if few else 0.4, transform=along,
                clip_on=False, in_layout=False, zorder=3, gid=gid,
            )  # fmt: skip


def draw_outlines(ax: "Axes", scene: Scene, outlines: Floats, zoom: float = 1) -> None:
    from matplotlib.collections import LineCollection

    width = (1.4 if len(outlines) <= 12 else 0.9) * zoom**0.5
    lines = LineCollection(
        list(scene.view.units(outlines)), colors=scene.colours(np.arange(len(outlines))),
        linewidths=width, gid="outlines",
    )  # fmt: skip
    lines.set_path_effects(halo(ax, width + 1))  # or a dense cluster would hide its own outline
    ax.add_collection(lines, autolim=False)


def number_clusters(ax: "Axes", scene: Scene) -> None:
    centres = scene.view.units(scene.view.from_fitted(scene.view.means))
    size = "medium" if len(centres) <= 12 else "x-small"
    for g, (x, y) in enumerate(centres if 1 < len(centres) <= _MOST_NUMBERED else []):
        ax.text(
            x, y, str(g), ha="center", va="center", fontsize=size, fontweight="bold",
            path_effects=halo(ax), clip_on=True, in_layout=False, zorder=4, **LITERAL,
        )  # fmt: skip
