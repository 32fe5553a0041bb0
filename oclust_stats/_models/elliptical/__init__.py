"""Gaussian and t clusters under the 14 covariance structures, with or without a prior and gaps."""

from oclust_stats._models.elliptical._cell_law import CellSupport, cell_laws
from oclust_stats._models.elliptical._correction import shrinkage
from oclust_stats._models.elliptical._depths import complete_depths, gamma_scale
from oclust_stats._models.elliptical._families import FAMILIES, family_with
from oclust_stats._models.elliptical._filling import without_gaps
from oclust_stats._models.elliptical._fit import EllipticalFit, Outcome
from oclust_stats._models.elliptical._heavy_tails import has_heavy_tails
from oclust_stats._models.elliptical._law import DECIDING_TAIL, ClusterLaw, GaussianLaw
from oclust_stats._models.elliptical._model import Elliptical
from oclust_stats._models.elliptical._radial import as_if_gaussian, radial_distance, radial_tail
from oclust_stats._models.elliptical._support import has_maximum
