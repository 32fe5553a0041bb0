"""Reference distributions for the subset log-likelihood differences."""

from oclust_stats.distributions._families import (
    BetaMixture,
    LogBetaMixture,
    ShiftedScaledBeta,
    ShiftedScaledLogBeta,
)

__all__ = ["BetaMixture", "LogBetaMixture", "ShiftedScaledBeta", "ShiftedScaledLogBeta"]

# Pickles record a class's module: give them the public one, which outlives the private layout.
for _name in __all__:
    globals()[_name].__module__ = __name__
