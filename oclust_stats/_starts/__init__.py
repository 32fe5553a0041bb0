"""A first fit that outliers have not shaped, and the choice among models."""

from oclust_stats._starts._family import has_heavy_tails, student_start
from oclust_stats._starts._init import (
    Init,
    collapse_error,
    named_partition,
    read_init,
    robust_start,
    searched_starts,
)
from oclust_stats._starts._kmeans import kmeans
from oclust_stats._starts._powers import powers_for
from oclust_stats._starts._selection import choose_model

__all__ = [
    "Init",
    "choose_model",
    "collapse_error",
    "has_heavy_tails",
    "kmeans",
    "named_partition",
    "powers_for",
    "read_init",
    "robust_start",
    "searched_starts",
    "student_start",
]
