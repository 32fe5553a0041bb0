"""``oclust``: from a table to a result."""

from dataclasses import replace
from typing import Any

import pandas as pd

from oclust_stats._inputs import describe_dependence, describe_point_mass
from oclust_stats._runtime import progress_bar, single_threaded_blas, warn_caller
from oclust_stats._starts import describe_markers
from oclust_stats._typing import Seed
from oclust_stats.errors import CollapseError, OclustWarning
from oclust_stats.trimming._algorithm import extend
from oclust_stats.trimming._first_fit import begin_path
from oclust_stats.trimming._notices import collecting_notices
from oclust_stats.trimming._options import read_call
from oclust_stats.trimming._refusal import refusal
from oclust_stats.trimming._result import OclustResult
from oclust_stats.trimming._run import Run


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run.

    Attributes
    ----------
    result : OclustResult or None
        The result of the steps that were done, or None if there were none. At a prompt it is
        ``sys.last_value.result``.
    """

    def __init__(self, result: OclustResult | None = None) -> None:
        super().__init__(
            "Stopped before the first step."
            if result is None
            else "The steps done so far are in this exception's .result (sys.last_value.result)."
        )
        self.result = result

    def __setstate__(self, state: dict[str, Any] | None) -> None:
        """Pickle passes the message in place of the result, so both are set again."""
        vars(self).update(state or {})
        Interrupted.__init__(self, self.result)


def oclust(
    X: Any,
    n_clusters: Any,
    *,
    max_outliers: int | None = None,
    covariance: Any = "VVV",
    family: str = "gaussian",
    powers: Any = None,
    prior: float | str | None = None,
    n_factors: Any = None,
    gross: Any = "auto",
    rule: str = "kl",
    reference: str = "beta",
    alpha: float = 0.05,
    subsets: str = "auto",
    batch: int | str = "auto",
    init: Any = "auto",
    standardize: bool = True,
    missing: str = "raise",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> OclustResult:
    """Cluster the rows of a table, and find its outliers and their number.

    A Gaussian mixture is fitted, the row whose absence raises the likelihood most is removed, and
    this is repeated. A rule then chooses the step at which the rest look like clean data. The
    defaults are the method of Clark and McNicholas (2024).

    Parameters
    ----------
    X : array_like or DataFrame of shape (n, p)
        Numeric measurements, one observation a row.
    n_clusters : int or sequence of int
        The number of clusters, or several numbers to choose among.
    max_outliers : int, optional
        The most rows to remove, gross ones included (the paper's F). The default is ``n // 4``,
        or less if the clusters would not fit. With 0 the mixture is only fitted and checked.
    covariance : str or sequence of str, default "VVV"
        One of the 14 covariance models, several to choose among, or "auto" for all.
    family : {"gaussian", "t", "auto"}, default "gaussian"
        "t" gives the clusters heavy tails, whose degrees of freedom are estimated at every step.
        "auto" takes "t" if the rows that are not extreme show such tails.
    powers : None, "auto", "log" or dict, optional
        Powers that make skewed columns symmetric, such as ``{"mass": 0, "area": 0.5}``, where 0 is
        the log. "auto" chooses each within the clusters, from 1, 1/2, 0, -1/2, -1 and 2.
    prior : None, "auto" or float, optional
        Pseudo-rows that draw each covariance towards the pooled shape; "auto" is p + 2. Any prior
        also puts a floor for rounding under the variances. Small clusters and tied columns need it.
    n_factors : int, sequence of int or "auto", optional
        Factor-analyser covariances, for more columns than a cluster has rows. ``covariance`` then
        says whether they are shared ("EEE"), proportional ("VEE") or separate ("VVV").
    gross : "auto", None or sequence of int, default "auto"
        The rows to remove before the first fit: those far from every cluster, none, or these
        zero-based positions.
    rule : {"kl", "kuiper", "sequential"}, default "kl"
        "kl" takes the step with the least Kullback-Leibler divergence. "kuiper" stops at the first
        step that Kuiper's test accepts. "sequential" tests the largest y at each step; on clean
        data it finds no outlier with a probability near ``1 - alpha``.
    reference : {"beta", "exact"}, default "beta"
        The distribution that the KL and Kuiper rules compare y with: the paper's theorem, or the
        law that also holds for small clusters. A model beyond the paper's always uses its own.
    alpha : float, default 0.05
        The level of the Kuiper and sequential rules. Below 0.001, which 999 simulations cannot
        reach, Kuiper's p-values are asymptotic.
    subsets : {"auto", "refit", "fast"}, default "auto"
        How y is computed; see :func:`subset_differences`.
    batch : int or "auto", default "auto"
        The rows removed between refits. "auto" is 1 unless ``max_outliers`` is above 1,000.
        A batched path is refined to single rows around each rule's count.
    init : {"auto", "ward", "kmeans"} or array_like, default "auto"
        How the first fit starts, or a starting label for each row (negative for none). Later
        steps start from the step before. The exception is "ward" on up to 1,000 rows, which starts
        every step from a new tree, as R's oclust does; it reproduces the published tables.
    standardize : bool, default True
        Whether to divide each column by its standard deviation, once, before any removal.
    missing : {"raise", "drop", "fit"}, default "raise"
        With "drop", a row with a missing value is left out and labelled -2. With "fit", it counts
        by its other cells, which assumes that cells are missing at random.
    rng : int or numpy.random.Generator, default 0
        The seed of the starts and of Kuiper's test.
    n_jobs : int, optional
        The number of workers, as in scikit-learn. It never changes the answer.
    progress : bool or "auto", default "auto"
        "auto" shows a bar for a long run in a terminal or a notebook.

    Returns
    -------
    OclustResult

    Raises
    ------
    InputError
        If the table or an option cannot be used.
    CollapseError
        If no start gives a first fit. It names the columns or rows at fault, and the options that
        were tried on the table and gave a fit.
    Interrupted
        On Ctrl-C. It holds the steps that were done.

    Warns
    -----
    BoundWarning
        If the count is at or near ``max_outliers``, or an extreme row remains there.
    ModelWarning
        If the outliers form a group, a cluster lost much of itself, or the clusters do not have
        the model's shape. ``result.caveats`` keeps the text of every warning.
    KuiperWarning
        If the rule is "kuiper" and no step passes; the closest step is then chosen.
    SmallClusterWarning
        If a cluster is or becomes too small.
    OclustWarning
        If a continuous column has one value in a quarter of the rows.

    Examples
    --------
    >>> import oclust_stats as ocs
    >>> X = ocs.datasets.blue_crabs(carapace_length=10).data
    >>> result = ocs.oclust(X, 2, covariance="EEV", max_outliers=10, gross=[24], init="ward")
    >>> result.outliers.tolist()
    [24, 97, 43, 99]
    """
    return trim(X, locals())


def trim(
    X: Any, arguments: dict[str, Any], chosen_from: pd.DataFrame | None = None
) -> OclustResult:
    """``oclust``. ``chosen_from`` has the candidates where the arguments are not the user's own."""
    table, options = read_call(X, arguments)
    progress = arguments["progress"]
    widest_bound = options.widest_bound(table)
    if point_mass := describe_point_mass(table):
        warn_caller(point_mass, OclustWarning)

    run = None
    try:
        with single_threaded_blas(), collecting_notices() as notices:
            scaling = options.scaling(table)
            path, candidates = begin_path(scaling.apply(table.values), options, widest_bound)
            if chosen_from is not None:
                candidates, path.settings = (
                    chosen_from,
                    replace(path.settings, bound_was_given=False),
                )
            model, size = path.settings.model, len(path.start.sizes)
            markers = None if point_mass else describe_markers(table, model, size)
            if model.has_floor and candidates is not None:
                markers = describe_dependence(table)
            notices += [markers] if markers else []
            run = Run(table, scaling, path, candidates, options.as_given, notices=tuple(notices))
            with progress_bar(progress, path.settings.max_outliers, "Trimming", "row") as report:
                extend(path, options.rule, report)
    except KeyboardInterrupt:
        done = OclustResult(run, options.rule) if run and run.path.steps else None
        raise Interrupted(done) from None
    except CollapseError:
        raise refusal(table, options) from None
    if not path.steps:
        raise refusal(table, replace(options, models=[model], cluster_counts=[size]))
    if markers:
        warn_caller(markers, OclustWarning)
    result = OclustResult(run, options.rule)
    result._warn()
    return result
