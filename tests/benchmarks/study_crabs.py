"""The paper's crabs study: one blue crab's carapace length is replaced by each of eight values.

    python tests/benchmarks/study_crabs.py

A cell is "misclassified / outliers", with the paper's in brackets. A star marks a run that kept
the altered crab.
"""

from functools import partial

import numpy as np
from common import print_header, print_row
from scipy.optimize import linear_sum_assignment

import oclust_stats as ocs
from oclust_stats import comparators

LENGTHS = range(-15, 25, 5)
ALTERED = 24

oclust = partial(ocs.oclust, covariance="EEV", max_outliers=10, gross=[ALTERED], progress=False)
cnmix = partial(comparators.contaminated_mixture, covariance="EEV")

# Each method, and its row in Clark and McNicholas (2024).
METHODS = {
    'OCLUST, `init="ward"`': (
        partial(oclust, init="ward"),
        "11/8 11/6 11/7 11/4 12/5 11/4 11/5 11/5",
    ),
    "OCLUST, default start": (oclust, None),
    "OCLUST, sequential rule": (partial(oclust, rule="sequential"), None),
    "outlierMBC": (
        partial(comparators.outlier_mbc, covariance="EEV", max_outliers=10, gross=[ALTERED]),
        None,
    ),
    "NCM": (
        partial(comparators.noise_mixture, covariance="EEV"),
        "13/1 13/1 13/1 13/1 13/2 11/3 10/4 9/5",
    ),
    "CNMix": (cnmix, "13/1 13/1 13/1 13/1 13/1 13/1 13/1 13/1"),
    'CNMix, `init="kmeans"`': (partial(cnmix, init="kmeans"), None),
    "CNMix, α ≥ 0.9": (partial(cnmix, min_good_share=0.9), None),
    "2T": (
        partial(comparators.two_stage_threshold, covariance="auto"),
        "12/4 13/3 13/3 13/2 13/3 13/3 13/3 14/4",
    ),
    "TCLUST": (comparators.trimmed_clusters, None),
    "TCLUST, ratio 500": (partial(comparators.trimmed_clusters, eigenvalue_ratio=500), None),
    "Mean-shift": (comparators.mean_shift, "41/3 41/3 41/3 41/3 41/3 41/3 41/3 42/2"),
    "DBSCAN": (lambda X, _: comparators.dbscan(X), "50/0 50/0 50/0 50/0 50/0 50/0 50/0 50/0"),
}


def match(truth, labels):
    """The best pairing of classes with clusters, and the kept good rows that it gets wrong."""
    kept = (truth >= 0) & (labels >= 0)
    counts = np.zeros((truth.max() + 1, labels.max() + 1), int)
    np.add.at(counts, (truth[kept], labels[kept]), 1)
    classes, clusters = linear_sum_assignment(counts, maximize=True)
    return dict(zip(classes, clusters, strict=True)), kept.sum() - counts[classes, clusters].sum()


def print_first_fits():
    """The log-likelihood that each start reaches on the standardised rows, at CL = -5."""
    X = ocs.datasets.blue_crabs(-5).data.to_numpy()
    rest = np.delete((X - X.mean(axis=0)) / X.std(axis=0, ddof=1), ALTERED, axis=0)
    print_header("First fit at CL = -5", "Log-likelihood")
    for init in ("ward", "auto"):
        print_row(init, f"{ocs.fit_mixture(rest, 2, covariance='EEV', init=init).loglik:.1f}")


def main():
    print_header("CL", *LENGTHS)
    for name, (method, paper) in METHODS.items():
        cells = []
        for i, length in enumerate(LENGTHS):
            crabs = ocs.datasets.blue_crabs(length)
            result = method(crabs.data, 2)
            cell = f"{match(crabs.labels, result.labels)[1]}/{result.n_outliers}"
            cell += "" if ALTERED in result.outliers else r"\*"
            cells.append(f"{cell} ({paper.split()[i]})" if paper else cell)
        print_row(name, *cells)
    print()
    print_first_fits()


if __name__ == "__main__":
    main()
