"""The choice between Gaussian and t clusters."""

from dataclasses import replace

import numpy as np

from oclust_stats._em import FIRST_DEGREES, Collapsed, Components, Model, Rows, settle

# Of the log-likelihood, as for AIC. BIC leaves the Gaussian too slowly: mild tails that it passes
# over still give false outliers, whereas a t fit to Gaussian clusters keeps the error rate.
EVIDENCE_FOR_TAILS = 1.0


def student_start(model: Model, start: Components) -> tuple[Model, Components]:
    return replace(model, family="t"), start._replace(tails=np.array([1 / FIRST_DEGREES]))


def has_heavy_tails(rows: Rows, gaussian: Model, start: Components, n_jobs: int | None) -> bool:
    """Whether t clusters suit the kept rows better than Gaussian ones."""
    try:
        light = settle(rows, gaussian, start, tolerance=1e-3, n_jobs=n_jobs, drift=0.01)
        student, start = student_start(gaussian, light.components)
        heavy = settle(rows, student, start, tolerance=1e-3, n_jobs=n_jobs, drift=0.01)
    except Collapsed:
        return False
    n_clusters, p = start.means.shape
    large_enough = student.min_rows(n_clusters, p) <= rows.n_kept and (
        heavy.components.sizes.min() > student.min_cluster_rows(p)
    )
    return bool(large_enough and heavy.loglik - light.loglik > EVIDENCE_FOR_TAILS)
