"""A first fit that outliers have not shaped, and the choice among models."""

from oclust_stats._starts._background import Start, box_widths
from oclust_stats._starts._diagnosis import describe_markers, diagnose_collapse
from oclust_stats._starts._family import has_heavy_tails, student_start
from oclust_stats._starts._filling import without_gaps
from oclust_stats._starts._groups import far_groups, log_beta_cdf, log_subsets
from oclust_stats._starts._init import (
    Init,
    collapse_error,
    find_start,
    is_better_start,
    named_partition,
    plain_starts,
    read_init,
    robust_start,
    searched_starts,
)
from oclust_stats._starts._kmeans import kmeans
from oclust_stats._starts._powers import powers_for
from oclust_stats._starts._selection import choose_model
from oclust_stats._starts._staged import MOST_ROWS, N_LATER_STAGES, Trial, choose_everything

__all__ = [
    "MOST_ROWS",
    "N_LATER_STAGES",
    "Init",
    "Start",
    "Trial",
    "box_widths",
    "choose_everything",
    "choose_model",
    "collapse_error",
    "describe_markers",
    "diagnose_collapse",
    "far_groups",
    "find_start",
    "has_heavy_tails",
    "is_better_start",
    "kmeans",
    "log_beta_cdf",
    "log_subsets",
    "named_partition",
    "plain_starts",
    "powers_for",
    "read_init",
    "robust_start",
    "searched_starts",
    "student_start",
    "without_gaps",
]
