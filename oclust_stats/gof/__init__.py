"""Goodness of fit: the KL divergence, Kuiper's test and tests of multivariate normality."""

from oclust_stats.gof._kl import kl_divergence
from oclust_stats.gof._kuiper import kuiper_test
from oclust_stats.gof._normality import energy_test, henze_zirkler_test

__all__ = ["energy_test", "henze_zirkler_test", "kl_divergence", "kuiper_test"]
