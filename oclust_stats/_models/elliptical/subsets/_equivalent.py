"""A t fit, or one with a prior, as the plain Gaussian fit whose rows have the same pull.

Its clusters have (N + κ)/k rows, and a row's residual is stretched by about √w. What that leaves
out is added here: the weights, which still count N rows, and the degrees of freedom.
"""

from typing import NamedTuple

import numpy as np

from oclust_stats._models.elliptical.em import (
    LEAST_DEGREES,
    MOST_DEGREES,
    FullComponents,
    Memberships,
    Moments,
    degree_terms,
)
from oclust_stats._runtime import kernel
from oclust_stats._typing import Floats


class Equivalent(NamedTuple):
    components: FullComponents
    moments: Moments
    stretches: Floats  # one for each entry of the memberships
    gains: Floats | float  # to add to each row's y
    doubts: Floats | float


@kernel
def _stretch(
    members: Memberships, sizes: Floats, counted: Floats, p: int, eta: float, stretches: Floats
) -> Floats:
    """Fill ``stretches``. Return each row's gain, and its score and curvature in ν."""
    _, _, _, starts, clusters, responsibilities, distances = members
    k, n, n_counted = 1 + 2 * eta / (1 + eta * p), 0.0, 0.0
    for g in range(len(sizes)):
        n, n_counted = n + sizes[g], n_counted + counted[g]
    overall = (n_counted - 1) * np.log1p(-1 / n_counted) - (n - 1) * np.log1p(-1 / n)
    out = np.zeros((3, len(starts) - 1))
    for row in range(len(starts) - 1):
        out[0, row] = overall
        for entry in range(starts[row], starts[row + 1]):
            g, tau, distance = clusters[entry], responsibilities[entry], distances[entry]
            size, rows = sizes[g], counted[g]
            w = (1 + eta * p) / (1 + eta * distance)
            pull = w * size / max(size - k * tau * w, 0.05 * size) * (rows - tau) / rows
            stretches[entry] = np.sqrt(pull)
            out[0, row] += tau * (pull - w) * distance / 2
            if tau > 0.01:
                out[0, row] += (size - tau) * np.log1p(-tau / size)
                out[0, row] -= (rows - tau) * np.log1p(-tau / rows)
            if eta > 0:
                # The score in ν, less the part that the cluster's volume takes up.
                volume = (w * distance - p) * eta**2 / (1 + eta * p)
                out[1, row] += tau * ((1 + np.log(w) - w) / 2 + volume)
                out[2, row] -= tau * (1 - w) ** 2 * eta / (2 + 2 * eta * p)
    return out


def _gains_from_degrees(
    eta: float, p: int, total: float, scores: Floats, curvatures: Floats
) -> Floats:
    """What the other rows gain as η moves to their own best value, within its bounds.

    The ``total`` score is the E-step's. The rows' scores lack their faint entries, which add up.
    """
    nu, n = 1 / eta, len(scores)
    score, curvature, information = degree_terms(eta, float(p))
    shared = 2 * p / (nu * (nu + p) ** 2 * (nu + p + 2))  # with the volumes
    scores, curvatures = scores + score, curvatures + curvature - shared
    slopes = -(nu**2) * (total - scores)
    steepness = nu**4 * (curvatures.sum() - curvatures) + 2 * nu * slopes
    steepness = np.maximum(steepness, nu**4 * n * (information - shared) / 2)
    moves = np.clip(slopes / steepness, 1 / MOST_DEGREES - eta, 1 / LEAST_DEGREES - eta)
    return moves * (slopes - steepness * moves / 2)


def gaussian_equivalent(
    components: FullComponents, moments: Moments, members: Memberships
) -> Equivalent:
    eta, p, stretches = components.eta, components.means.shape[1], np.ones(len(members.clusters))
    has_prior = len(components.prior_scatters) > 0
    if not (eta or has_prior):
        return Equivalent(components, moments, stretches, 0.0, 0.0)
    k = 1 + 2 * eta / (1 + eta * p)
    counted = (components.sizes + components.prior[0]) / k
    scatters = (moments.scatters + (components.prior_scatters if has_prior else 0)) / k
    gains, scores, curvatures = _stretch(members, components.sizes, counted, p, eta, stretches)
    from_degrees = (
        _gains_from_degrees(eta, p, moments.heavy[-3], scores, curvatures) if eta else 0.0
    )
    return Equivalent(
        components._replace(sizes=counted),
        moments._replace(sizes=counted, scatters=scatters),
        stretches,
        gains + from_degrees,
        from_degrees / 4,
    )
