"""What the benchmark scripts share: the paper's nine sets, and Markdown tables."""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np

import oclust_stats as ocs


class Setting(NamedTuple):
    n_clusters: int
    max_outliers: int
    covariance: str


# The paper's G and F. It fits S3 and S4 under VVV; EEE suits their overlap better.
SETS = {
    "a1": Setting(20, 300, "VVV"),
    "a2": Setting(35, 525, "VVV"),
    "a3": Setting(50, 750, "VVV"),
    "s1": Setting(15, 500, "VVV"),
    "s2": Setting(15, 500, "VVV"),
    "s3": Setting(15, 500, "EEE"),
    "s4": Setting(15, 500, "EEE"),
    "unbalance": Setting(8, 650, "VVV"),
    "dim032": Setting(16, 110, "VII"),
}


def sets_parser(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="holds NAME.data.gz and NAME.labels0.gz")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    return parser


def load_set(folder, name, draw):
    """The set with the paper's 7% uniform noise, and its labels (-1 for noise)."""
    X = np.loadtxt(Path(folder) / f"{name}.data.gz")
    labels = np.loadtxt(Path(folder) / f"{name}.labels0.gz", dtype=int) - 1
    return ocs.simulate.add_uniform_noise(X, labels, 0.07, rng=draw)


def run_oclust(X, name, **options):
    n_clusters, max_outliers, covariance = SETS[name]
    options = {"max_outliers": max_outliers, "covariance": covariance, **options}
    return ocs.oclust(X, n_clusters, progress=False, **options)


def spheres(n, p, gap):
    """Three equal Gaussian spheres, ``gap`` standard deviations apart along the first column."""
    X = np.random.default_rng(0).normal(size=(n, p))
    X[:, 0] += gap * (3 * np.arange(n) // n)
    return X


def touching_gap(p):
    return 4.0 if p < 20 else 5.0


def many_columns(p):
    """Three touching spheres of 1,000 rows, and 20 far rows."""
    far = np.random.default_rng(1).normal(size=(20, p)) * 5
    return np.vstack([spheres(3000, p, touching_gap(p)), far])


def print_header(*names):
    print_row(*names)
    print("|---" + "|---:" * (len(names) - 1) + "|")


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
