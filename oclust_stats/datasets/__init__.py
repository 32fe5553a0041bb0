"""The real data sets of the OCLUST paper, shipped with the package."""

from oclust_stats.datasets._loaders import Dataset, blue_crabs, load_crabs, load_wine

__all__ = ["Dataset", "blue_crabs", "load_crabs", "load_wine"]
