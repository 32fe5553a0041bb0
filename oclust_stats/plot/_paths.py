"""The removal path, with the step that each rule chooses."""

from typing import TYPE_CHECKING, Any

import numpy as np

from oclust_stats._typing import Floats, Ints
from oclust_stats.plot._style import (
    BLUE,
    GREEN,
    GREY,
    LITERAL,
    PURPLE,
    VERMILION,
    axes_or_new,
    caption,
    ink,
    legend,
)
from oclust_stats.trimming import OclustResult, check_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# Name, colour, marker and its size. The markers nest, so all show when the rules agree.
_RULES = {
    "kl": ("KL", BLUE, "o", 7),
    "kuiper": ("Kuiper", VERMILION, "s", 10),
    "sequential": ("Sequential", GREEN, "D", 13),
}
_MOST_DOTS = 60


def kl_path(result: OclustResult, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the Kullback-Leibler divergence at each step, with each rule's count.

    Crosses mark the steps at which some y lies where the reference has no mass. Their true
    divergence is infinite, so the KL rule passes over them. A step with no finite value is a
    triangle at the top.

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
    >>> ocs.plot.kl_path(result).get_ylabel()
    'KL divergence'
    """
    check_result(result)
    ax, path = axes_or_new(ax), result.path
    steps, kl = path.index.to_numpy(), path["kl"].to_numpy()
    finite = np.isfinite(kl)
    kl = np.where(finite, kl, np.nan)
    _curve(ax, steps, kl, color=ink(), gid="kl_values")
    keys = _mark_counts(ax, result, steps, dict.fromkeys(_RULES, kl))
    if (marked := finite & (path["kl_unsupported"].to_numpy() > 0)).any():
        style: dict[str, Any] = {
            "color": PURPLE,
            "ms": 7 if len(steps) <= _MOST_DOTS else 4,
            "gid": "unsupported",
        }
        keys += ax.plot(steps[marked], kl[marked], "x", label="y unsupported", **style)
    keys += _at_edge(ax, steps[~finite], top=True, color=ink(), label="Infinite")
    if finite.any() and 0 < 100 * np.nanmin(kl) < np.nanmax(kl):
        ax.set_yscale("log")
    ax.margins(y=0.08)
    _finish(ax, steps, keys, "Divergence from the reference", "KL divergence")
    return ax


def pvalue_path(result: OclustResult, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the p-values of Kuiper's test and of the largest y at each step, with each rule's count.

    Kuiper's rule takes the first step above ``alpha``. The sequential rule takes the step after
    the last one below it. A p-value too small for the axis, or zero, is a triangle at the bottom.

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
    >>> ocs.plot.pvalue_path(result).get_yscale()
    'log'
    """
    check_result(result)
    ax, path = axes_or_new(ax), result.path
    steps = path.index.to_numpy()
    pvalues = path[["kuiper_pvalue", "tail_pvalue"]].to_numpy().T
    floor = max(min(np.nanmin(pvalues), result.alpha / 5) / 2, result.alpha * 2e-6)
    kuiper, tail = np.maximum(pvalues, floor)
    ax.set_yscale("log")
    ax.set_ylim(floor, floor**-0.06)
    keys = _mark_counts(ax, result, steps, {"kl": kuiper, "kuiper": kuiper, "sequential": tail})
    keys += _curve(ax, steps, kuiper, color=VERMILION, label="Kuiper's test", gid="kuiper_pvalue")
    keys += _curve(ax, steps, tail, color=GREEN, ls="--", label="Largest y", gid="tail_pvalue")
    below = steps[(pvalues < floor).any(axis=0)]
    keys += _at_edge(ax, below, top=False, color=GREY, label=f"Below {floor:.2g}")
    ax.axhline(result.alpha, color=GREY, lw=1, ls=":")
    ax.text(1.01, result.alpha, "α", va="center", transform=ax.get_yaxis_transform(), **LITERAL)
    _finish(ax, steps, keys, f"Tests at α = {result.alpha:g}", "p-value")
    return ax


def _curve(ax: "Axes", steps: Ints, values: Floats, **style: Any) -> list["Line2D"]:
    marker = "o" if len(steps) <= _MOST_DOTS else ""
    return ax.plot(steps, values, marker=marker, ms=3, lw=1.2, **style)


def _at_edge(ax: "Axes", steps: Ints, *, top: bool, **style: Any) -> list["Line2D"]:
    if not len(steps):
        return []
    return ax.plot(
        steps, np.full(len(steps), float(top)), "^" if top else "v", ms=6, zorder=3,
        transform=ax.get_xaxis_transform(), clip_on=False, gid="off_scale", **style,
    )  # fmt: skip


def _mark_counts(
    ax: "Axes", result: OclustResult, steps: Ints, curves: dict[str, Floats]
) -> list["Line2D"]:
    """Draw a line at each rule's count, and a marker where it meets that rule's curve."""
    marks = []
    for place, (rule, count) in enumerate(result.counts.items()):
        name, colour, marker, size = _RULES[rule]
        if rule == result.rule:
            text = f"{result.n_outliers:,} ({'closest' if count is None else 'chosen'})"
            count = result.n_outliers
        elif count is None:
            text = "none" if rule == "kuiper" else "not run"
        else:
            text = f"{count:,}"
        if count is not None:
            # Each rule has a third of the dash pattern, so lines that coincide interleave.
            ax.axvline(count, color=colour, lw=1.2, ls=(3 * place, (3, 6)), zorder=1, gid=rule)
        marks += ax.plot(
            steps[steps == count], curves[rule][steps == count], marker, ms=size, mfc="none",
            mec=colour, mew=1.5, clip_on=False, in_layout=False, zorder=4, label=f"{name}: {text}",
        )  # fmt: skip
    if result.rule is None:
        label = f"Selected: {result.n_outliers:,}"
        marks.append(ax.axvline(result.n_outliers, c=GREY, lw=5, alpha=0.3, zorder=0, label=label))
    return marks


def _finish(ax: "Axes", steps: Ints, keys: list["Line2D"], title: str, ylabel: str) -> None:
    """Set the x axis, and put the legend above the axes: a path can cross any corner."""
    from matplotlib.ticker import MaxNLocator

    margin = max(0.04 * (steps[-1] - steps[0]), 0.5)
    ax.set_xlim(steps[0] - margin, steps[-1] + margin)
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    ax.xaxis.set_major_locator(ticks)
    xlabel = "Rows removed" + (f" ({steps[0]:,} at the start)" if steps[0] else "")
    caption(ax, title, xlabel, ylabel, room=max(-(-len(keys) // 3), 2))
    legend(
        ax, handles=keys[::3] + keys[1::3] + keys[2::3], ncols=3, loc="lower center",
        bbox_to_anchor=(0.5, 1), borderaxespad=0.3, columnspacing=0.9, handlelength=1.5,
        handletextpad=0.4, markerscale=0.75, frameon=False,
    )  # fmt: skip
