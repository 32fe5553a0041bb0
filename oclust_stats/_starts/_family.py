"""The choice between Gaussian and t clusters."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtri

from oclust_stats._em import FIRST_DEGREES, LOG_2PI, Collapsed, Components, Model, Rows, settle
from oclust_stats._starts._background import box_widths
from oclust_stats._typing import Floats

# Of the log-likelihood, as for AIC. BIC leaves the Gaussian too slowly: mild tails that it passes
# over still give false outliers, whereas a t fit to Gaussian clusters keeps the error rate.
_EVIDENCE_FOR_TAILS = 1.0
_NO_TAIL = 0.01  # of 1/ν
_EXTREME = 0.02  # the chance that a Gaussian table holds a row so far out
_TELLING_ROWS = 300  # with fewer, only the far rows can show a tail, so more of them must count


def student_start(model: Model, start: Components) -> tuple[Model, Components]:
    return replace(model, family="t"), start._replace(tails=np.array([1 / FIRST_DEGREES]))


def _sparse_background(rows: Rows, start: Components) -> Floats:
    """One row, spread over the table's box, or more thinly so that it can take only extreme rows.

    Around a small cluster the box is so tight that it would fit any tail.
    """
    n, p = rows.n_kept, rows.values.shape[1]
    peaks = np.log(start.sizes) - (start.log_determinants + p * LOG_2PI) / 2
    level = _EXTREME * min(n / _TELLING_ROWS, 1) ** 2
    at_extreme = np.average(peaks, weights=start.sizes) - chdtri(p, level / n) / 2
    return np.array([1, min(at_extreme, -np.log(box_widths(rows)).sum())])


def has_heavy_tails(
    rows: Rows, gaussian: Model, start: Components, n_jobs: int | None, *, trimming: bool = True
) -> bool:
    """Whether t clusters suit the kept rows better than Gaussian ones.

    Where ``trimming`` will follow, extreme rows go to a background and give the tails no credit.
    """
    noise = _sparse_background(rows, start) if trimming else np.zeros(2)
    fit = partial(settle, rows, tolerance=1e-3, n_jobs=n_jobs, drift=0.01)
    try:
        light = fit(gaussian, start._replace(noise=noise))
        # EM could not fill a background that the Gaussian fit has emptied.
        student, start = student_start(gaussian, light.components._replace(noise=noise))
        heavy = fit(student, start)
    except Collapsed:
        return False
    n_clusters, p = start.means.shape
    large_enough = student.min_rows(n_clusters, p) <= rows.n_kept and (
        heavy.components.sizes.min() > student.min_cluster_rows(p)
    )
    has_tails = heavy.components.eta > _NO_TAIL
    return bool(large_enough and has_tails and heavy.loglik - light.loglik > _EVIDENCE_FOR_TAILS)
