"""The paper's wine study: 178 wines, 12 rows of uniform noise, and energy tests of the clusters.

    python tests/benchmarks/study_wine.py [--draws 10]

A cell is the median over the noise draws, with the range where they differ.
"""

import argparse
import sys
import warnings
from collections import Counter, defaultdict
from functools import partial

import numpy as np
from common import print_header, print_row
from study_crabs import match

import oclust_stats as ocs
from oclust_stats import comparators

oclust = partial(ocs.oclust, n_clusters=3, max_outliers=100, progress=False)

RULES = {"OCLUST, KL": "kl", "OCLUST, Kuiper": "kuiper", "OCLUST, sequential": "sequential"}
EXACT = "OCLUST, Kuiper, exact reference"
# As in the paper, BIC chooses the mixtures' models and the columns keep their units.
RIVALS = {
    "outlierMBC": partial(comparators.outlier_mbc, max_outliers=100),
    "NCM": partial(comparators.noise_mixture, covariance="auto"),
    "CNMix": partial(comparators.contaminated_mixture, covariance="auto"),
    "2T": partial(comparators.two_stage_threshold, covariance="auto"),
    "Mean-shift": comparators.mean_shift,
    "Mean-shift, standardised": partial(comparators.mean_shift, standardize=True),
    "TCLUST, standardised": partial(comparators.trimmed_clusters, standardize=True),
    "DBSCAN": lambda X, _: comparators.dbscan(X),
}
# Clark and McNicholas (2024): noise rows found, wines flagged, wines misclassified.
PAPER = {
    "OCLUST, KL": "12, 64, 0",
    "OCLUST, Kuiper": "12, 23, 2",
    "NCM": "12, 2, 6",
    "CNMix": "12, 10, 4",
    "2T": "12, 0, 6",
    "Mean-shift": "11, 3, 52",
    "DBSCAN": "7, one cluster",
}
PAPER_PVALUES = {
    "OCLUST, KL": {"Barolo": 0.77, "Barbera": 0.35, "Grignolino": 0.59},
    "OCLUST, Kuiper": {"Barolo": 0.09, "Barbera": 0.27, "Grignolino": 0.09},
}


def spread(values, spec="g"):
    middle, low, high = (format(f(values), spec) for f in (np.median, np.min, np.max))
    return middle if low == high else f"{middle} [{low}, {high}]"


def energy_pvalues(X, truth, labels):
    """One p-value for each cultivar's cluster."""
    clusters = match(truth, labels)[0]
    return [ocs.gof.energy_test(X[labels == clusters[g]]).pvalue for g in range(3)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=10)
    wine = ocs.datasets.load_wine()
    counts, pvalues, warned = defaultdict(list), defaultdict(list), Counter()
    pvalues["Cultivars, untrimmed"] = [energy_pvalues(wine.data, wine.labels, wine.labels)]
    for draw in range(parser.parse_args().draws):
        X, truth = ocs.simulate.add_uniform_noise(wine.data, wine.labels, 12, rng=draw)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            path = oclust(X)
            found = {name: path.select(rule).labels for name, rule in RULES.items()}
            found[EXACT] = oclust(X, rule="kuiper", reference="exact").labels
            found |= {name: method(X, 3).labels for name, method in RIVALS.items()}
        warned.update({warning.category.__name__ for warning in caught})
        print(
            f"draw {draw}: {path.counts}, {len(path.removal_order)} removed,",
            f"largest Kuiper p-value {path.path['kuiper_pvalue'].max():.3f}",
            file=sys.stderr,
        )
        for name, labels in found.items():
            flagged = labels < 0
            counts[name].append(
                (flagged[truth < 0].sum(), flagged[truth >= 0].sum(), match(truth, labels)[1])
            )
            if name not in RIVALS:
                pvalues[name].append(energy_pvalues(X, truth, labels))

    print_header("Method", "Noise found", "Wines flagged", "Misclassified", "Paper")
    for name, rows in counts.items():
        print_row(name, *map(spread, np.transpose(rows)), PAPER.get(name, ""))
    print()
    print_header("Energy p-value", *wine.label_names)
    for name, rows in pvalues.items():
        paper = PAPER_PVALUES.get(name)
        cells = (
            spread(column, ".3f") + (f" ({paper[cultivar]})" if paper else "")
            for cultivar, column in zip(wine.label_names, np.transpose(rows), strict=True)
        )
        print_row(name, *cells)
    for category, count in warned.items():
        print(f"\n{category} on {count} draw(s).")


if __name__ == "__main__":
    main()
