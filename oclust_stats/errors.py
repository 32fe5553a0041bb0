"""The package's errors and warnings."""

from typing import Any

__all__ = [
    "BoundWarning",
    "CollapseError",
    "ConvergenceWarning",
    "InputError",
    "KuiperWarning",
    "LimitError",
    "ModelWarning",
    "OclustWarning",
    "PartError",
    "SmallClusterWarning",
    "TooFewRowsError",
]


class InputError(ValueError):
    """The data or an option cannot be used; the message gives the cause and the way out."""


class TooFewRowsError(InputError):
    """The table has too few rows for its columns, the clusters and the covariance model."""


class LimitError(InputError):
    """The problem is past a documented limit of size."""


class PartError(ValueError):
    """A family, fitter, measure or rule of your own raised, or gave something unusable.

    Attributes
    ----------
    step : int or None
        The number of rows that had been removed, if it happened along a path.
    result : OclustResult or None
        The result of the steps that were done, or None if there were none.
    """

    step: int | None = None
    result: Any = None

    def __str__(self) -> str:
        where = "" if self.step is None else f"At step {self.step}: "
        kept = "" if self.result is None else " The steps done are in this error's .result."
        return f"{where}{super().__str__()}{kept}"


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
