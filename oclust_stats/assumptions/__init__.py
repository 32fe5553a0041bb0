"""Checks of what OCLUST assumes: Gaussian clusters that are large enough and well separated."""

from oclust_stats.assumptions._check import check_assumptions
from oclust_stats.assumptions._report import NEGLIGIBLE_KUIPER as NEGLIGIBLE_KUIPER
from oclust_stats.assumptions._report import AssumptionReport
from oclust_stats.assumptions._separation import separation_index
from oclust_stats.assumptions._window import Window as Window
from oclust_stats.assumptions._window import any_beyond as any_beyond
from oclust_stats.assumptions._window import truncated_tail as truncated_tail

# The other names above are for the rest of the package, and are not public.
__all__ = ["AssumptionReport", "check_assumptions", "separation_index"]
