"""Covariates, weights, known groups and categories: the figures of the studies.

    python tests/benchmarks/informed.py FOLDER [--parts counts lines known mixed speed]

FOLDER holds the real tables. "known" needs R and mclust, and takes up to a minute a table.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import oclust_stats as ocs

sys.path.insert(0, str(Path(__file__).parents[1]))
import informed_tables as tables

FIRST_TEN = [
    "penguins",
    "thyroid",
    "ais",
    "coffee",
    "seeds",
    "olive",
    "biopsy",
    "glass",
    "wine27",
    "wdbc",
]
LINES = {"tone": "tuned", "ethanol_no": "Equivalence", "co2_gnp": "CO2", "whiteside": "Gas"}
SSC = """suppressMessages(library(mclust)); d <- read.csv(commandArgs(TRUE)[1])
cat(as.character(MclustSSC(d[-1], d[[1]], verbose = FALSE)$classification))"""


def counts(folder, seed, n_samples=200):
    """How often the sequential rule finds just the planted rows, at 100 rows a cluster."""

    def weighted(seed, n_outliers):
        X, _ = tables.blobs(seed, n_outliers=n_outliers)
        return X, {"weights": np.random.default_rng([seed, 1]).lognormal(size=len(X))}

    def lines(slopes="own", **shape):
        def draw(seed, n_outliers):
            X, z, _ = tables.lines(seed, n_outliers=n_outliers, **shape)
            return X, {"covariates": z, "slopes": slopes}

        return draw

    kinds = {
        "parallel": lines(),
        "parallel, shared": lines("shared"),
        "crossing": lines(crossing=True),
        "crossing, 3 columns": lines(crossing=True, p=3),
        "weights": weighted,
    }
    for name, draw in kinds.items():
        for planted in (0, 5):
            samples = (draw(seed * n_samples + i, planted) for i in range(n_samples))
            found = [ocs.oclust(X, 2, rule="sequential", **facts).outliers for X, facts in samples]
            right = np.mean([sorted(one) == list(range(200, 200 + planted)) for one in found])
            print(f"{name}, {planted} planted: {right:.1%}")


def lines(folder, seed):
    for name, response in LINES.items():
        table = pd.read_csv(folder / "lines" / f"{name}.csv")
        fit = ocs.fit_mixture(table[response], 2, covariates=table.iloc[:, 0], rng=seed)
        parts = fit.coefficients[:, :, 0], np.sqrt(fit.covariances[:, 0]), fit.weights
        print(name, f"{fit.loglik:.3f}", np.column_stack(parts).round(4).tolist())
    tone, pinus = (pd.read_csv(folder / "lines" / f"{name}.csv") for name in ("tone", "pinus"))
    spoiled = pd.concat(
        [tone, pd.DataFrame([[0, 4]] * 10, columns=tone.columns)], ignore_index=True
    )
    for call in (ocs.oclust, ocs.auto_oclust):
        results = (call(one, 2, covariates="stretchratio", rng=seed) for one in (tone, spoiled))
        print(
            call.__name__, "tone", [one.mixture.coefficients[:, 1, 0].round(3) for one in results]
        )
        result = call(pinus, 3, covariates="Diameter", rng=seed)
        print("  tall trees removed:", np.sum(result.labels[pinus["HT"] > 22] == -1), result)


def by_ssc(X, known):
    with tempfile.TemporaryDirectory() as place, suppress(subprocess.SubprocessError):
        X.set_index(known).to_csv(file := Path(place, "table.csv"), na_rep="NA")
        command = ["Rscript", "-e", SSC.replace("\n", "; "), file]
        return np.array(
            subprocess.run(
                command, capture_output=True, text=True, timeout=60, check=True
            ).stdout.split()
        )
    return None


def known(folder, seed):
    """A fifth of each group is labelled, and the other rows are scored."""
    rows = {}
    for path in [*(folder / f"{n}.csv" for n in FIRST_TEN), *sorted(folder.glob("groups/*.csv"))]:
        X = pd.read_csv(path)
        truth, rng = pd.factorize(X.pop("label"))[0], np.random.default_rng(seed)
        given = np.full(len(X), np.nan)
        for g in np.unique(truth):
            own = rng.permutation(np.flatnonzero(truth == g))
            given[own[: -(-len(own) // 5)]] = g
        result, rest = ocs.auto_oclust(X, truth.max() + 1, known=given, rng=seed), np.isnan(given)
        theirs = by_ssc(X, given)
        rows[path.stem] = {
            "ours": adjusted_rand_score(truth[rest], result.probabilities.argmax(axis=1)[rest]),
            "MclustSSC": np.nan
            if theirs is None
            else adjusted_rand_score(truth[rest], theirs[rest]),
            "removed": np.mean(result.labels == -1),
        }
    frame = pd.DataFrame(rows).T
    print(frame.round(3).to_string(), f"\nOn the {len(frame.dropna())} that both finish:")
    print(frame.dropna().mean().round(3).to_string())


def mixed(folder, seed):
    rows = {}
    for path in sorted(folder.glob("mixed/*.csv")):
        X = pd.read_csv(path)
        truth, text = X.pop("label"), list(X.select_dtypes(exclude="number"))
        results = {
            "with categories": ocs.auto_oclust(X, truth.nunique(), categorical=text, rng=seed),
            "numbers alone": ocs.auto_oclust(X.drop(columns=text), truth.nunique(), rng=seed),
        }
        rows[path.stem] = {
            name: adjusted_rand_score(truth, one.probabilities.argmax(axis=1))
            for name, one in results.items()
        }
    frame = pd.DataFrame(rows).T
    print(pd.concat([frame, frame.mean().to_frame("mean").T]).round(3).to_string())


def speed(folder, seed):
    """The whole default path on 3,000 × 10, in three clusters that overlap a little."""
    rng, n = np.random.default_rng(seed), 3000
    labels, Z = rng.integers(3, size=n), rng.normal(size=(n, 3))
    X = 1.5 * rng.normal(size=(3, 10))[labels] + rng.normal(size=(n, 10))
    levels = np.where(rng.random((n, 5)) < 0.6, labels[:, None], rng.integers(4, size=(n, 5)))
    moved = X + Z @ rng.normal(size=(3, 10))
    cases = {
        "plain": (X, {}),
        "covariates": (moved, {"covariates": Z}),
        "shared": (moved, {"covariates": Z, "slopes": "shared"}),
        "weights": (X, {"weights": rng.lognormal(size=n)}),
        "known": (X, {"known": np.where(rng.random(n) < 0.2, labels, np.nan)}),
        "categorical": (X, {"categorical": levels}),
    }
    seconds = dict.fromkeys(cases, np.inf)
    for _ in range(3):
        for name, (table, facts) in cases.items():
            start = time.process_time()
            ocs.oclust(table, 3, **facts)
            seconds[name] = min(seconds[name], time.process_time() - start)
    for name, spent in seconds.items():
        print(f"{name}: {spent:.2f} s, {spent / seconds['plain']:.2f} times the plain path")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (counts, lines, known, mixed, speed)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in given.parts:
        parts[name](given.folder, given.seed)
