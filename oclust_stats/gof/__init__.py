"""Goodness of fit: the KL divergence, Kuiper's test and tests of multivariate normality."""

from ._kl import kl_divergence
from ._kuiper import kuiper_test
from ._normality import energy_test, henze_zirkler_test

__all__ = ["energy_test", "henze_zirkler_test", "kl_divergence", "kuiper_test"]
