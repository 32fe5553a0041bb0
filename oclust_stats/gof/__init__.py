"""Goodness of fit: the KL divergence, Kuiper's test and tests of multivariate normality."""

from ._kl import kl_divergence
from ._kuiper import kuiper_test

__all__ = ["kl_divergence", "kuiper_test"]
