"""Gaussian model-based clustering that estimates the number of outliers."""

__version__ = "0.1.0"
