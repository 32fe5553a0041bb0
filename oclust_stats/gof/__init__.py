"""Goodness of fit: the KL divergence, Kuiper's test and tests of multivariate normality."""

from oclust_stats.gof._beta_kuiper import statistic_against_reference as statistic_against_reference
from oclust_stats.gof._kl import divergence_of_sorted as divergence_of_sorted
from oclust_stats.gof._kl import kl_divergence
from oclust_stats.gof._kuiper import KuiperNull as KuiperNull
from oclust_stats.gof._kuiper import kuiper_test
from oclust_stats.gof._normality import energy_test, henze_zirkler_test
from oclust_stats.gof._normality_statistics import energy_statistic as energy_statistic
from oclust_stats.gof._results import SMALLEST_PVALUE as SMALLEST_PVALUE
from oclust_stats.gof._simulation import monte_carlo_pvalue as monte_carlo_pvalue
from oclust_stats.gof._simulation import simulate_null as simulate_null

# The other names above are for the rest of the package, and are not public.
__all__ = ["energy_test", "henze_zirkler_test", "kl_divergence", "kuiper_test"]
