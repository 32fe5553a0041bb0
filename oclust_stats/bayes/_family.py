"""The wider family of laws for a row's distance, and the cells in which distances are counted.

A cluster's own rows are multivariate t, so distance / (p scale) ~ F(p, 1 / tail_weight). A share
``contamination`` of the kept rows is Gaussian with nine times the fitted variance. The reference
is the member with scale 1, no contamination, and the fitted tail weight: 0 for Gaussian clusters.
For t clusters, read "scale matrix" for "variance".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc, chdtri, fdtrc

from oclust_stats._models import FAMILIES, radial_distance, radial_tail
from oclust_stats._typing import Floats, Ints
from oclust_stats.bayes._distances import TailWindow

# Below these, clusters are Gaussian for practical purposes: over 20 degrees of freedom, and under
# one stray row in a hundred.
NEGLIGIBLE = {"tail_weight": FAMILIES["gaussian"].negligible_tail, "contamination": 0.01}
INFLATION = 9.0
_BULK_CELLS = 64
_TAIL_HALVINGS = 20
_FAR_CELLS = 12
# A floor on probabilities, which keeps the logarithms and their gradients finite.
TINY = 1e-100


class Parameters(NamedTuple):
    """Posterior draws, each a column so that it broadcasts against distances."""

    scale: Floats
    tail_weight: Floats
    contamination: Floats


def own_tail(p: int, parameters: Parameters, distances: Floats) -> Floats:
    """The chance that one of a cluster's own rows lies beyond each distance."""
    freedom = 1 / np.maximum(parameters.tail_weight, 1e-7)
    return fdtrc(p, freedom, distances / (p * parameters.scale))


def stray_tail(p: int, distances: Floats) -> Floats:
    """The chance that a contaminating row lies beyond each distance."""
    return chdtrc(p, distances / INFLATION)


def sums_from(values: Floats) -> Floats:
    """Each entry plus all those after it, along the last axis."""
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]


def truncate(masses: Floats, ending: Floats) -> Floats:
    """Cell probabilities for rows of which a share ``ending[k]`` cannot lie past cell k."""
    return masses * sums_from(ending / masses.cumsum(axis=-1))


@dataclass(frozen=True)
class Cells:
    """Counts of distances, so that the cost of sampling does not grow with the rows.

    The bulk has cells of equal probability and the tail ever rarer ones. The first cell also takes
    each y below the support, and the last has no upper end.
    """

    p: int
    edges: Floats  # between the cells; each cluster's cut is one of them
    counts: Ints
    ending: Floats  # the share of rows whose cluster is cut at the top of each cell
    tail_weight: float  # of the reference

    @classmethod
    def of(cls, window: TailWindow) -> "Cells":
        p, cuts = window.p, window.at(window.cut)
        bulk = np.arange(_BULK_CELLS - 1, 0, -1)
        tail = 0.5 ** np.arange(1, _TAIL_HALVINGS + 1)
        weight = window.tail_weight
        near = radial_distance(np.r_[bulk, tail] / _BULK_CELLS, p, weight)
        end = max(INFLATION * chdtri(p, 0.01), 1.5 * near[-1])
        far = np.geomspace(near[-1], end, _FAR_CELLS + 1)[1:]
        cuts = np.maximum(cuts, near[0])
        edges = np.unique(np.concatenate([near, far, cuts[cuts < end]]))
        n_cells = len(edges) + 1
        counts = np.bincount(np.searchsorted(edges, window.distances()), minlength=n_cells)
        ending = np.bincount(np.searchsorted(edges, cuts), window.sizes, minlength=n_cells)
        return cls(p, edges, counts, ending / ending.sum(), weight)

    def _from_tails(self, tails: Floats) -> Floats:
        return truncate(np.maximum(-np.diff(tails, prepend=1, append=0), TINY), self.ending)

    def reference(self) -> Floats:
        """The cells' probabilities for the clusters that were fitted."""
        return self._from_tails(radial_tail(self.edges, self.p, self.tail_weight))

    def stray(self) -> Floats:
        """The cells' probabilities for a contaminating row."""
        # From the cdf, since with many columns only a sliver of this law lies below a cut.
        masses = np.diff(chdtr(self.p, self.edges / INFLATION), prepend=0, append=1)
        return truncate(np.maximum(masses, 1e-300), self.ending)

    def probabilities(self, parameters: Parameters) -> Floats:
        """The cells' probabilities, one row a draw."""
        own = self._from_tails(own_tail(self.p, parameters, self.edges))
        return own + parameters.contamination * (self.stray() - own)
