"""The model, its parameters, and EM. Rows are known by their numbers in the array given."""

from oclust_stats._em._components import (
    LOG_2PI,
    Components,
    Moments,
    assign,
    empty_moments,
    sandwich,
    whiten,
    whiteners,
)
from oclust_stats._em._estep import Memberships, memberships, weighted_sums
from oclust_stats._em._iteration import (
    CALL_WORK,
    MAX_ITERATIONS,
    TOLERANCE,
    Collapsed,
    Solution,
    iteration_work,
    run_em,
)
from oclust_stats._em._labelled import components_from_labels, labelled_moments
from oclust_stats._em._law import ClusterLaw, Reference
from oclust_stats._em._models import Model, model_named, models_that_fit, read_models
from oclust_stats._em._mstep import (
    diagonalise,
    fit_common_axes,
    fit_spectra,
    maximise,
    rotate_scatters,
)
from oclust_stats._em._rows import Rows, arrange, neighbour_order
from oclust_stats._em._structure import EQUAL, IDENTITY, VARIABLE, Structure

__all__ = [
    "CALL_WORK",
    "EQUAL",
    "IDENTITY",
    "LOG_2PI",
    "MAX_ITERATIONS",
    "TOLERANCE",
    "VARIABLE",
    "ClusterLaw",
    "Collapsed",
    "Components",
    "Memberships",
    "Model",
    "Moments",
    "Reference",
    "Rows",
    "Solution",
    "Structure",
    "arrange",
    "assign",
    "components_from_labels",
    "diagonalise",
    "empty_moments",
    "fit_common_axes",
    "fit_spectra",
    "iteration_work",
    "labelled_moments",
    "maximise",
    "memberships",
    "model_named",
    "models_that_fit",
    "neighbour_order",
    "read_models",
    "rotate_scatters",
    "run_em",
    "sandwich",
    "weighted_sums",
    "whiten",
    "whiteners",
]
