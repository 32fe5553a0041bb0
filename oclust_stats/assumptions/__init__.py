"""Checks of what OCLUST assumes: Gaussian clusters that are large enough and well separated."""

from oclust_stats.assumptions._check import check_assumptions
from oclust_stats.assumptions._report import AssumptionReport
from oclust_stats.assumptions._separation import separation_index

__all__ = ["AssumptionReport", "check_assumptions", "separation_index"]
