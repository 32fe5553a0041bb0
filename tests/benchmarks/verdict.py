"""auto_oclust's verdict: on clean tables, on other kinds of error, and beside a fixed share.

    python tests/benchmarks/verdict.py FOLDER [--parts clean errors shares] [--seed 0]

FOLDER holds the real tables and their trials.py, which finds the labelled and the anomaly tables.
"""

import argparse
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_header, print_row
from joblib import Parallel, delayed
from sklearn.ensemble import IsolationForest
from sklearn.metrics import f1_score
from sklearn.neighbors import LocalOutlierFactor
from sklearn.preprocessing import scale
from truth import quietly, separated

import oclust_stats as ocs

CLEAN = {
    "Gaussian": (np.inf, lambda X: X),
    "t, 4 df": (4, lambda X: X),
    "Lognormal": (np.inf, lambda X: np.exp(X / 2)),
    "Rounded to half a unit": (np.inf, lambda X: np.round(2 * X) / 2),
}
SHARES = (0.01, 0.02, 0.05, 0.1)
N_ERRORS, INCH = 4, 2.54


def one_clean(kind, n_clusters, seed):
    rng, (df, change) = np.random.default_rng(seed), CLEAN[kind]
    result = quietly(ocs.auto_oclust, change(separated(rng, df=df).draw(rng, 150)), n_clusters)
    return result.n_outliers == 0, any(one.category for one in result.diagnostics)


def clean(arguments):
    seeds = range(arguments.seed * arguments.samples, (arguments.seed + 1) * arguments.samples)
    print_header("Clusters", "Told 3: zero", "Warning", "Not told: zero", "Warning")
    for kind in CLEAN:
        rates = [
            np.mean(Parallel(arguments.jobs)(delayed(one_clean)(kind, k, s) for s in seeds), axis=0)
            for k in (3, None)
        ]
        print_row(kind, *(f"{100 * rate:.0f}" for rate in np.ravel(rates)))


def swapped(row, rng):
    columns = rng.choice(len(row), 2, replace=False)
    return columns, row[columns[::-1]]


def in_other_unit(row, rng):
    columns = rng.choice(len(row), 1)
    return columns, row[columns] * INCH ** rng.choice([-1, 1])


def spoil(X, truth, error, rng):
    """An error counts if a cell lands beyond its own group's values by half their range."""
    values, spoiled = X.to_numpy(float, copy=True), {}
    for row in rng.permutation(len(X)):
        columns, new = error(values[row], rng)
        own = X.to_numpy(float)[truth == truth[row]][:, columns]
        if (np.maximum(new - own.max(axis=0), own.min(axis=0) - new) > np.ptp(own, 0) / 2).any():
            values[row, columns], spoiled[row] = new, set(X.columns[columns])
        if len(spoiled) == N_ERRORS:
            break
    return pd.DataFrame(values, columns=X.columns), spoiled


def one_table(X, truth, error, seed):
    X, spoiled = spoil(X, truth, error, np.random.default_rng(seed))
    if not (rows := list(spoiled)):
        return np.full(5, np.nan)
    result = quietly(ocs.auto_oclust, X, len(set(truth)), rng=seed)
    cells, flagged = result.test_cells(), result.labels == -1
    blamed = [set(cells["column"][cells["row"] == row]) for row in rows]
    named = [bool(one) and one <= spoiled[row] for one, row in zip(blamed, rows, strict=True)]
    local = LocalOutlierFactor(min(20, len(X) - 1)).fit_predict(scale(X)) < 0
    shares = flagged[rows], named, np.delete(flagged, rows), local[rows], np.delete(local, rows)
    return [np.mean(share) for share in shares]


def tables(arguments, kind):
    trials = runpy.run_path(str(arguments.folder / "trials.py"))
    return [trials["read"](path) for path in trials[kind]]


def errors(arguments):
    print_header("Error", "Tables", "Found", "Named", "Others", "LOF: found", "LOF: others")
    for name, error in [("Two cells swapped", swapped), ("A wrong unit", in_other_unit)]:
        tasks = [(X, truth, error, arguments.seed) for X, truth in tables(arguments, "GROUPS")]
        rates = pd.DataFrame(Parallel(arguments.jobs)(delayed(one_table)(*t) for t in tasks))
        print_row(name, rates[0].count(), *(f"{100 * rate:.1f}" for rate in rates.mean()))


def shares(arguments):
    """What a verdict that always flags the top of the ranking would score, and would cost."""
    options = {"covariance": "VVI", "prior": "auto", "max_outliers": 0, "gross": None}
    scores = []
    for X, truth in tables(arguments, "ANOMALIES"):
        result = quietly(ocs.oclust, X.loc[:, X.nunique() > 1], 1, rng=arguments.seed, **options)
        ranks = np.argsort(np.argsort(-result.outlier_scores())) / len(X)
        scores.append([f1_score(truth < 0, ranks < share) for share in SHARES])
    print_header("Rows flagged", *(f"{share:.0%}" for share in SHARES))
    print_row("F1", *(f"{score:.2f}" for score in np.mean(scores, axis=0)))
    rngs = map(np.random.default_rng, range(20))
    for name, samples in [
        ("clean Gaussian", [separated(rng).draw(rng, 150) for rng in rngs]),
        ("labelled", [X for X, _ in tables(arguments, "GROUPS")]),
    ]:
        share = np.mean(
            [np.mean(IsolationForest(random_state=0).fit_predict(X) < 0) for X in samples]
        )
        print(f"The isolation forest flags {share:.1%} of the rows of {name} tables.")


def main():
    parts = {part.__name__: part for part in (clean, errors, shares)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
