"""One HTML page from a result."""

from oclust_stats._report._page import render, report

__all__ = ["render", "report"]
