"""What the rivals that are mixtures share: their starts, and the choice of a model by BIC."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from oclust_stats._em import (
    Collapsed,
    Components,
    Model,
    Rows,
    arrange,
    components_from_labels,
    memberships,
    models_that_fit,
    run_em,
)
from oclust_stats._runtime import map_tasks, single_threaded_blas
from oclust_stats._starts import collapse_error, searched_starts
from oclust_stats._typing import Ints
from oclust_stats.comparators._problem import Problem
from oclust_stats.errors import ConvergenceWarning

# Tighter than any label needs, and looser than what subset log-likelihoods do.
_TOLERANCE = 1e-10


class Fit(NamedTuple):
    """One model's fit, in working units."""

    model: Model
    components: Components
    labels: Ints
    loglik: float
    n_parameters: int
    converged: bool
    own: dict[str, Any]  # estimates that only this method has

    @property
    def bic(self) -> float:
        return float(self.n_parameters * np.log(len(self.labels)) - 2 * self.loglik)


Fitter = Callable[[Rows, Model, Components], Fit]


def own_starts(problem: Problem, models: Sequence[Model]) -> list[Components | None]:
    """The starts that OCLUST gets, each with the background that took the outliers."""
    return searched_starts(
        problem.values,
        problem.n_clusters,
        models,
        spare_rows=0.25,
        seed=problem.seed,
        n_jobs=problem.n_jobs,
    )


def _labelled_start(rows: Rows, model: Model, labels: Ints, n_clusters: int) -> Components | None:
    try:
        start = components_from_labels(rows, model, labels, n_clusters)
    except Collapsed:
        return None
    start.noise[0] = np.count_nonzero(labels < 0)
    return start


def fit_by_em(rows: Rows, model: Model, start: Components, extra_parameters: int = 0) -> Fit:
    """Run EM, with the uniform component of ``start`` if it has one."""
    solution = run_em(rows, model, start, tolerance=_TOLERANCE)
    members = memberships(rows, solution.components)
    return Fit(
        model,
        solution.components,
        members.in_row_order(members.labels),
        solution.loglik,
        model.n_parameters(*start.means.shape) + extra_parameters,
        solution.converged,
        {},
    )


def _attempt(rows: Rows, task: tuple[Fitter, Model, Components]) -> Fit | None:
    fitter, model, start = task
    try:
        return fitter(rows, model, start)
    except Collapsed:
        return None


def best_fit(problem: Problem, models: Sequence[Model], fitters: Sequence[Fitter]) -> Fit:
    """Run every fitter under every model, and return the fit with the lowest BIC."""
    models = models_that_fit(problem.values, problem.n_clusters, models)
    with single_threaded_blas():
        rows, labels = arrange(problem.values), problem.partition()
        if labels is None:
            starts = own_starts(problem, models)
        else:
            starts = [_labelled_start(rows, m, labels, problem.n_clusters) for m in models]
        tasks = [
            (fitter, model, start)
            for model, start in zip(models, starts, strict=True)
            if start is not None
            for fitter in fitters
        ]
        fits = map_tasks(partial(_attempt, rows), tasks, problem.n_jobs)
    best = min(filter(None, fits), key=lambda fit: fit.bic, default=None)
    if best is None:
        raise collapse_error(models[0], problem.n_clusters)
    if not best.converged:
        warnings.warn(
            f"The {best.model.name} fit had not converged at its last iteration, so its "
            "log-likelihood is too low. Try fewer clusters, or a model that shares more.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return best


def mixture_estimates(problem: Problem, fit: Fit) -> dict[str, Any]:
    shift = len(fit.labels) * problem.scaling.log_volume
    return {
        "covariance": fit.model.name,
        **problem.parameters(fit.components),
        **fit.own,
        "loglik": fit.loglik - shift,
        "n_parameters": fit.n_parameters,
        "bic": fit.bic + 2 * shift,
        "converged": fit.converged,
    }
