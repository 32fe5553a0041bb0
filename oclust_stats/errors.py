"""The package's errors and warnings."""

__all__ = [
    "BoundWarning",
    "CollapseError",
    "ConvergenceWarning",
    "InputError",
    "KuiperWarning",
    "LimitError",
    "ModelWarning",
    "OclustWarning",
    "SmallClusterWarning",
    "TooFewRowsError",
]


class InputError(ValueError):
    """The data or an option cannot be used; the message gives the cause and the way out."""


class TooFewRowsError(InputError):
    """The table has too few rows for its columns, the clusters and the covariance model."""


class LimitError(InputError):
    """The problem is past a documented limit of size."""


class CollapseError(ValueError):
    """A component lost its rows or its covariance became singular, so there is no fit."""


class OclustWarning(UserWarning):
    """The base of every warning of this package."""


class ConvergenceWarning(OclustWarning):
    """An iterative fit stopped before it had converged."""


class BoundWarning(OclustWarning):
    """The chosen count sits at or near ``max_outliers``, so there may be more outliers."""


class ModelWarning(OclustWarning):
    """The clusters or the outliers do not look as the model assumes, so the count is in doubt."""


class KuiperWarning(OclustWarning):
    """Kuiper's test passed at no step of the path."""


class SmallClusterWarning(OclustWarning):
    """A cluster is too small for the covariance model or the reference that was asked for."""
