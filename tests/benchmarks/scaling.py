"""Large tables: p = 5, ten clusters 6 SD apart, 2% uniform noise, and max_outliers = n / 20."""

import argparse

from common import print_header, print_row
from speed import apart, peak_megabytes, timed

import oclust_stats as ocs


def run(n, options):
    def table(n):
        sample = ocs.simulate.gaussian_clusters([n * 98 // 1000] * 10, 5, separation=6)
        return ocs.simulate.add_uniform_noise(sample.data, sample.labels, n // 50)

    ocs.oclust(table(18_000)[0], 10, max_outliers=400, batch=20, progress=False)  # loads kernels
    X, labels = table(n)
    seconds, result = timed(
        lambda: ocs.oclust(X, 10, max_outliers=n // 20, progress=False, **options)
    )
    ari = ocs.metrics.adjusted_rand_index(labels, result.labels)
    counts = ", ".join(map(str, result.counts.values()))
    return f"{seconds:.1f}", f"{peak_megabytes():.0f}", len(result.path), counts, f"{ari:.3f}"


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    print_header("Rows", "Options", "Seconds", "Peak MB", "Steps", "KL, Kuiper, sequential", "ARI")
    for n, options in [
        (30_000, {"batch": 1}),
        (30_000, {}),
        (300_000, {}),
        (1_000_000, {}),
        (1_000_000, {"n_jobs": 2}),
    ]:
        shown = ", ".join(f"`{name}={value}`" for name, value in options.items())
        print_row(f"{n:,}", shown, *apart(run, n, options))


if __name__ == "__main__":
    main()
