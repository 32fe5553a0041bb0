"""What the goodness-of-fit functions return."""

from dataclasses import dataclass
from typing import Any, Self

from oclust_stats._storage import Record

# No p-value is reported as zero: this is the smallest normal float.
SMALLEST_PVALUE = 2.0**-1022


@dataclass(frozen=True)
class FitTest(Record):
    """The outcome of a goodness-of-fit test.

    Attributes
    ----------
    statistic : float
        The test statistic; a larger one means a worse fit.
    pvalue : float
        The p-value, which is above 0 and at most 1.
    method : str
        How the p-value was found: "monte-carlo" or "asymptotic".
    n_resamples : int or None
        The number of simulated samples, if there were any.
    """

    statistic: float
    pvalue: float
    method: str
    n_resamples: int | None = None

    def __repr__(self) -> str:
        resamples = "" if self.n_resamples is None else f", n_resamples={self.n_resamples}"
        return (
            f"FitTest(statistic={self.statistic:.6g}, pvalue={self.pvalue:.4g}, "
            f"method={self.method!r}{resamples})"
        )


class Divergence(float):
    """A KL divergence: a float that also knows how many values it had to leave out."""

    __slots__ = ("_n_unsupported",)
    _n_unsupported: int

    def __new__(cls, statistic: float, n_unsupported: int = 0) -> Self:
        divergence = super().__new__(cls, statistic)
        divergence._n_unsupported = int(n_unsupported)
        return divergence

    @property
    def statistic(self) -> float:
        """The divergence, as a plain float."""
        return float(self)

    @property
    def n_unsupported(self) -> int:
        """The number of values in bins where the distribution has no mass."""
        return self._n_unsupported

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.statistic, self.n_unsupported)
