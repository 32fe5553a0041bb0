"""A map of the wrong cells."""

from typing import TYPE_CHECKING

import numpy as np

from oclust_stats._escaping import printable, row_name
from oclust_stats._inputs import check_integer, counted
from oclust_stats.plot._fonts import Lettering
from oclust_stats.plot._style import (
    BLUE,
    GREY,
    LITERAL,
    VERMILION,
    axes_or_new,
    caption,
    caption_with_notes,
    ink,
)
from oclust_stats.trimming import OclustResult, check_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COLUMNS = 30
_FULL = 8.0  # standard errors, at which a colour is at its deepest


def cells(
    result: OclustResult, *, fdr: float | None = None, max_rows: int = 30, ax: "Axes | None" = None
) -> "Axes":
    """Map the rows that have a wrong cell, by how far each cell is from its expected value.

    A wrong cell is framed, and has an arrow up if it is too high or down if too low. A missing
    cell has a dot, and a censored one < or >. Of over 30 columns, those with the most wrong cells
    are shown.

    Parameters
    ----------
    result : OclustResult
    fdr : float, optional
        As in :meth:`~oclust_stats.OclustResult.test_cells`.
    max_rows : int, default 30
        The most rows to show; the worst are chosen.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> X = ocs.datasets.load_crabs().data
    >>> X.loc[7, "CL"] *= 10
    >>> ocs.plot.cells(ocs.oclust(X, 4, rule="sequential")).get_title()
    'Wrong cells'
    """
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.patches import Rectangle

    check_result(result)
    numbers, residuals, wrong, n_rows = result._cell_map(
        fdr, check_integer("max_rows", max_rows, minimum=1)
    )
    ax, table = axes_or_new(ax), result._table
    if not n_rows:
        caption(ax, "Wrong cells", "", "")
        ax.text(0.5, 0.5, "No cell is wrong.", ha="center", transform=ax.transAxes, **LITERAL)
        ax.set(xticks=[], yticks=[])
        return ax

    shown = np.sort(np.argsort(-wrong.sum(axis=0), kind="stable")[:_MOST_COLUMNS])
    residuals, wrong = residuals[:, shown], wrong[:, shown]
    sides = np.transpose([table.side_of(j)[numbers] for j in shown])
    # A censored cell that could well lie past its limit is not off at all.
    residuals[sides * residuals < 0] = 0
    colours = LinearSegmentedColormap.from_list("cells", [BLUE, "#F7F7F7", VERMILION])
    image = ax.imshow(
        residuals, colours, aspect="auto", vmin=-_FULL, vmax=_FULL, interpolation="none"
    )
    ax.figure.colorbar(image, ax=ax, label="Standard errors from the expected value", extend="both")
    for i, j in np.argwhere(wrong):
        ax.add_patch(Rectangle((j - 0.5, i - 0.5), 1, 1, fill=False, edgecolor=ink(), gid="wrong"))
    marks = [
        (wrong & (sides == 0) & (residuals > 0), "^", "black"),
        (wrong & (sides == 0) & (residuals < 0), "v", "black"),
        (np.isnan(residuals), ".", GREY),
        (sides < 0, "$<$", "black"),
        (sides > 0, "$>$", "black"),
    ]
    for marked, marker, colour in marks:
        ax.plot(*np.nonzero(marked)[::-1], marker=marker, color=colour, linestyle="", markersize=4)

    rows = [printable(row_name(label), 24) for label in table.index[table.positions[numbers]]]
    names = [printable(table.columns[j], 16) for j in shown]
    letters, size = Lettering([*rows, *names]), "x-small" if len(rows) > 20 else "small"
    ax.set_yticks(range(len(rows)), [*map(letters, rows)], fontsize=size, **letters.style)
    ax.set_xticks(range(len(names)), [*map(letters, names)], fontsize="small", **letters.style)
    ax.tick_params("x", labelrotation=90 if len(names) > 5 else 0)
    notes = [f"the worst {len(rows)} of {counted(n_rows, 'row')}"] * (len(rows) < n_rows)
    notes += [f"{len(shown)} of {len(table.columns)} columns"] * (len(shown) < len(table.columns))
    caption_with_notes(ax, "Wrong cells", notes)
    return ax
