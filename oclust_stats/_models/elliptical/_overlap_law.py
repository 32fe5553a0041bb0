"""What overlap does to the law of y, which has no closed form.

y is near -log f(x), whereas the law of separated clusters is that of -log π_g f_g(x) for the
cluster that drew x. Both are evaluated at the same points of the fitted mixture, and their
quantiles are paired. So the error of the points cancels as the clusters move apart.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from oclust_stats._models.elliptical._radial import radial_distance
from oclust_stats._models.elliptical.em import FullComponents, in_blocks, log_density, memberships
from oclust_stats._typing import Floats, Ints
from oclust_stats.distributions import LogBetaMixture, WarpedMixture

_FEWEST_POINTS, _MOST_CELLS = 2048, 1 << 19
_N_KNOTS = 50
_OUTSIDE = 3  # points beyond each of the end knots


class _Design(NamedTuple):
    """Fixed points, so that the reference is a function of the fit and moves smoothly with it."""

    directions: Floats  # (m, p) of length 1
    log_odds: Floats  # (m,) of the radius's tail probability
    grid: Floats  # log-odds between which the radii are interpolated
    ranks: Ints  # of the knots


@lru_cache(maxsize=2)
def _design(m: int, p: int) -> _Design:
    from scipy.stats.qmc import Sobol  # slow to import, and only t clusters need it

    uniforms = Sobol(p + 2, seed=0).random(m).clip(0.5 / m, 1 - 0.5 / m)
    uniforms = uniforms[uniforms[:, 0].argsort()]  # so any stretch, a cluster's, is evenly spread
    log_odds, directions = logit(uniforms[:, 1]), ndtri(uniforms[:, 2:])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    # Knots lie closer in the tails, but not so close that few points decide a slope.
    levels = np.sin(np.linspace(0, np.pi / 2, _N_KNOTS)) ** 2
    ranks = np.unique(np.rint(_OUTSIDE + levels * (m - 1 - 2 * _OUTSIDE)).astype(np.int64))
    return _Design(directions, log_odds, np.linspace(log_odds.min(), log_odds.max(), 40), ranks)


def with_overlap(separated: LogBetaMixture, components: FullComponents) -> WarpedMixture:
    """The law of y, from the one that these clusters would have if they were far apart."""
    p, n, eta = components.means.shape[1], components.sizes.sum(), components.eta
    m = max(_FEWEST_POINTS, 2 ** int(np.log2(min(2 * n, _MOST_CELLS / p))))
    directions, log_odds, grid, ranks = _design(m, p)
    distances = np.exp(np.interp(log_odds, grid, np.log(radial_distance(expit(grid), p, eta))))
    points = directions * np.sqrt(distances)[:, None]
    weights = components.sizes / n
    ends = np.rint(m * np.append(0, weights.cumsum())).astype(np.int64)
    # The symmetric root, since the axes' signs and order can change from one fit to the next.
    roots = (components.axes.mT * np.sqrt(components.spectra)[:, None]) @ components.axes
    for mean, root, first, last in zip(components.means, roots, ends, ends[1:], strict=False):
        points[first:last] = mean + points[first:last] @ root

    volumes = np.repeat(components.log_determinants - 2 * np.log(weights), np.diff(ends))
    alone = np.sort(-log_density(distances, volumes, np.array(p), eta))
    rows = in_blocks(points, np.arange(m), np.zeros(p), np.zeros(p))
    together = np.sort(-memberships(rows, components).log_densities)
    leverage = separated.mean() - alone.mean()  # what a row's own pull on the fit adds to y
    pairs = np.array([alone[ranks], together[ranks]]) + leverage
    knots, images = pairs[:, (np.diff(pairs, prepend=-np.inf) > 0).all(axis=0)]
    return WarpedMixture(separated, knots, images)
