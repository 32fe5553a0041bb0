"""auto_oclust when it is not told the groups: their number, known outliers, and filled gaps.

    python tests/benchmarks/automatic.py FOLDER [--parts number classics odds gaps]

FOLDER holds NAME.csv, whose column `label` counts the groups from 0 and is -1 for an outlier.
"""

import argparse
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_header, print_row
from real import AWKWARD, TABLES
from sklearn.covariance import EllipticEnvelope
from sklearn.ensemble import IsolationForest
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer
from sklearn.metrics import f1_score, roc_auc_score
from sklearn.neighbors import LocalOutlierFactor
from sklearn.preprocessing import scale
from truth import gaps_at_random

import oclust_stats as ocs
from oclust_stats.metrics import adjusted_rand_index

MCLUST = """
suppressMessages(library(mclust)); X <- read.csv(commandArgs(TRUE)[1]); X$label <- NULL
cat(Mclust(scale(X), 1:9, verbose = FALSE)$classification)
"""


def load(folder, name):
    X = pd.read_csv(folder / f"{name}.csv")
    return X.drop(columns="label", errors="ignore"), np.asarray(X.get("label", 0))


def number(arguments):
    def ours(name):
        result = ocs.auto_oclust(load(arguments.folder, name)[0])
        return result.to_frame()["nearest_cluster"].to_numpy()

    def mclust(name):
        command = [
            "Rscript",
            "-e",
            MCLUST.replace("\n", "; ").strip("; "),
            arguments.folder / f"{name}.csv",
        ]
        return np.array(subprocess.check_output(command, text=True).split(), dtype=int)

    methods = [{"auto": ours, "mclust": mclust}[name] for name in arguments.methods]
    print_header("Table (groups)", *(f"{name}: ARI (clusters)" for name in arguments.methods))
    scores = []
    for name in TABLES + AWKWARD:
        truth, found = load(arguments.folder, name)[1], [method(name) for method in methods]
        scores.append([adjusted_rand_index(truth, labels) for labels in found])
        cells = (f"{a:.2f} ({len(set(z))})" for a, z in zip(scores[-1], found, strict=True))
        print_row(f"{name} ({truth.max() + 1})", *cells)
    print_row("Mean", *(f"{mean:.2f}" for mean in np.mean(scores, axis=0)))


def classics(arguments):
    print_header("Table", "Known outliers", "Found", "Others")
    for name in ("hbk", "stars", "wood", "animals"):
        X, truth = load(arguments.folder, name)
        flagged = ocs.auto_oclust(X, 1).labels < 0
        print_row(name, sum(truth < 0), sum(flagged[truth < 0]), sum(flagged[truth >= 0]))


def detections(X):
    """Each method's scores, higher for an outlier, and its own verdicts."""
    options = {"prior": "auto", "rule": "sequential", "max_outliers": int(0.45 * len(X))}
    for result in (ocs.auto_oclust(X, 1), ocs.oclust(X, 1, **options)):
        yield result.outlier_scores(), result.labels < 0
    X = scale(X)
    forest = IsolationForest(random_state=0).fit(X)
    yield -forest.score_samples(X), forest.predict(X) < 0
    flagged = (local := LocalOutlierFactor()).fit_predict(X) < 0
    yield -local.negative_outlier_factor_, flagged
    envelope = EllipticEnvelope(random_state=0).fit(X)
    yield -envelope.score_samples(X), envelope.predict(X) < 0


def odds(arguments):
    names = [
        "`auto_oclust`",
        "Gaussian `oclust`",
        "IsolationForest",
        "LocalOutlierFactor",
        "EllipticEnvelope",
    ]
    print_header("AUROC / F1 (share of outliers)", *names, "Flag every row")
    for name in ("wine", "wbc", "vowels", "thyroid", "cardio"):
        X, truth = load(arguments.folder, f"odds_{name}")
        found = [*detections(X), (np.zeros(len(X)), np.ones(len(X), bool))]
        cells = (
            f"{roc_auc_score(truth < 0, s):.2f} / {f1_score(truth < 0, z):.2f}" for s, z in found
        )
        print_row(f"{name} ({np.mean(truth < 0):.1%})", *cells)


def gaps(arguments):
    """The error of filled cells, in each column's standard deviations, with 15% hidden."""
    print_header("Table", "`impute`", "IterativeImputer", "Column means")
    for name, n_clusters in [
        ("penguins_isotopes", 3),
        ("airquality", None),
        ("thyroid", 3),
        ("seeds", 3),
    ]:
        X, errors = load(arguments.folder, name)[0].to_numpy(), []
        for seed in range(5):
            holed = gaps_at_random(np.random.default_rng(seed), X, 0.15)
            hidden = np.isnan(holed) & ~np.isnan(X) & ~np.isnan(holed).all(axis=1, keepdims=True)
            fills = [ocs.auto_oclust(holed, n_clusters).impute().to_numpy()]
            fills += [other.fit_transform(holed) for other in (IterativeImputer(), SimpleImputer())]
            errors.append(
                [np.mean(((fill - X) / np.nanstd(X, axis=0))[hidden] ** 2) for fill in fills]
            )
        print_row(name, *(f"{error:.2f}" for error in np.sqrt(np.mean(errors, axis=0))))


def main():
    parts = {part.__name__: part for part in (number, classics, odds, gaps)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--methods", nargs="+", default=["auto", "mclust"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
