"""OCLUST's ARI on the paper's sets with 7% noise, and on wine and crabs over many seeds."""

import warnings

import numpy as np
from common import SETS, load_set, print_header, print_row, run_oclust, sets_parser

import oclust_stats as ocs
from oclust_stats.metrics import adjusted_rand_index


def on_kept_rows(labels, found):
    return adjusted_rand_index(labels[found >= 0], found[found >= 0])


def main():
    parser = sets_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=50, help="for wine and crabs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ocs.OclustWarning)
    print_header("Set", "Model", "Mean ARI", "Least ARI")
    for name in arguments.sets:
        draws = (load_set(arguments.folder, name, draw) for draw in range(3))
        scores = [adjusted_rand_index(labels, run_oclust(X, name).labels) for X, labels in draws]
        print_row(name, SETS[name].covariance, f"{np.mean(scores):.3f}", f"{min(scores):.3f}")

    wine, crabs = ocs.datasets.load_wine(), ocs.datasets.load_crabs()
    on_wine, on_crabs, n_missed = [], [], 0
    for seed in range(arguments.seeds):
        X, labels = ocs.simulate.add_uniform_noise(wine.data, wine.labels, 12, rng=seed)
        found = ocs.oclust(X, 3, rng=seed).labels
        n_missed += np.sum(found[labels < 0] >= 0)
        on_wine.append(on_kept_rows(labels, found))
        on_crabs.append(on_kept_rows(crabs.labels, ocs.oclust(crabs.data, 4, rng=seed).labels))
    for name, scores in [("wine, kept rows", on_wine), ("crabs, kept rows", on_crabs)]:
        print_row(name, "VVV", f"{np.mean(scores):.3f}", f"{min(scores):.3f}")
    print(f"\nNoise rows missed on wine: {n_missed}")


if __name__ == "__main__":
    main()
