"""Turn what users pass into clean arrays and options, or refuse it with the cause."""

from oclust_stats._inputs._columns import check_columns, count_distinct_rows, describe_point_mass
from oclust_stats._inputs._limits import (
    MAX_CELLS,
    MAX_CLUSTERS,
    MAX_COLUMNS,
    MAX_ROWS,
    check_cluster_count,
    check_pairwise,
)
from oclust_stats._inputs._options import (
    MODEL_NAMES,
    as_seed,
    check_choice,
    check_flag,
    check_integer,
    check_n_jobs,
    check_positive,
    check_probability,
    one_or_several,
)
from oclust_stats._inputs._table import Table, read_new_rows, read_table

__all__ = [
    "MAX_CELLS",
    "MAX_CLUSTERS",
    "MAX_COLUMNS",
    "MAX_ROWS",
    "MODEL_NAMES",
    "Table",
    "as_seed",
    "check_choice",
    "check_cluster_count",
    "check_columns",
    "check_flag",
    "check_integer",
    "check_n_jobs",
    "check_pairwise",
    "check_positive",
    "check_probability",
    "count_distinct_rows",
    "describe_point_mass",
    "one_or_several",
    "read_new_rows",
    "read_table",
]
from oclust_stats._inputs._convert import EXACT_INTEGERS, as_floats
from oclust_stats._inputs._labels import OUTLIER
from oclust_stats._inputs._limits import spare_memory
from oclust_stats._inputs._options import OptionTypeError
from oclust_stats._inputs._table import distinct_names
from oclust_stats._inputs._wording import brief, counted, listing, suggestion
