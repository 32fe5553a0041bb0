"""Real data sets that ship with the package: those of the OCLUST paper, and penguins."""

from oclust_stats.datasets._loaders import Dataset, blue_crabs, load_crabs, load_penguins, load_wine

__all__ = ["Dataset", "blue_crabs", "load_crabs", "load_penguins", "load_wine"]
