"""How often the chosen number of clusters is right, among 1 to 8 and with 7% uniform noise."""

import argparse
import warnings

import numpy as np
from common import print_header, print_row
from joblib import Parallel, delayed

import oclust_stats as ocs
from oclust_stats._inputs import MODEL_NAMES

SHAPES = [(45, 2), (100, 2), (200, 4), (500, 2), (100, 6), (45, 13), (150, 13)]  # (n_g, p)


def chosen_count(n_clusters, seed):
    """The samples take the shapes and the 14 covariance models in turn."""
    generator = np.random.default_rng([seed, n_clusters])
    model = MODEL_NAMES[seed % len(MODEL_NAMES)]
    size, p = SHAPES[seed // len(MODEL_NAMES) % len(SHAPES)]
    sample = ocs.simulate.gaussian_clusters([size] * n_clusters, p, covariance=model, rng=generator)
    X, _ = ocs.simulate.add_uniform_noise(sample.data, sample.labels, 0.07, rng=generator)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ocs.OclustWarning)
        # The choice is made before the path, so the path may stop early.
        result = ocs.oclust(X, range(1, 9), covariance=model, standardize=False, rule="kuiper")
    return result.n_clusters


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    print_header("True number", "Right", "Too few", "Too many")
    for truth in range(2, 7):
        tasks = (delayed(chosen_count)(truth, seed) for seed in range(arguments.samples))
        error = np.array(Parallel(arguments.jobs)(tasks)) - truth
        print_row(truth, *(f"{np.mean(np.sign(error) == sign):.1%}" for sign in (0, -1, 1)))


if __name__ == "__main__":
    main()
