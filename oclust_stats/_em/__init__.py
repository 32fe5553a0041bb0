"""The model, its parameters, and EM. Rows are known by their numbers in the array given."""

from oclust_stats._em._components import (
    LOG_2PI,
    Collapsed,
    FullComponents,
    Moments,
    assign,
    empty_moments,
    log_density,
    sandwich,
    whiten,
    whiteners,
)
from oclust_stats._em._descent import descend, turns_by_descent
from oclust_stats._em._estep import weighted_sums
from oclust_stats._em._factors import FactorComponents
from oclust_stats._em._fitting import (
    MAX_ITERATIONS,
    TOLERANCE,
    Solution,
    components_from_labels,
    memberships,
    run_em,
    settle,
)
from oclust_stats._em._gaps import observed_cells
from oclust_stats._em._iteration import CALL_WORK, Guide, Newton, iteration_work
from oclust_stats._em._labelled import labelled_moments
from oclust_stats._em._law import ClusterLaw, Reference
from oclust_stats._em._memberships import Memberships
from oclust_stats._em._models import (
    FACTOR_COUNTS,
    FACTOR_STRUCTURES,
    Components,
    Model,
    model_named,
    models_for_table,
    models_that_fit,
    most_factors,
    read_models,
)
from oclust_stats._em._mstep import (
    diagonalise,
    fit_common_axes,
    fit_spectra,
    maximise,
    rotate_scatters,
)
from oclust_stats._em._radial import kept_pull, radial_distance, radial_tail
from oclust_stats._em._rows import Rows, arrange, neighbour_order
from oclust_stats._em._structure import EQUAL, IDENTITY, VARIABLE, Structure
from oclust_stats._em._support import LEAST_SPARE_ROWS, spare_rows
from oclust_stats._em._tails import FIRST_DEGREES, LEAST_DEGREES, MOST_DEGREES, degree_terms

__all__ = [
    "CALL_WORK",
    "EQUAL",
    "FACTOR_COUNTS",
    "FACTOR_STRUCTURES",
    "FIRST_DEGREES",
    "IDENTITY",
    "LEAST_DEGREES",
    "LEAST_SPARE_ROWS",
    "LOG_2PI",
    "MAX_ITERATIONS",
    "MOST_DEGREES",
    "TOLERANCE",
    "VARIABLE",
    "ClusterLaw",
    "Collapsed",
    "Components",
    "FactorComponents",
    "FullComponents",
    "Guide",
    "Memberships",
    "Model",
    "Moments",
    "Newton",
    "Reference",
    "Rows",
    "Solution",
    "Structure",
    "arrange",
    "assign",
    "components_from_labels",
    "degree_terms",
    "descend",
    "diagonalise",
    "empty_moments",
    "fit_common_axes",
    "fit_spectra",
    "iteration_work",
    "kept_pull",
    "labelled_moments",
    "log_density",
    "maximise",
    "memberships",
    "model_named",
    "models_for_table",
    "models_that_fit",
    "most_factors",
    "neighbour_order",
    "observed_cells",
    "radial_distance",
    "radial_tail",
    "read_models",
    "rotate_scatters",
    "run_em",
    "sandwich",
    "settle",
    "spare_rows",
    "turns_by_descent",
    "weighted_sums",
    "whiten",
    "whiteners",
]
