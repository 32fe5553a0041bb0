"""The choice between Gaussian and t clusters."""

import numpy as np
from scipy.special import chdtri

from oclust_stats._inputs import wild_cells
from oclust_stats._models._collapse import Collapsed
from oclust_stats._models.elliptical._fit import EllipticalFit
from oclust_stats._models.elliptical.em import LOG_2PI
from oclust_stats._typing import Floats

# Of the log-likelihood, as for AIC. BIC leaves the Gaussian too slowly: mild tails that it passes
# over still give false outliers, whereas a t fit to Gaussian clusters keeps the error rate.
_EVIDENCE_FOR_TAILS = 1.0
_NO_TAIL = 0.01  # of 1/ν
_EXTREME = 0.02  # the chance that a Gaussian table holds a row so far out
_TELLING_ROWS = 300  # with fewer, only the far rows can show a tail, so more of them must count


def _sparse_background(fit: EllipticalFit) -> Floats:
    """One row, spread over the table's box, or more thinly so that it can take only extreme rows.

    Around a small cluster the box is so tight that it would fit any tail.
    """
    (n, p), start = (values := fit.data.values).shape, fit.components
    values[wild_cells(values)] = np.nan
    widths = np.fmax.reduce(values) - np.fmin.reduce(values)
    peaks = np.log(start.sizes) - (start.log_determinants + p * LOG_2PI) / 2
    level = _EXTREME * min(n / _TELLING_ROWS, 1) ** 2
    at_extreme = np.average(peaks, weights=start.sizes) - chdtri(p, level / n) / 2
    return np.array([1, min(at_extreme, -np.log(np.where(widths > 0, widths, 1.0)).sum())])


def has_heavy_tails(start: EllipticalFit, *, trimming: bool) -> bool:
    """Whether t clusters suit the kept rows better than the Gaussian ones of ``start``.

    Where ``trimming`` will follow, extreme rows go to a background and give the tails no credit.
    """
    data, gaussian = start.data, start.model.tuned(tolerance=1e-3)
    student, noise = gaussian.with_tails(True), _sparse_background(start) * trimming
    try:
        light = gaussian.settle(data, start.components._replace(noise=noise))
        # EM could not fill a background that the Gaussian fit has emptied.
        tails = np.array([student.first_eta])
        heavy = student.settle(data, light.components._replace(noise=noise, tails=tails))
    except Collapsed:
        return False
    is_large = heavy.components.sizes.min() > student.min_cluster_rows(data.n_columns)
    gain = heavy.solution.objective - light.solution.objective
    return bool(is_large and heavy.components.eta > _NO_TAIL and gain > _EVIDENCE_FOR_TAILS)
