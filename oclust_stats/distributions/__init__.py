"""Reference distributions for the subset log-likelihood differences."""

from oclust_stats.distributions._families import (
    BetaMixture,
    LogBetaMixture,
    ShiftedScaledBeta,
    ShiftedScaledLogBeta,
)
from oclust_stats.distributions._families import fitted_mixture as fitted_mixture
from oclust_stats.distributions._families import mixture_parts as mixture_parts
from oclust_stats.distributions._laws import Law as Law
from oclust_stats.distributions._laws import beta_law as beta_law
from oclust_stats.distributions._laws import exact_law as exact_law
from oclust_stats.distributions._laws import labelled_rows as labelled_rows
from oclust_stats.distributions._warped import WarpedMixture
from oclust_stats.distributions._warped import unwarped as unwarped

# The other names above are for the rest of the package, and are not public.
__all__ = [
    "BetaMixture",
    "LogBetaMixture",
    "ShiftedScaledBeta",
    "ShiftedScaledLogBeta",
    "WarpedMixture",
]

# Pickles record a class's module: give them the public one, which outlives the private layout.
for _name in __all__:
    globals()[_name].__module__ = __name__
