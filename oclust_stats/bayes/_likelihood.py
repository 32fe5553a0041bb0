"""The multinomial log-likelihood of the cells' counts, with its gradient."""

import numpy as np
from scipy.special import expit

from oclust_stats._typing import Floats
from oclust_stats.bayes._family import TINY, Cells, sums_from

_NODES = 4
# The first and last cells are open, so each is integrated in this many pieces.
_END_PANELS = 16
# Far past any posterior; it keeps a wild step of the sampler in range.
_LARGEST_LINKED = 30.0


def panel_edges(cells: Cells) -> Floats:
    """The cells' edges, carried on at both ends to where the family has next to no mass."""
    steps = np.linspace(0, 1, _END_PANELS + 1)[1:] ** 2
    low = cells.edges[0] * np.exp(-(5 + 24 / cells.p) * steps[::-1])
    return np.concatenate([low, cells.edges, cells.edges[-1] * np.exp(16 * steps)])


class Likelihood:
    """A function of (log scale, logit tail_weight, logit contamination).

    The cells' masses come from quadrature in log distance, since the F distribution's cdf has no
    cheap derivative in its degrees of freedom.
    """

    def __init__(self, cells: Cells) -> None:
        logs = np.log(panel_edges(cells))
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        half_widths = np.diff(logs)[:, None] / 2
        points = logs[:-1, None] + half_widths * (1 + nodes)
        panels = np.arange(len(points)) - _END_PANELS + 1
        self._cells, self._stray = cells, cells.stray()
        self._cell_of_node = np.repeat(np.clip(panels, 0, len(cells.edges)), _NODES)
        self._distances = np.exp(points).ravel()
        self._log_weights = (cells.p / 2 * points + np.log(half_widths * weights)).ravel()

    def __call__(self, linked: Floats) -> tuple[float, Floats]:
        cells, linked = self._cells, linked.clip(-_LARGEST_LINKED, _LARGEST_LINKED)
        scale, (weight, share) = np.exp(linked[0]), expit(linked[1:])
        # The F density times the distance is d^(p/2) (1 + x)^(-power), up to a factor.
        x, power = weight / scale * self._distances, (cells.p + 1 / weight) / 2
        logs = np.log1p(x)
        terms = self._log_weights - power * logs
        terms = np.exp(terms - terms.max())
        masses = np.bincount(self._cell_of_node, terms) + TINY
        below = masses.cumsum()
        factors = cells.ending / below
        reach = sums_from(factors)
        own = masses * reach
        shares = (1 - share) * own + share * self._stray + TINY

        # The chain rule, from the shares back to the parameters.
        by_share = cells.counts / shares
        by_mass = by_share * reach - sums_from(factors / below * (by_share * masses).cumsum())
        by_log_term = (1 - share) * by_mass[self._cell_of_node] * terms
        by_scale = power * (by_log_term @ (x / (1 + x)))
        by_weight = (1 - weight) * (by_log_term @ logs / (2 * weight) - by_scale)
        by_contamination = share * (1 - share) * (by_share @ (self._stray - own))
        return cells.counts @ np.log(shares), np.array([by_scale, by_weight, by_contamination])
