"""The paper's five rivals, TCLUST and outlierMBC. Each returns a :class:`ComparatorResult`."""

from oclust_stats.comparators._contaminated import contaminated_mixture
from oclust_stats.comparators._dbscan import dbscan
from oclust_stats.comparators._mean_shift import mean_shift
from oclust_stats.comparators._noise import noise_mixture
from oclust_stats.comparators._outlier_mbc import outlier_mbc
from oclust_stats.comparators._result import ComparatorResult
from oclust_stats.comparators._tclust import trimmed_clusters
from oclust_stats.comparators._threshold import two_stage_threshold

__all__ = [
    "ComparatorResult",
    "contaminated_mixture",
    "dbscan",
    "mean_shift",
    "noise_mixture",
    "outlier_mbc",
    "trimmed_clusters",
    "two_stage_threshold",
]
