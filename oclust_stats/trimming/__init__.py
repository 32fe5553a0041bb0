"""The trimming driver and its result."""

from oclust_stats.trimming._driver import Interrupted, oclust
from oclust_stats.trimming._result import OclustResult

__all__ = ["Interrupted", "OclustResult", "oclust"]
