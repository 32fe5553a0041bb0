"""Gaussian mixtures under 14 covariance models, and their subset log-likelihoods."""

from oclust_stats.mixture._fit import MixtureFit, fit_mixture, subset_differences

__all__ = ["MixtureFit", "fit_mixture", "subset_differences"]
