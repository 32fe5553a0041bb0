"""All the plots on one page."""

from typing import TYPE_CHECKING, Any

from oclust_stats.plot._clusters import clusters
from oclust_stats.plot._differences import density, qq
from oclust_stats.plot._paths import kl_path, pvalue_path
from oclust_stats.plot._projection import read_columns
from oclust_stats.plot._style import figure_or_new
from oclust_stats.trimming import OclustResult, check_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INCHES = (16.0, 8.0)


def overview(result: OclustResult, *, columns: Any = None, fig: "Figure | None" = None) -> "Figure":
    """Draw the clusters, both paths, and y against its reference, in one figure.

    Parameters
    ----------
    result : OclustResult
    columns : str, int or a pair of them, optional
        The columns in which to draw the clusters; see :func:`clusters`.
    fig : matplotlib.figure.Figure, optional
        An empty figure to draw in, best at 16 by 8 inches. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> result = ocs.oclust(ocs.datasets.blue_crabs(-5).data, 2, max_outliers=10)
    >>> len(ocs.plot.overview(result).axes)
    5
    """
    check_result(result)
    if chosen := read_columns(columns, result.mixture.columns):
        columns = [result.mixture.columns[j] for j in chosen]
    fig = figure_or_new(fig, _INCHES)
    halves = fig.add_gridspec(1, 2, width_ratios=[2, 3])
    clusters(result, columns=columns, ax=fig.add_subplot(halves[0]))
    cells = halves[1].subgridspec(2, 2)
    for place, draw in enumerate([kl_path, pvalue_path, density, qq]):
        draw(result, ax=fig.add_subplot(cells[place]))
    return fig
