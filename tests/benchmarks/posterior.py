"""How often the posterior check accepts Gaussian clusters and rejects t clusters, and its time.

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


def measure(df, seed):
    X = ocs.simulate.gaussian_clusters([400] * 3, 4, df=df, rng=seed).data
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ocs.OclustWarning)
        result = ocs.oclust(X, 3, max_outliers=0, progress=False)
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
    options = parser.parse_args()

    print(f"Python {platform.python_version()}, pymc {version('pymc')}, arviz {version('arviz')}\n")
    print_header(
        "Clusters",
        "Consistent",
        "Median tail weight",
        "Median / longest time, s",
        "Worst R-hat",
        "Least ESS",
        "Divergences",
    )
    for name, df in [("Gaussian", None), ("t, 4 df", 4)]:
        runs = [measure(df, options.seed + i) for i in range(options.samples)]
        consistent, tail_weight, seconds, r_hat, ess, divergences = np.transpose(runs)
        print_row(
            name,
            f"{consistent.sum():.0f} of {options.samples}",
            f"{np.median(tail_weight):.3f}",
            f"{np.median(seconds):.0f} / {seconds.max():.0f}",
            f"{r_hat.max():.3f}",
            f"{ess.min():.0f}",
            f"{divergences.sum():.0f}",
        )


if __name__ == "__main__":
    main()
