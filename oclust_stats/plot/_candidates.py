"""The BIC of the models that were compared."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from oclust_stats._inputs import counted
from oclust_stats._models import describe_candidate
from oclust_stats.errors import InputError
from oclust_stats.plot._scene import MARKERS
from oclust_stats.plot._style import (
    BLUE,
    GREY,
    LITERAL,
    PALETTE,
    axes_or_new,
    caption_with_notes,
    ink,
    legend,
)
from oclust_stats.trimming import OclustResult, check_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_WORSE = "BIC above the chosen model's"
_CLEAR = 10  # a difference in BIC that leaves no doubt
_MOST_LISTED = 16


def bic(result: OclustResult, *, ax: "Axes | None" = None) -> "Axes":
    """Plot how far the BIC of each of ``result.candidates`` is from that of the chosen one.

    Each model is a line over the numbers of clusters, with the best at the top as in mclust, and
    the six best have a colour. If only one number was tried, the models are listed. The scale is
    linear up to 10, where a difference becomes clear, and logarithmic beyond. A hollow mark is a
    candidate with a note, which ranks behind the others whatever its BIC.

    Parameters
    ----------
    result : OclustResult
        From :func:`~oclust_stats.auto_oclust`, or from a call with several candidates.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> result = ocs.oclust(ocs.datasets.blue_crabs(-5).data, [1, 2, 3], max_outliers=10)
    >>> ocs.plot.bic(result).get_xlabel()
    'Number of clusters'
    """
    check_result(result)
    candidates = result.candidates
    if candidates is None:
        raise InputError(
            "This result has no candidates to plot, since one model was asked for. Use "
            'auto_oclust, or give oclust several, as in n_clusters=range(1, 6), covariance="auto".'
        )
    ax, table = axes_or_new(ax), candidates.dropna(subset="bic")
    table = table.assign(
        worse=table["bic"] - table.loc[table["chosen"], "bic"].iloc[0],
        model=[
            ", ".join(filter(None, [row.covariance, describe_candidate(row)]))
            for row in table.itertuples()
        ],
        noted=table["note"].fillna("") != "",
    ).sort_values("chosen", ascending=False, kind="stable")
    notes = ["ringed: chosen"] + ["hollow: passed over, with a note"] * bool(table["noted"].any())
    if n_unfitted := len(candidates) - len(table):
        notes.append(f"{n_unfitted:,} with no BIC")
    if table["n_clusters"].nunique() > 1:
        _draw_lines(ax, table)
    else:
        notes += [f"the best {_MOST_LISTED} drawn"] * (len(table) > _MOST_LISTED)
        _draw_list(ax, table.head(_MOST_LISTED))
    caption_with_notes(ax, f"BIC of {counted(len(candidates), 'candidate')}", notes)
    return ax


def _draw_lines(ax: "Axes", table: pd.DataFrame) -> None:
    from matplotlib.ticker import MaxNLocator

    counts = np.unique(table["n_clusters"])
    for place, (model, rows) in enumerate(table.groupby("model", sort=False)):
        # A number of clusters that has no BIC breaks the line.
        rows = rows.drop_duplicates("n_clusters").set_index("n_clusters").reindex(counts)
        style: dict[str, Any] = {"color": GREY, "marker": "o", "ms": 2.5, "lw": 0.6, "alpha": 0.5}
        if place < len(PALETTE):
            style = {"color": PALETTE[place], "marker": MARKERS[place], "ms": 5, "lw": 1.3}
            style["zorder"] = 3 - place / 10
        label = model if place < len(PALETTE) else "Others" * (place == len(PALETTE))
        ax.plot(counts, rows["worse"], label=label, gid="bic", **style)
        noted = rows.loc[rows["noted"].eq(True), "worse"]
        ax.plot(noted, ls="", mfc=ax.get_facecolor(), gid="noted", **style)
    _ring(ax, table["n_clusters"].iloc[0], 0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Number of clusters", ylabel=_WORSE)
    ax.set_yscale("symlog", linthresh=_CLEAR)
    ax.set_ylim(_lay(ax.yaxis, table["worse"])[::-1])
    n_across = 2 if table["model"].str.len().max() > 10 else 4
    legend(ax, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.2, ncols=n_across)


def _draw_list(ax: "Axes", table: pd.DataFrame) -> None:
    places, faces = np.arange(len(table)), [BLUE, ax.get_facecolor()]
    ax.scatter(
        table["worse"], places, edgecolor=BLUE, zorder=3, gid="bic",
        facecolor=[faces[noted] for noted in table["noted"].tolist()],
    )  # fmt: skip
    _ring(ax, 0, 0)
    ax.set_yticks(places, table["model"], fontsize="small", **LITERAL)
    ax.set(xlabel=_WORSE, ylim=(len(table) - 0.4, -0.6))
    ax.grid(axis="y", alpha=0.3)
    ax.set_xscale("symlog", linthresh=_CLEAR)
    ax.set_xlim(_lay(ax.xaxis, table["worse"]))


def _ring(ax: "Axes", x: float, y: float) -> None:
    ax.plot(x, y, "o", ms=13, mfc="none", mec=ink(), mew=1.3, zorder=4, clip_on=False, gid="chosen")


def _lay(axis: "Axis", worse: pd.Series) -> tuple[float, float]:
    """Put plain numbers on the axis, and return its ends."""
    low, high = min(1.5 * worse.min(), worse.min() - 1.5), max(1.5 * worse.max(), 1.2 * _CLEAR)
    decades = 10.0 ** np.arange(1, 16)
    ticks = [tick for tick in [*-decades[::-1], 0, *decades] if low <= tick <= high]
    if len(ticks) < 4:
        ticks = sorted([*ticks, *(tick for tick in (-5, 5, 30) if low <= tick <= high)])
    axis.set_ticks(ticks, [f"{tick:,.0f}".replace("-", "−") for tick in ticks])
    axis.set_ticks([], minor=True)
    axis.grid(alpha=0.3)
    return low, high
