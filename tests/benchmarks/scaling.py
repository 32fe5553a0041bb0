"""Large tables: p = 5, ten clusters 6 SD apart, 2% uniform noise, and max_outliers = n / 20."""

import argparse
import sys
import time
from unittest.mock import patch

from common import print_header, print_row
from speed import apart, peak_megabytes, timed

import oclust_stats as ocs


def run(n, options):
    def table(n):
        sample = ocs.simulate.gaussian_clusters([n * 98 // 1000] * 10, 5, separation=6)
        return ocs.simulate.add_uniform_noise(sample.data, sample.labels, n // 50)

    ocs.oclust(table(18_000)[0], 10, max_outliers=400, batch=20, progress=False)  # loads kernels
    X, labels = table(n)
    cpu = time.process_time()
    seconds, result = timed(
        lambda: ocs.oclust(X, 10, max_outliers=n // 20, progress=False, **options)
    )
    counts = ", ".join(map(str, result.counts.values()))
    cpu, peak = time.process_time() - cpu, peak_megabytes()
    ari = ocs.metrics.adjusted_rand_index(labels, result.labels)  # which is no part of the run
    return (
        f"{seconds:.1f}",
        f"{cpu:.1f}",
        f"{peak:.0f}",
        len(result.path),
        counts,
        f"{ari:.3f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", help="a folder with another oclust_stats, for a million rows")
    other = parser.parse_args().beside
    counts = "KL, Kuiper, sequential"
    print_header("Rows", "Options", "Seconds", "CPU seconds", "Peak MB", "Steps", counts, "ARI")
    for n, options in [
        (30_000, {"batch": 1}),
        (30_000, {}),
        (300_000, {}),
        (1_000_000, {}),
        (1_000_000, {"n_jobs": 2}),
    ]:
        shown = ", ".join(f"`{name}={value}`" for name, value in options.items())
        print_row(f"{n:,}", shown, *apart(run, n, options))
    if other:
        with patch.object(sys, "path", [other, *sys.path]):  # which a new process inherits
            print_row("1,000,000", other, *apart(run, 1_000_000, {}))


if __name__ == "__main__":
    main()
