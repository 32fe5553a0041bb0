"""Pictures of a result. matplotlib is loaded when the first one is drawn."""

from oclust_stats.plot._bootstrap import bootstrap
from oclust_stats.plot._clusters import clusters
from oclust_stats.plot._differences import density, qq
from oclust_stats.plot._overview import overview
from oclust_stats.plot._paths import kl_path, pvalue_path

__all__ = ["bootstrap", "clusters", "density", "kl_path", "overview", "pvalue_path", "qq"]
