"""Pictures of a result. matplotlib is loaded when the first one is drawn."""

from oclust_stats.plot._bootstrap import bootstrap
from oclust_stats.plot._candidates import bic
from oclust_stats.plot._cells import cells
from oclust_stats.plot._clusters import clusters
from oclust_stats.plot._differences import density, qq
from oclust_stats.plot._fonts import NO_FONT as NO_FONT
from oclust_stats.plot._histogram import histogram
from oclust_stats.plot._lines import lines
from oclust_stats.plot._overview import overview
from oclust_stats.plot._pairs import pairs
from oclust_stats.plot._paths import kl_path, pvalue_path
from oclust_stats.plot._projection import telling_columns as telling_columns
from oclust_stats.plot._uncertainty import uncertainty

# The other names above are for the rest of the package, and are not public.
__all__ = [
    "bic",
    "bootstrap",
    "cells",
    "clusters",
    "density",
    "histogram",
    "kl_path",
    "lines",
    "overview",
    "pairs",
    "pvalue_path",
    "qq",
    "uncertainty",
]
