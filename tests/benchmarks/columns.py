"""Whole paths in many columns, and what t clusters and missing cells cost. CPU seconds."""

import argparse
import warnings

import numpy as np
from common import SETS, load_set, many_columns, print_header, print_row, spheres
from speed import cpu_timed, time_iteration

import oclust_stats as ocs


def seconds(X, n_clusters, **options):
    return cpu_timed(lambda: ocs.oclust(X, n_clusters, progress=False, **options))[0]


def with_gaps(X):
    return np.where(np.random.default_rng(2).random(X.shape) < 0.1, np.nan, X)


def in_many_columns():
    print_header("Columns", "Seconds", "In scikit-learn iterations")
    for p, turns in [(10, 2), (30, 1)]:
        X = many_columns(p)
        seconds(X, 3, max_outliers=21)  # loads the kernels
        unit = min(time_iteration(X, 3) for _ in range(3))
        taken = min(seconds(X, 3) for _ in range(turns))
        print_row(p, f"{taken:.1f}", f"{taken / unit:,.0f}")


def with_heavy_tails(folder):
    tables = {}
    for name in ("a1", "s3", "s4") if folder else ():
        n_clusters, bound, _ = SETS[name]
        tables[name.upper()] = load_set(folder, name, draw=0)[0], n_clusters, bound
    tables["Three touching clusters in 10 columns"] = many_columns(10), 3, None
    tables["300 rows, 5 columns, separated"] = spheres(300, 5, 12), 3, None
    tables["300 rows, 2 columns, t with 4 degrees"] = (
        ocs.simulate.gaussian_clusters([100] * 3, 2, df=4, separation=4, rng=0).data,
        3,
        None,
    )
    tables["Wine"] = ocs.datasets.load_wine().data, 3, None
    seconds(many_columns(2), 3, max_outliers=21, family="t")
    print_header("Table", "Gaussian", "t", "Ratio")
    for name, (X, n_clusters, bound) in tables.items():
        plain, heavy = (
            seconds(X, n_clusters, max_outliers=bound, family=family)
            for family in ("gaussian", "t")
        )
        print_row(name, f"{plain:.2f}", f"{heavy:.2f}", f"{heavy / plain:.1f}")


def with_missing_cells():
    seconds(with_gaps(many_columns(10)), 3, max_outliers=21, missing="fit")
    print_header("Clusters", "Complete", "10% missing", "Ratio")
    for name, gap in [("Separated", 12), ("Touching", 4)]:
        X = spheres(3000, 10, gap)
        whole, gappy = seconds(X, 3), seconds(with_gaps(X), 3, missing="fit")
        print_row(name, f"{whole:.2f}", f"{gappy:.2f}", f"{gappy / whole:.1f}")


def main():
    parts = ["columns", "t", "missing"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="holds NAME.data.gz and NAME.labels0.gz")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ocs.OclustWarning)
    if "columns" in arguments.parts:
        in_many_columns()
    if "t" in arguments.parts:
        with_heavy_tails(arguments.folder)
    if "missing" in arguments.parts:
        with_missing_cells()


if __name__ == "__main__":
    main()
