"""The plots as images that are held in the page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from oclust_stats import plot
from oclust_stats._runtime import checkpoint
from oclust_stats.errors import OclustWarning
from oclust_stats.trimming import OclustResult

# Small in inches, so that the type is still legible at a phone's width.
_INCHES, _DPI = (5.4, 4.5), 180
_PAIR_COLUMNS = 4


class Picture(NamedTuple):
    uri: str
    width: int
    height: int
    alt: str
    caption: str


def pictures(result: OclustResult, has_cells: bool, fdr: float | None) -> dict[str, Picture]:
    """The pictures that suit this result, by name."""
    drawn, plans = {}, list(_plans(result))
    if has_cells:
        caption = (
            "Each line is a row that has a wrong cell, which is framed. Orange is higher than the "
            "rest of the row suggests, and blue is lower. A dot is a missing value."
        )
        plans.append(("cells", partial(plot.cells, fdr=fdr), "A map of the wrong cells", caption))
    with _plain_style():
        for key, draw, alt, caption in plans:
            checkpoint()
            drawn[key] = Picture(*_image(partial(draw, result), key == "pairs"), alt, caption)
    return drawn


def _plans(result: OclustResult) -> Iterator[tuple[str, Callable[..., Any], str, str]]:
    p = len(result.mixture.columns)
    blend = (
        " The axes are blends of the columns, so an outlier can lie inside an outline here and "
        "still be far out in another direction."
    )
    held = "a fitted cluster"
    if not result._path.model.is_symmetric:
        held = "a Gaussian with a cluster's mean and covariance"
    yield "clusters", plot.clusters, "The rows by cluster, with the outliers", (
        "Each mark is a row, in its cluster's colour, and each cross is an outlier. An outline "
        f"holds 95% of {held}.{blend * (p > 2)}"
    )  # fmt: skip
    if result._path.data.has_covariates:
        yield "lines", plot.lines, "Each cluster's line, with the outliers", (
            "One column against one covariate. Each band holds 95% of its cluster, and each cross "
            "is an outlier. In the other pictures, the rows are moved to the average covariates."
        )  # fmt: skip
    if p == 1:
        yield "histogram", plot.histogram, "A histogram under the fitted density", (
            "The bars are the kept rows. Where the model suits them, the curve follows the bars."
        )  # fmt: skip
    else:
        columns = sorted(plot.telling_columns(result, _PAIR_COLUMNS))
        which = "the columns that tell most" if p > _PAIR_COLUMNS else "columns"
        yield "pairs", partial(plot.pairs, columns=columns), "The columns in pairs", (
            f"Every pair of {which}, in their own units. On the diagonal, the bars are the kept "
            "rows and the curves are the fitted clusters."
        )  # fmt: skip
    if result.n_clusters > 1:
        yield "uncertainty", plot.uncertainty, "The rows whose cluster is in doubt", (
            f"The {'higher' if p == 1 else 'larger'} a mark, the likelier that its row belongs to "
            "another cluster than the one that it was given."
        )  # fmt: skip
    yield "qq", plot.qq, "The kept rows against the reference", (
        "y measures how badly a row fits. In clean clusters the points follow the line. Points "
        "above it at the right are extreme rows that remain, and trimming bends that end down."
    )  # fmt: skip
    if result.candidates is not None:
        yield "bic", plot.bic, "The BIC of the candidates", (
            "The BIC weighs how well a model fits against how much it has to estimate. The best "
            "is at the top."
        )  # fmt: skip
    by_kl = result.rule == "kl"
    yield "path", plot.kl_path if by_kl else plot.pvalue_path, "The steps of the removal", (
        f"{'How far the kept rows are from clean clusters' if by_kl else 'Tests of the kept rows'}"
        ", as more are removed. The upright lines are the counts of the three rules."
    )  # fmt: skip


def _image(draw: Callable[..., Any], whole_figure: bool) -> tuple[str, int, int]:
    from matplotlib.figure import Figure

    figure = Figure((6, 6) if whole_figure else _INCHES, _DPI, layout="constrained")
    draw(**{"fig": figure} if whole_figure else {"ax": figure.add_subplot()})
    png = io.BytesIO()
    figure.savefig(png, format="png", metadata={"Software": None})
    uri = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return uri, *figure.canvas.get_width_height()


@contextmanager
def _plain_style() -> Iterator[None]:
    """Set the user's matplotlib style aside, and let a missing font be warned of only once."""
    from matplotlib import style

    with style.context("default"), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", plot.NO_FONT, OclustWarning)
        yield
    fonts = [one for one in caught if str(one.message).startswith(plot.NO_FONT)]
    for one in [one for one in caught if one not in fonts[1:]]:
        warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
