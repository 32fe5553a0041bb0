"""The ``oclust-stats`` command: a file in; a summary, labelled rows and a figure out."""

from oclust_stats.cli._main import main

__all__ = ["main"]
