"""How often the posterior check accepts the right model and rejects a wrong one, and its time.

Run with ``python tests/benchmarks/posterior.py``, with the extra ``bayes``. It prints a Markdown
table. The first check's time includes importing PyMC and compiling.
"""

import argparse
import platform
import time
import warnings
from importlib.metadata import version

import numpy as np
from common import print_header, print_row

import oclust_stats as ocs

# The clusters, their degrees of freedom, the share of strays, the family fitted, the rows trimmed.
CASES = [
    ("Gaussian", None, 0, "gaussian", 0),
    ("t, 4 df", 4, 0, "gaussian", 0),
    ("t, 4 df", 4, 0, "t", 0),
    ("t, 4 df, with 5% trimmed", 4, 0, "t", 60),
    ("Gaussian, with 5% three times as wide", None, 0.05, "t", 0),
]


def measure(df, strays, family, trimmed, seed):
    sample = ocs.simulate.gaussian_clusters([400] * 3, 4, df=df, rng=seed)
    X = np.array(sample.data)
    for g in range(3):
        centre, rows = X[sample.labels == g].mean(axis=0), np.flatnonzero(sample.labels == g)
        X[rows[: int(400 * strays)]] += 2 * (X[rows[: int(400 * strays)]] - centre)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ocs.OclustWarning)
        result = ocs.oclust(X, 3, family=family, max_outliers=trimmed, progress=False)
        result = result.select(trimmed)
        start = time.perf_counter()
        check = ocs.bayes.posterior_check(result)
    table = check.parameters
    return (
        check.consistent,
        table.loc["tail_weight", "median"],
        time.perf_counter() - start,
        table["r_hat"].max(),
        table[["ess_bulk", "ess_tail"]].min(axis=None),
        check.divergences,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20, help="samples of each kind")
    parser.add_argument("--seed", type=int, default=9000, help="that of the first sample")
    parser.add_argument("--family", choices=["gaussian", "t"], help="fit only this one")
    options = parser.parse_args()

    print(f"Python {platform.python_version()}, pymc {version('pymc')}, arviz {version('arviz')}\n")
    print_header(
        "Clusters",
        "Fitted",
        "Consistent",
        "Median tail weight",
        "Median / longest time, s",
        "Worst R-hat",
        "Least ESS",
        "Divergences",
    )
    for name, *case in CASES:
        if options.family not in (None, case[2]):
            continue
        runs = [measure(*case, options.seed + i) for i in range(options.samples)]
        consistent, tail_weight, seconds, r_hat, ess, divergences = np.transpose(runs)
        print_row(
            name,
            case[2],
            f"{consistent.sum():.0f} of {options.samples}",
            f"{np.median(tail_weight):.3f}",
            f"{np.median(seconds):.0f} / {seconds.max():.0f}",
            f"{r_hat.max():.3f}",
            f"{ess.min():.0f}",
            f"{divergences.sum():.0f}",
        )


if __name__ == "__main__":
    main()
