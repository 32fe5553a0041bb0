"""A first fit that outliers have not shaped, and the choice among models."""

from oclust_stats._search._chooser import N_LATER_STAGES, Chooser
from oclust_stats._search._diagnosis import diagnose_collapse, marker_columns
from oclust_stats._search._groups import (
    FLAGRANT_GAP,
    GROSS_LEVEL,
    LEAST_GROUP,
    far_groups,
    log_beta_cdf,
    log_subsets,
)
from oclust_stats._search._init import Init, as_memberships, named_partition, read_init
from oclust_stats._search._kmeans import kmeans
from oclust_stats._search._ownership import fewest_in_cluster
from oclust_stats._search._ranking import Ranking
from oclust_stats._search._rivals import agreement, are_alike, is_slight
from oclust_stats._search._starts import Start, starts
from oclust_stats._search._trials import Trial, Trials
