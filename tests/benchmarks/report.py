"""The time and the size of the HTML report, for a small, a long and a wide table.

Run with ``python tests/benchmarks/report.py``. It prints a Markdown table. Times are of the
processor, after a first report has loaded the libraries.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

from common import print_header, print_row

import oclust_stats as ocs

# Rows in clusters, columns, rows of noise, and options.
CASES = [(450, 4, 10, {}), (95_000, 6, 5000, {}), (300, 200, 5, {"n_factors": 2})]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the pages")
    keep = parser.parse_args().keep
    warnings.simplefilter("ignore", ocs.OclustWarning)
    print_header("Rows", "Columns", "Outliers", "Report, s", "Without checks, s", "Size, MB")
    with tempfile.TemporaryDirectory() as folder:
        for n, p, n_noise, options in CASES:
            sample = ocs.simulate.gaussian_clusters([n - 2 * (n // 3), n // 3, n // 3], p, rng=0)
            X, _ = ocs.simulate.add_uniform_noise(sample.data, sample.labels, n_noise, rng=0)
            result = ocs.oclust(X, 3, max_outliers=2 * n_noise, progress=False, **options)
            path, seconds = Path(keep or folder) / f"{len(X)}.html", {}
            for checks in [True] * (n == CASES[0][0]) + [False, True]:
                start = time.process_time()
                ocs.report(result, path, checks=checks)
                seconds[checks] = f"{time.process_time() - start:.1f}"
            size = f"{path.stat().st_size / 1e6:.1f}"
            print_row(
                f"{len(X):,}", p, f"{result.n_outliers:,}", seconds[True], seconds[False], size
            )


if __name__ == "__main__":
    main()
