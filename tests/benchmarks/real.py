"""The adjusted Rand index on real tables with known groups, beside scikit-learn and mclust.

    python tests/benchmarks/real.py FOLDER [--tables ais seeds] [--methods oclust mclust] [--seed 0]

FOLDER holds NAME.csv, with the measurements and a column `label` that counts the groups from 0.
Every method is told the number of groups. A refusal scores 0. mclust needs Rscript and R's mclust.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import print_header, print_row
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

import oclust_stats as ocs
from oclust_stats.metrics import adjusted_rand_index

# The first seven have a Gaussian fit with a free covariance for each group.
TABLES = ["penguins", "thyroid", "ais", "seeds", "olive", "wine27", "wdbc"]
AWKWARD = ["coffee", "biopsy", "glass"]

MCLUST = """
suppressMessages(library(mclust))
given <- commandArgs(TRUE)
X <- scale(read.csv(given[1]))
seconds <- system.time(fit <- Mclust(X, as.integer(given[2]), verbose = FALSE))[["user.self"]]
cat(seconds, fit$classification)
"""


class Outcome(NamedTuple):
    nearest: np.ndarray  # a cluster for every row
    labels: np.ndarray | None = None  # the same with -1 for outliers, if the method finds any
    seconds: float | None = None  # if they were spent in another process


def ours(function, X, n_clusters, seed, **options):
    result = function(X, n_clusters, rng=seed, progress=False, **options)
    return Outcome(result.to_frame()["nearest_cluster"].to_numpy(), result.labels)


def scikit_learn(X, n_clusters, seed):
    return Outcome(GaussianMixture(n_clusters, random_state=seed).fit_predict(scale(X)))


def mclust(X, n_clusters, seed):
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder) / "table.csv", Path(folder) / "fit.R"
        X.to_csv(table, index=False)
        script.write_text(MCLUST)
        command = ["Rscript", script, table, str(n_clusters)]
        seconds, *labels = subprocess.check_output(command, text=True).split()
    return Outcome(np.array(labels, dtype=int), seconds=float(seconds))


# A method takes the table, the number of groups and a seed, and returns an Outcome.
METHODS = {
    "oclust": ("`oclust`", partial(ours, ocs.oclust)),
    "covariance": ('`covariance="auto"`', partial(ours, ocs.oclust, covariance="auto")),
    "auto": ("`auto_oclust`", partial(ours, ocs.auto_oclust)),
    "scikit-learn": ("scikit-learn", scikit_learn),
    "mclust": ("mclust", mclust),
}


def measure(method, X, truth, seed):
    """The ARI of the nearest clusters, the text of its cell, and CPU seconds."""
    began = time.process_time()
    try:
        outcome = method(X, truth.max() + 1, seed)
    except (ocs.InputError, ocs.CollapseError):
        return 0.0, "refused", time.process_time() - began
    seconds = outcome.seconds or time.process_time() - began
    score = adjusted_rand_index(truth, outcome.nearest)
    cell = f"{score:.2f}"
    if outcome.labels is not None:
        cell += f" ({adjusted_rand_index(truth, outcome.labels):.2f}, {sum(outcome.labels < 0)})"
    return score, cell, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tables", nargs="+", default=TABLES + AWKWARD)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    titles, methods = zip(*(METHODS[name] for name in arguments.methods), strict=True)
    ocs.oclust(ocs.datasets.load_crabs().data, 2, covariance="VVE", max_outliers=1)  # compiles

    print("A cell is the ARI of nearest_cluster, then that of labels and the count of outliers.\n")
    print_header("Table", *titles)
    scores, seconds = {}, {}
    for name in arguments.tables:
        X = pd.read_csv(arguments.folder / f"{name}.csv")
        truth = X.pop("label").to_numpy()
        with threadpool_limits(1):
            measured = [measure(method, X, truth, arguments.seed) for method in methods]
        scores[name], cells, seconds[name] = zip(*measured, strict=True)
        print_row(name, *cells)
    for names in dict.fromkeys([tuple(name for name in scores if name in TABLES), tuple(scores)]):
        if names:
            means = np.mean([scores[name] for name in names], axis=0)
            print_row(f"Mean of the first {len(names)}", *(f"{mean:.2f}" for mean in means))
    print()
    print_header("CPU seconds", *titles)
    for name, row in [*seconds.items(), ("All", np.sum(list(seconds.values()), axis=0))]:
        print_row(name, *(f"{value:.2f}" for value in row))


if __name__ == "__main__":
    main()
