"""How often the sequential rule gives the true count, and Kuiper's test rejects clean data.

Each sample has three clusters that obey the covariance model under which they are fitted.
"""

import argparse
import warnings
from itertools import product

import numpy as np
from common import print_header, print_row
from joblib import Parallel, delayed

import oclust_stats as ocs
from oclust_stats._inputs import MODEL_NAMES

CELLS = [(45, 2), (45, 13), (150, 6), (500, 2), (500, 13)]
N_PLANTED = 6
MAX_OUTLIERS = 8
MEASURES = ["Clean: zero", "Scattered: exact", "Tight group: exact", "Kuiper rejects"]
BEYOND = {
    "VVV, default `max_outliers`": ({}, {"max_outliers": None}),
    "VVV, `gross=None`": ({}, {"gross": None}),
    "VVV, overlapping (3 SD apart)": ({"separation": 3}, {}),
    "VVV, t clusters (4 df)": ({"df": 4}, {}),
}


def one_sample(model, size, p, seed, drawn, options):
    generator = np.random.default_rng([seed, size, p, MODEL_NAMES.index(model)])
    sample = ocs.simulate.gaussian_clusters([size] * 3, p, covariance=model, rng=generator, **drawn)
    # Rescaling the columns would take the clusters out of most of the models.
    options = {"max_outliers": MAX_OUTLIERS, "standardize": False, **options}

    def run(X):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ocs.OclustWarning)
            return ocs.oclust(
                X, 3, covariance=model, rule="sequential", reference="exact", **options
            )

    clean = run(sample.data)
    outcomes = [clean.n_outliers == 0]
    for tight in (False, True):
        X, labels = ocs.simulate.add_far_outliers(
            sample.data, sample.labels, N_PLANTED, tight=tight, rng=generator
        )
        outcomes.append(set(run(X).outliers) == set(np.flatnonzero(labels < 0)))
    return [*outcomes, clean.path["kuiper_pvalue"].iloc[0] <= 0.05]


def rates(model, cells, arguments, drawn=None, options=None):
    """One row of rates a cell."""
    outcomes = Parallel(arguments.jobs)(
        delayed(one_sample)(model, size, p, seed, drawn or {}, options or {})
        for (size, p), seed in product(cells, range(arguments.samples))
    )
    return np.reshape(outcomes, (len(cells), arguments.samples, -1)).mean(axis=1)


def print_rates(name, table):
    worst = [*table.min(axis=0)[:3], table.max(axis=0)[3]]
    pairs = zip(table.mean(axis=0), worst, strict=True)
    print_row(name, *(f"{100 * mean:.1f} ({100 * one:.1f})" for mean, one in pairs))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--models", nargs="*", choices=MODEL_NAMES, default=MODEL_NAMES)
    parser.add_argument("--no-beyond", action="store_true", help="leave out the last rows")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    print(f"Per cent over the cells (n_g, p) = {CELLS}, and in brackets in the worst cell.\n")
    print_header("Model", *MEASURES)
    for model in arguments.models:
        print_rates(model, rates(model, CELLS, arguments))
    for name, (drawn, options) in {} if arguments.no_beyond else BEYOND.items():
        print_rates(name, rates("VVV", CELLS[:3], arguments, drawn, options))


if __name__ == "__main__":
    main()
