"""EM for any model. Only here does it matter whether the covariances are full or of factors."""

from functools import partial
from typing import NamedTuple

import numpy as np

from oclust_stats._em._components import FullComponents, Moments, empty_moments
from oclust_stats._em._factor_em import FactorProblem
from oclust_stats._em._factors import FactorComponents
from oclust_stats._em._held_out import factor_memberships, with_held_out_law
from oclust_stats._em._iteration import Guide, iterate
from oclust_stats._em._labelled import full_from_labels
from oclust_stats._em._memberships import Memberships, full_memberships
from oclust_stats._em._models import Components, Model
from oclust_stats._em._prior import penalty, prior_for
from oclust_stats._em._rows import Rows
from oclust_stats._typing import Ints

TOLERANCE = 1e-12
MAX_ITERATIONS = 5000
_PRIOR_ROUNDS = 30
_FINEST_FOR_FACTORS = 1e-11  # for each cell: their stopping rule subtracts two log-likelihoods


class Solution(NamedTuple):
    """Where EM stopped. ``moments`` and ``loglik`` are those of ``components``.

    Under a prior, ``loglik`` is what EM maximises: the log-likelihood less the penalty.
    """

    model: Model
    components: Components
    summed: Moments | None  # None under factors, whose EM forms no p × p matrix
    loglik: float
    n_iterations: int
    converged: bool

    @property
    def moments(self) -> Moments:
        """Under factors, the moments that the fit implies."""
        if self.summed is not None:
            return self.summed
        sizes, moments = self.components.sizes, empty_moments(*self.components.means.shape)
        moments.sizes[:], moments.means[:] = sizes, self.components.means
        moments.scatters[:] = self.components.covariances * sizes[:, None, None]
        return moments

    @property
    def plain_loglik(self) -> float:
        if self.model.prior is None or isinstance(self.components, FactorComponents):
            return self.loglik
        return self.loglik + penalty(self.components)


def components_from_labels(rows: Rows, model: Model, labels: Ints, n_clusters: int) -> Components:
    """A start from one label a row, of which a negative one is none. Raises ``Collapsed``."""
    if model.n_factors is None:
        return full_from_labels(rows, model, labels, n_clusters)
    problem = FactorProblem(rows, model.structure)
    start = problem.from_labels(labels[rows.kept], n_clusters, model.n_factors, model.first_eta)
    return with_held_out_law(problem, start, problem.expect(start))


def memberships(rows: Rows, components: Components) -> Memberships:
    if isinstance(components, FactorComponents):
        return factor_memberships(rows, components)
    return full_memberships(rows, components)


def run_em(
    rows: Rows,
    model: Model,
    start: Components,
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    faithful: bool = False,
    n_jobs: int | None = None,
    guide: Guide | None = None,
) -> Solution:
    """Iterate until an EM step would gain less than ``tolerance``, or raise ``Collapsed``.

    A start far from any maximum may pass close to a saddle, where an extrapolation can change the
    side that EM leaves by. ``faithful`` takes plain steps first, to end where other software does.
    A ``guide`` must be that of the fit ``start``.
    """
    if isinstance(start, FullComponents):
        outcome = iterate(
            rows, model.structure, start, tolerance, max_iterations, faithful, n_jobs, guide
        )
        return Solution(model, *outcome)
    problem = FactorProblem(rows, model.structure)
    tolerance = max(tolerance, _FINEST_FOR_FACTORS * problem.values.size)
    fit, seen, n_iterations, converged = problem.iterate(start, tolerance, max_iterations)
    fit = with_held_out_law(problem, fit, seen) if n_iterations else fit.copy()
    return Solution(model, fit, None, seen.loglik, n_iterations, converged)


def settle(
    rows: Rows,
    model: Model,
    start: Components,
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    faithful: bool = False,
    n_jobs: int | None = None,
    drift: float = 1e-6,
    guide: Guide | None = None,
) -> Solution:
    """``run_em``, with a prior's target taken from these rows and not from an earlier fit.

    The target is held during each run of EM, and renewed between runs until no cluster's volume
    moves by more than the share ``drift``.
    """
    run = partial(run_em, rows, model, faithful=faithful, n_jobs=n_jobs)
    if model.prior is None:
        return run(start, tolerance=tolerance, max_iterations=max_iterations, guide=guide)
    fit, (n_clusters, p) = run(start, max_iterations=0), start.means.shape
    for _ in range(_PRIOR_ROUNDS):
        before = fit.components
        assert isinstance(before, FullComponents)
        prior = prior_for(
            model.structure, model.pseudo_rows(n_clusters, p), fit.moments, rows.steps
        )
        fit = run(before._replace(**prior), tolerance=tolerance, max_iterations=max_iterations)
        if np.abs(fit.components.log_determinants - before.log_determinants).max() < p * drift:
            break
    return fit
