"""Standard errors and intervals, by repeating the trimming on resamples."""

from oclust_stats._bootstrap._resampling import bootstrap
from oclust_stats._bootstrap._result import Bootstrap, Parameters

__all__ = ["Bootstrap", "Parameters", "bootstrap"]
