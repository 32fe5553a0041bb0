"""The error for a table on which no path can begin."""

from dataclasses import replace
from functools import partial

from oclust_stats._em import Model, models_for_table
from oclust_stats._inputs import Table
from oclust_stats._runtime import single_threaded_blas
from oclust_stats._starts import diagnose_collapse
from oclust_stats.errors import CollapseError, InputError
from oclust_stats.trimming._first_fit import begin_path
from oclust_stats.trimming._notices import without_notices
from oclust_stats.trimming._options import Options
from oclust_stats.trimming._restart import has_first_step, restart


def _can_begin(options: Options, table: Table, model: Model, n_clusters: int) -> bool:
    """Whether the same call, on this table and with this model, would give a result."""
    if n_clusters != options.cluster_counts[0] and not isinstance(options.init, str):
        return False
    try:
        models = models_for_table([model], table)
        options = replace(options, models=models, cluster_counts=[n_clusters])
        bound = options.widest_bound(table)
        with without_notices():
            path = begin_path(options.scaling(table).apply(table.values), options, bound)[0]
    except (InputError, CollapseError):
        return False
    return has_first_step(path) or restart(path)


def refusal(table: Table, options: Options) -> CollapseError:
    """Where several models were asked for, it speaks of the lightest."""
    size = (options.cluster_counts[0], len(table.columns))
    model = min(options.models, key=lambda model: model.n_parameters(*size))
    with single_threaded_blas():
        return diagnose_collapse(table, model, size[0], partial(_can_begin, options))
