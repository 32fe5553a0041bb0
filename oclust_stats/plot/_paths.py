"""The removal path, with the step that each rule chooses."""

from typing import TYPE_CHECKING, Any

import numpy as np

from oclust_stats._typing import Bools, Floats, Ints
from oclust_stats.plot._style import (
    BLUE,
    GREEN,
    GREY,
    VERMILION,
    axes_or_new,
    caption,
    check_result,
    ink,
    legend,
)
from oclust_stats.trimming import OclustResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    >>> ocs.plot.kl_path(result).get_xlabel()
    'Rows removed'
    """
    check_result(result)
    ax, path = axes_or_new(ax), result.path
    steps, kl = path.index.to_numpy(), path["kl"].to_numpy()
    finite = np.isfinite(kl)
    kl = np.where(finite, kl, np.nan)
    _curve(ax, steps, kl, color=ink(), gid="kl")
    if (marked := finite & (path["kl_unsupported"].to_numpy() > 0)).any():
        label = "Some y outside the reference"
        ax.plot(steps[marked], kl[marked], "x", color=GREY, ms=6, label=label, gid="unsupported")
    _at_edge(ax, steps, ~finite, top=True, color=ink(), label="Infinite")
    if finite.any() and 0 < 100 * np.nanmin(kl) < np.nanmax(kl):
        ax.set_yscale("log")
    ax.margins(y=0.08)
    _mark_counts(ax, result, steps, dict.fromkeys(_RULES, kl))
    caption(ax, "Divergence from the reference", "Rows removed", "KL divergence")
    legend(ax)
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
    _curve(ax, steps, kuiper, color=VERMILION, label="Kuiper's test", gid="kuiper_pvalue")
    _curve(ax, steps, tail, "^", color=GREEN, ls="--", label="Largest y", gid="tail_pvalue")
    below = (pvalues < floor).any(axis=0)
    _at_edge(ax, steps, below, top=False, color=GREY, label=f"Below {floor:.0e}")
    ax.axhline(result.alpha, color=GREY, lw=1, ls=":", label=f"α = {result.alpha:g}")
    _mark_counts(ax, result, steps, {"kl": kuiper, "kuiper": kuiper, "sequential": tail})
    caption(ax, "Tests of the kept rows", "Rows removed", "p-value")
    legend(ax)
    return ax


def _curve(ax: "Axes", steps: Ints, values: Floats, dot: str = "o", **style: Any) -> None:
    marker = dot if len(steps) <= _MOST_DOTS else ""
    ax.plot(steps, values, marker=marker, ms=3, lw=1.2, **style)


def _at_edge(ax: "Axes", steps: Ints, which: Bools, *, top: bool, **style: Any) -> None:
    if which.any():
        ax.plot(
            steps[which], np.full(which.sum(), float(top)), "^" if top else "v", ms=5,
            transform=ax.get_xaxis_transform(), clip_on=False, gid="off_scale", **style,
        )  # fmt: skip


def _mark_counts(ax: "Axes", result: OclustResult, steps: Ints, curves: dict[str, Floats]) -> None:
    """Draw a line at each rule's count, and a marker where it meets that rule's curve."""
    from matplotlib.ticker import MaxNLocator

    if steps[0] > 0:
        ax.axvspan(0, steps[0], color=GREY, alpha=0.15, lw=0, label=f"Gross: {steps[0]:,}")
    for place, (rule, count) in enumerate(result.counts.items()):
        name, colour, marker, size = _RULES[rule]
        if count is None and rule != result.rule:
            why = "no step passes" if rule == "kuiper" else "path unfinished"
            ax.plot([], [], " ", label=f"{name} rule: {why}")
            continue
        remark = "" if rule != result.rule else " (closest)" if count is None else " (chosen)"
        count = result.n_outliers if count is None else count
        # Each rule has a third of the dash pattern, so lines that coincide interleave.
        ax.axvline(count, color=colour, lw=1.2, ls=(3 * place, (3, 6)), zorder=1, gid=rule)
        ax.plot(
            [count], curves[rule][steps == count], marker, ms=size, mfc="none", mec=colour, mew=1.5,
            clip_on=False, in_layout=False, zorder=4, label=f"{name} rule: {count:,}{remark}",
        )  # fmt: skip
    if result.rule is None:
        label = f"Selected: {result.n_outliers:,}"
        ax.axvline(result.n_outliers, color=GREY, lw=4, alpha=0.4, zorder=0, label=label)
    margin = max(0.03 * steps[-1], 0.5)
    ax.set_xlim(-margin, steps[-1] + margin)
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    )
