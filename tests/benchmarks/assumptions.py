"""How often ``check_assumptions`` rejects Gaussian clusters, trimmed or not, and other clusters.

Run with ``python tests/benchmarks/assumptions.py``. It prints a Markdown table.
"""

import argparse
import time
import warnings

import numpy as np
from common import print_header, print_row

import oclust_stats as ocs
from oclust_stats.simulate import add_uniform_noise, gaussian_clusters

# The kind of cluster, its rows and columns, and the rows removed: a rule, or a share of all rows.
CELLS = [
    ("Gaussian", 150, 4, 0.0),
    ("Gaussian", 150, 4, "kl"),
    ("Gaussian", 150, 2, "kl"),
    ("Gaussian", 50, 13, "kl"),
    ("Gaussian", 150, 2, 0.1),
    ("Gaussian", 50, 13, 0.2),
    ("Gaussian, 7% noise", 150, 4, "kl"),
    ("Gaussian, overlapping", 150, 2, 0.0),
    ("t, 10 df", 150, 2, "kl"),
    ("t, 10 df", 150, 4, "kl"),
    ("t, 4 df", 150, 4, 0.0),
    ("t, 4 df", 150, 4, "kl"),
    ("Skewed", 150, 4, 0.0),
    ("Skewed", 150, 4, "kl"),
]


def draw(kind, n, p, seed):
    sample = gaussian_clusters(
        [n] * 3,
        p,
        separation=3.5 if "overlapping" in kind else 10,
        df=int(kind.split()[1]) if kind.startswith("t") else None,
        rng=seed,
    )
    if kind == "Skewed":  # independent gamma variables of skewness 1, in place of normal ones
        z = (np.random.default_rng(seed).gamma(4, size=(3 * n, p, 1)) - 4) / 2
        roots = np.linalg.cholesky(sample.covariances)[sample.labels]
        return sample.means[sample.labels] + (roots @ z)[:, :, 0]
    if "noise" in kind:
        return add_uniform_noise(sample.data, sample.labels, 0.07, rng=seed)[0]
    return sample.data


def outcomes(kind, n, p, removed, seed):
    X = draw(kind, n, p, seed)
    count = None if removed == "kl" else round(len(X) * removed)
    result = ocs.oclust(X, 3, max_outliers=count, progress=False)
    result = result if removed == "kl" else result.select(count)
    status = ocs.check_assumptions(result).checks["status"]
    fails = status[["normality", "reference", "tails"]] == "fails"
    return result.n_outliers, *fails, fails.any()


def print_times():
    print_header("Rows", "Columns", "Clusters", "Seconds")
    for sizes, p in [(range(125, 175), 2), ([100_000] * 10, 5)]:
        X = gaussian_clusters(list(sizes), p, rng=0).data
        result = ocs.oclust(X, len(sizes), max_outliers=0, progress=False)
        start = time.perf_counter()
        ocs.check_assumptions(result)
        print_row(f"{len(X):,}", p, len(sizes), f"{time.perf_counter() - start:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=50, help="samples a cell")
    parser.add_argument("--seed", type=int, default=5000, help="that of the first sample")
    parser.add_argument("--times", action="store_true", help="time two large problems instead")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ocs.OclustWarning)
    if options.times:
        return print_times()

    checks = ["Normality", "Fit of y", "Tails", "Any of them"]
    print_header("Clusters", "n_g", "p", "Trimming", "Mean removed", *checks)
    seeds = range(options.seed, options.seed + options.samples)
    for kind, n, p, removed in CELLS:
        count, *rates = np.mean([outcomes(kind, n, p, removed, seed) for seed in seeds], axis=0)
        trimming = "KL rule" if removed == "kl" else f"{removed:.0%}"
        print_row(kind, n, p, trimming, f"{count:.1f}", *(f"{rate:.0%}" for rate in rates))
    return None


if __name__ == "__main__":
    main()
