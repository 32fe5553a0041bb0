"""Mixtures under 14 covariance models, and their subset log-likelihoods."""

from oclust_stats.mixture._calls import fit_mixture, subset_differences
from oclust_stats.mixture._fit import AS_FITTED as AS_FITTED
from oclust_stats.mixture._fit import MixtureFit
from oclust_stats.mixture._fit import describe_fit as describe_fit
from oclust_stats.mixture._fit import describe_flattened as describe_flattened
from oclust_stats.mixture._gaps import gap_warnings as gap_warnings

# The other names above are for the rest of the package, and are not public.
__all__ = ["MixtureFit", "fit_mixture", "subset_differences"]
