"""How often the first fit is right on tables that are built to mislead it.

    python tests/benchmarks/starts.py [--samples 100] [--first-seed 1000] [--tables kinds screen]

Every option that a row does not name is a default.
"""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import print_header, print_row

import oclust_stats as ocs
from oclust_stats.metrics import adjusted_rand_index

sys.path.insert(0, str(Path(__file__).parents[1]))
import start_tables as tables


def clusters_kept(result, truth):
    """The partition is right, and every cluster keeps nine tenths of its rows."""
    kept = [np.mean(result.labels[truth == g] >= 0) for g in range(truth.max() + 1)]
    return min(kept) >= 0.9 and adjusted_rand_index(truth, result.labels) >= 0.9


def partition_found(result, truth):
    return adjusted_rand_index(truth, result.to_frame()["nearest_cluster"]) >= 0.85


def group_found(result, truth):
    flagged = result.labels < 0
    return flagged[truth < 0].all() and flagged[truth >= 0].sum() <= 3


def noise_found(result, truth):
    flagged = result.labels < 0
    return flagged[truth < 0].mean() >= 0.7 and flagged[truth >= 0].mean() <= 0.03


def none_found(result, truth):
    return result.n_outliers == 0


def few_gross(result, truth):
    return result.path.index[0] <= len(truth) / 50


def fitted(result, truth):
    return True


SEQUENTIAL = {"rule": "sequential"}
WIDE, TIGHT = SEQUENTIAL | {"max_outliers": 65}, SEQUENTIAL | {"max_outliers": 50}
wide, tight, telling = tables.wide_cluster, tables.tight_group, tables.one_telling_column
beside = tables.group_beside_clusters

# The table, the options, and what counts as right.
KINDS = {
    "A cluster 100 times as wide is kept": (wide, WIDE, clusters_kept),
    "The same, from the true labels": (wide, WIDE | {"init": None}, clusters_kept),
    "10,000 times as wide, 25 rows, p = 4": (
        partial(wide, spread=1e4, size=25, p=4),
        WIDE,
        clusters_kept,
    ),
    "5 times as wide": (partial(wide, spread=5), WIDE, clusters_kept),
    "40 rows beside two skewed clusters of 600": (
        tables.small_beside_skewed,
        SEQUENTIAL | {"max_outliers": 100},
        partition_found,
    ),
    "Two diffuse groups beside a tight one": (tables.spread_either_side, {}, partition_found),
    "A tight 10% at 6 SD, p = 5, is found": (tight, TIGHT, group_found),
    "The same at 4.5 SD": (partial(tight, distance=4.5), TIGHT, group_found),
    "A tight 20% at 8 SD, p = 15": (partial(tight, distance=8, size=40, p=15), TIGHT, group_found),
    "A loose 15% at 9 SD, n = 60": (
        partial(tight, distance=9, size=9, n=60, spread=1),
        SEQUENTIAL,
        group_found,
    ),
    "One telling column of 30": (telling, {"max_outliers": 5}, partition_found),
    "One of 15, three clusters 6 SD apart": (
        partial(telling, sizes=(120, 80, 60), p=15, gap=6.0),
        {"max_outliers": 5},
        partition_found,
    ),
    "25 clusters on a grid": (tables.grid_of_clusters, {"max_outliers": 0}, partition_found),
    "8 far rows beside three clusters are found": (beside, TIGHT, group_found),
    "20 copies of a far row are found": (partial(beside, size=20, spread=0), TIGHT, group_found),
    "15% noise around t clusters is found": (
        partial(tables.t_clusters, noise=50),
        SEQUENTIAL | {"family": "t"},
        noise_found,
    ),
    "Three slips in log-normal clusters are found": (
        tables.skewed_with_slips,
        SEQUENTIAL | {"powers": "auto", "max_outliers": 10},
        group_found,
    ),
    "A Gaussian fit screens at most 2% of t rows with 3 df": (
        partial(tables.t_clusters, df=3),
        {"max_outliers": 30},
        few_gross,
    ),
    "20 clean rows in 8 columns have no outlier": (
        partial(tables.spheres, sizes=(20,), p=8, gap=0),
        SEQUENTIAL,
        none_found,
    ),
    "Overlap with noise has a fit": (tables.overlap_with_noise, {"max_outliers": 12}, fitted),
    "Clusters 1.5 SD apart have a fit": (tables.clean_overlap, {"max_outliers": 12}, fitted),
}

# Clean samples, as the sizes of the clusters, the columns and the model.
CLEAN = [
    ((12,), 2, "VVV"),
    ((20,), 5, "VVV"),
    ((30,), 5, "VVV"),
    ((30,), 5, "EEE"),
    ((50,), 12, "VVV"),
    ((20, 20), 4, "VVV"),
    ((20, 20, 20), 5, "EEE"),
    ((100, 100, 100), 4, "VVV"),
]


def run(make, options, seed):
    X, truth = make(seed)
    if "init" in options:
        options = options | {"init": truth}
    try:
        return ocs.oclust(X, truth.max() + 1, progress=False, **options), truth
    except ocs.CollapseError:
        return None, truth


def shares_right(seeds):
    for name, (make, options, is_right) in KINDS.items():
        runs = (run(make, options, seed) for seed in seeds)
        yield name, np.mean([result is not None and is_right(result, z) for result, z in runs])


def print_kinds(seeds):
    print_header("Table", "Right")
    for name, share in shares_right(seeds):
        print_row(name, f"{share:.0%}")


def print_screen(seeds):
    print_header("Clean clusters", "p", "Model", "Samples", "With a gross row", "Starts disagree")
    for sizes, p, model in CLEAN:
        make = partial(tables.spheres, sizes=sizes, p=p, gap=10.0)
        # The screen may remove a quarter of the rows, and Kuiper's rule ends the path at once.
        options = {"covariance": model, "rule": "kuiper", "alpha": 1e-3, "subsets": "fast"}
        results = [run(make, options, seed)[0] for seed in seeds]
        gross = sum(result.path.index[0] > 0 for result in results)
        disagree = sum(d.code == "starts_disagree" for r in results for d in r.diagnostics)
        print_row(" + ".join(map(str, sizes)), p, model, len(results), gross, disagree)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--tables", nargs="+", choices=["kinds", "screen"], default=["kinds"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ocs.OclustWarning)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.samples)
    for table in arguments.tables:
        {"kinds": print_kinds, "screen": print_screen}[table](seeds)


if __name__ == "__main__":
    main()
