"""Where the rows lie whose cluster is in doubt."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from oclust_stats._inputs import counted
from oclust_stats._typing import Floats
from oclust_stats.plot._fonts import Lettering
from oclust_stats.plot._projection import read_columns, view_of
from oclust_stats.plot._rulers import Ruler
from oclust_stats.plot._scene import Scene, draw_outlines, draw_rows, number_clusters
from oclust_stats.plot._style import GREY, axes_or_new, caption_with_notes, legend
from oclust_stats.trimming import OclustResult, check_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DOUBTFUL = 0.1
_MOST_POINTS = 5000
_MOST_WANTED = 200


def uncertainty(result: OclustResult, *, columns: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Plot the kept rows, each as large as the chance that it belongs to another cluster.

    That chance is ``result.uncertainty``. With one column it is the vertical axis. Outliers are
    left out. A large table is thinned to about 5,000 rows, and its 200 most doubtful rows stay.

    Parameters
    ----------
    result : OclustResult
    columns : str, int or a pair of them, optional
        The columns in which to draw the rows; see :func:`clusters`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> result = ocs.oclust(ocs.datasets.blue_crabs(-5).data, 2, max_outliers=10)
    >>> ocs.plot.uncertainty(result, columns="CL").get_ylabel()
    'Chance of another cluster'
    """
    check_result(result)
    chosen = read_columns(columns, result.mixture.columns)
    ax, kept, view = axes_or_new(ax), result.labels >= 0, view_of(result, chosen)
    view = view._replace(
        points=view.points[kept], labels=view.labels[kept], filled=view.filled[kept]
    )
    doubts = result.uncertainty[kept]
    scene = Scene.of(view, 0.95, np.argsort(-doubts)[:_MOST_WANTED], _MOST_POINTS)
    n_doubtful = int((doubts > _DOUBTFUL).sum())
    notes = [f"over {_DOUBTFUL:.0%} in {n_doubtful:,} of {counted(len(doubts), 'kept row')}"]
    notes += scene.row_notes()
    if len(view.rulers) == 1:
        scene = _against_doubt(scene, doubts)
        scene.lay(ax)
        draw_rows(ax, scene)
    else:
        largest = float(np.clip(15_000 / max((doubts[scene.rows] > _DOUBTFUL).sum(), 1), 40, 260))
        scene.lay(ax)
        draw_rows(ax, scene, sizes=_areas(doubts, largest))
        draw_outlines(ax, scene, scene.outlines(), zoom=0.3)
        number_clusters(ax, scene)
        _key(ax, largest)
    scene.name_axes(ax, Lettering(ruler.name for ruler in view.rulers))
    caption_with_notes(ax, "The chance that a row is in another cluster", notes)
    return ax


def _areas(doubts: Floats, at_one_half: float) -> Floats:
    return 4 + 2 * at_one_half * doubts


def _against_doubt(scene: Scene, doubts: Floats) -> Scene:
    view, top = scene.view, max(doubts.max(), 0.5)
    points = np.c_[view.points, np.where(np.isnan(view.points[:, 0]), np.nan, doubts)]
    view = view._replace(points=points, rulers=[*view.rulers, Ruler("Chance of another cluster")])
    return replace(
        scene, view=view, low=np.r_[scene.low, -0.02], high=np.r_[scene.high, top + 0.02]
    )


def _key(ax: "Axes", at_one_half: float) -> None:
    from matplotlib.lines import Line2D

    doubts = np.array([0, _DOUBTFUL, 0.5])
    keys = [
        Line2D([], [], ls="", marker="o", ms=area**0.5, mew=0, color=GREY, label=f"{doubt:.0%}")
        for doubt, area in zip(doubts, _areas(doubts, at_one_half), strict=True)
    ]
    legend(ax, handles=keys, loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=1.3)
