"""The decorator that turns a function into a compiled, cached kernel."""

from oclust_stats._compile._kernel import kernel

__all__ = ["kernel"]
