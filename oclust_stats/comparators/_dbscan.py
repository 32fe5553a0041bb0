"""scikit-learn's DBSCAN, with its radius at the knee of the neighbour distances."""

from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from oclust_stats._inputs import check_integer, check_positive, spare_memory
from oclust_stats._typing import Floats, Seed
from oclust_stats.comparators._neighbours import nearest_rows
from oclust_stats.comparators._problem import read_problem
from oclust_stats.comparators._result import ComparatorResult
from oclust_stats.errors import InputError, LimitError, TooFewRowsError

# scikit-learn lists every row's neighbours at once, at 8 bytes each.
_MAX_BYTES = 2e9
_PROBES = 500


def _knee(distances: Floats) -> float:
    """The sorted distance that lies furthest below the chord from the least to the largest."""
    ordered = np.sort(distances[distances > 0])
    if not len(ordered):
        raise InputError(
            "Every row is repeated at least min_samples times, so the neighbour distances are "
            "all zero and have no knee. Give a radius, or raise min_samples."
        )
    chord = np.linspace(ordered[0], ordered[-1], len(ordered))
    # The margin keeps rounding from putting the knee's own neighbour outside the radius.
    return float(ordered[np.argmax(chord - ordered)] * (1 + 1e-12))


def _check_memory(values: Floats, radius: float) -> None:
    n, spare = len(values), spare_memory()
    allowed = _MAX_BYTES if spare is None else min(_MAX_BYTES, spare)
    if 8 * n * n <= allowed:
        return
    probes = values[np.random.default_rng(0).integers(n, size=_PROBES)]
    each = cKDTree(values).query_ball_point(probes, radius, return_length=True).mean()
    if 8 * n * each > allowed:
        raise LimitError(
            f"Within the radius {radius:.3g}, each of {n:,} rows has about {each:,.0f} neighbours. "
            f"Listing them takes {8 * n * each / 1e9:,.1f} GB, and the limit is "
            f"{allowed / 1e9:.1f} GB. Give a smaller radius, or a sample of the rows."
        )


def dbscan(
    X: Any,
    *,
    min_samples: int = 20,
    radius: float | None = None,
    standardize: bool = False,
    missing: str = "raise",
    rng: Seed = 0,
    n_jobs: int | None = None,
) -> ComparatorResult:
    """Cluster by density, with scikit-learn's DBSCAN (Ester et al., 1996).

    It finds the number of clusters itself, and joins those that touch.

    Parameters
    ----------
    X : array_like or DataFrame of shape (n, p)
        Numeric measurements, one observation a row.
    min_samples : int, default 20
        The rows, itself included, that a core row has within the radius.
    radius : float, optional
        The default is at the knee of the sorted distances within which each row has
        ``min_samples`` rows: the one furthest below the line from the least to the largest.
    standardize : bool, default False
        Whether to divide each column by its standard deviation first, as :func:`oclust` does.
    missing : {"raise", "drop"}, default "raise"
        With "drop", a row with a missing value is left out and labelled -2.
    rng : int or numpy.random.Generator, default 0
        Has no effect, since nothing is random. It lets every rival be called alike.
    n_jobs : int, optional
        The number of workers, as in scikit-learn. It never changes the answer.

    Returns
    -------
    ComparatorResult
        Its estimates are the ``radius`` (in standard deviations if ``standardize`` is set) and
        the positions of the ``core_rows``.

    Raises
    ------
    LimitError
        If the lists of neighbours within the radius would take more than 2 GB.

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> ocs.comparators.dbscan(ocs.datasets.blue_crabs(carapace_length=-15).data)
    ComparatorResult(dbscan, n_rows=100, n_clusters=1, n_outliers=1)
    """
    min_samples = check_integer("min_samples", min_samples, minimum=2)
    radius = None if radius is None else check_positive("radius", radius)
    problem = read_problem(X, 1, "auto", standardize, missing, rng, n_jobs)
    values = problem.values
    if len(values) < min_samples:
        raise TooFewRowsError(
            f"X has {len(values)} row(s), and a cluster needs min_samples={min_samples}. "
            "Lower min_samples."
        )
    if radius is None:
        parts = nearest_rows(values, min_samples, problem.n_jobs)
        radius = _knee(np.concatenate([distances[:, -1].copy() for distances, _ in parts]))
    _check_memory(values, radius)

    from sklearn.cluster import DBSCAN

    # A tree measures distances exactly; the brute-force search loses digits far from the origin.
    found = DBSCAN(radius, min_samples=min_samples, algorithm="kd_tree", n_jobs=problem.n_jobs)
    found.fit(values)
    core_rows = problem.table.positions[found.core_sample_indices_]
    return problem.result("dbscan", found.labels_, radius=radius, core_rows=core_rows)
