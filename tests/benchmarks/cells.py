"""Wrong cells, limits and codes: false alarms, what is found, and what it costs.

    python tests/benchmarks/cells.py [--parts alarms found rivals censoring piles speed]

The rivals need robpy.
"""

import argparse
import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_header, print_row, spheres
from speed import cpu_timed

import oclust_stats as ocs

sys.path.insert(0, str(Path(__file__).parents[1]))
import cell_tables as tables

SEQUENTIAL = {"rule": "sequential", "max_outliers": 12, "progress": False}


def per_cent(outcomes):
    return [f"{100 * share:.1f}" for share in np.mean(outcomes, axis=0)]


def flagged(result, **how):
    cells, found = result.test_cells(**how), np.zeros(result.data.shape, bool)
    found[cells["row"], result.data.columns.get_indexer(cells["column"])] = True
    return found


def alarms(n_samples):
    """Each cell of the table takes 3, 5, 10 and 20 columns in turn."""
    print_header("Clusters", "Complete", '`trim="cells"`', "10% gaps", "20% censored")
    for df, gap in product((None, 4), (8.0, 3.0)):
        outcomes = []
        for seed in range(n_samples):
            X, _ = tables.clean([1, seed], (3, 5, 10, 20)[seed % 4], gap=gap, df=df)
            holed = np.where(np.random.default_rng(seed).random(X.shape) < 0.1, np.nan, X)
            runs = [
                (X, {}),
                (X, {"trim": "cells"}),
                (holed, {"missing": "fit"}),
                (X, {"censored": tables.lower_limits(X, 0.2)}),
            ]
            options = SEQUENTIAL | {"family": "t" if df else "gaussian"}
            outcomes.append([flagged(ocs.oclust(Y, 2, **options, **how)).any() for Y, how in runs])
        name = f"{f't, {df} df' if df else 'Gaussian'}, {'apart' if gap > 4 else 'touching'}"
        print_row(name, *per_cent(outcomes))
        by_columns = [np.mean(outcomes[first::4]) for first in range(4)]
        print("by columns:", *per_cent([by_columns]), file=sys.stderr)


def scores(found, wrong):
    return (found & wrong).sum() / wrong.sum(), (found & ~wrong).sum() / max(found.sum(), 1)


def found(n_samples):
    calls = {
        '`trim="cells"`': lambda X: ocs.oclust(X, 2, trim="cells"),
        "`test_cells` after the defaults": lambda X: ocs.oclust(X, 2),
        "`auto_oclust(X, 2)`": lambda X: ocs.auto_oclust(X, 2),
    }
    print_header("Call", "p", "Found", "False", "Rows kept", "ARI")
    for (name, call), p in product(calls.items(), (5, 15)):
        outcomes = []
        for seed in range(n_samples // 5):
            X, truth, wrong = tables.wrong_cells(100 + seed, p)
            result = call(X)
            agreement = ocs.metrics.adjusted_rand_index(truth, result.to_frame()["nearest_cluster"])
            outcomes.append(
                [*scores(flagged(result), wrong), np.mean(result.labels >= 0), agreement]
            )
        print_row(name, p, *per_cent(outcomes)[:3], f"{np.mean(outcomes, axis=0)[3]:.2f}")


def rivals(n_samples):
    from robpy.covariance import CellMCD
    from robpy.outliers import DDC

    def cell_mcd(X, _):
        estimator = CellMCD()
        estimator.fit(X)
        return np.asarray(estimator.W) == 0

    methods = {
        '`trim="cells"`': lambda X, k: flagged(ocs.oclust(X, k, trim="cells")),
        "The same, `fdr=0.05`": lambda X, k: flagged(ocs.oclust(X, k, trim="cells"), fdr=0.05),
        "DDC": lambda X, _: np.asarray(DDC().fit(pd.DataFrame(X)).cellwise_outliers_),
        "cellMCD": cell_mcd,
    }
    print_header("Clusters", "p", "Method", "Found", "False", "Clean tables with a flag")
    for k, p, (name, method) in product((1, 2), (5, 15), methods.items()):
        outcomes = []
        for seed in range(100, 100 + n_samples // 10):
            (X, truth, wrong), clean = (
                tables.wrong_cells(seed, p),
                tables.wrong_cells(seed, p, 0)[0],
            )
            shift = np.outer(truth, np.where(np.arange(p) < p / 2, 3, -3)) * (k == 1)
            outcomes.append([*scores(method(X - shift, k), wrong), method(clean - shift, k).any()])
        print_row(k, p, name, *per_cent(outcomes))


def censoring(n_samples):
    """Two clusters of 150 rows in 4 columns, with skewed ones for the powers."""
    cases = {
        "One column": ({}, [0], {}),
        "Every column": ({}, None, {}),
        "Every column, touching": ({"gap": 3.0}, None, {}),
        'One column, `family="t"`': ({"df": 5}, [0], {"family": "t"}),
        'One column, `powers="auto"`': ({}, [0], {"powers": "auto"}),
        'One column, `prior="auto"`': ({}, [0], {"prior": "auto"}),
        "One column, 10% gaps": ({}, [0], {"missing": "fit"}),
    }
    print_header("30% censored", "Zero outliers", "The same, uncensored")
    for name, (shape, columns, options) in cases.items():
        outcomes = []
        for seed in range(n_samples):
            X, _ = tables.clean([2, seed], 4, size=150, **shape)
            X = np.exp(X / 2) if "powers" in options else X
            X[np.random.default_rng(seed).random(X.shape) < 0.1 * ("missing" in options)] = np.nan
            limits = tables.lower_limits(X, 0.3, columns), None
            runs = (ocs.oclust(X, 2, censored=one, **options, **SEQUENTIAL) for one in limits)
            outcomes.append([result.n_outliers == 0 for result in runs])
        print_row(name, *per_cent(outcomes))

    print_header("Columns censored", "Fit", "Bias of the mean, in SD", "Bias of the SD, per cent")
    for columns in ([0], None):
        errors = {"`censored=`": [], "The limit as the value": []}
        for seed in range(n_samples):
            X, _ = tables.clean([3, seed], 4, gap=0, size=150, correlation=0.8)
            limits = dict.fromkeys(columns or range(4), (-0.5244, None))
            X[:, list(limits)] = np.maximum(X[:, list(limits)], -0.5244)
            for found, one in zip(errors.values(), (limits, None), strict=True):
                fit = ocs.fit_mixture(X, 1, censored=one)
                found.append([fit.means[0, 0], 100 * (np.sqrt(fit.covariances[0, 0, 0]) - 1)])
        for name, found in errors.items():
            bias = np.mean(found, axis=0)
            print_row("One" if columns else "All four", name, f"{bias[0]:.3f}", f"{bias[1]:.1f}")


def piles(n_samples):
    """The tables take 2 to 20 columns, and 30 to 1,000 rows a cluster, in turn."""
    changes = {
        "Gaussian": lambda X: X,
        "Lognormal": lambda X: np.exp(X / 2),
        "Lognormal, to three decimals": lambda X: np.exp(X / 2).round(3),
        "Lognormal, to one decimal": lambda X: np.exp(X / 2).round(1),
        **{f"Rounded to {s:g} SD": lambda X, s=s: (X / s).round() * s for s in (0.1, 0.5, 1, 2)},
    }
    print_header("Clean table", "A limit or a code", "Copies or an angle")
    for name, change in changes.items():
        outcomes = []
        for seed in range(2 * n_samples):
            X, _ = tables.clean(
                [4, seed], (2, 5, 20)[seed % 3], size=(30, 100, 300, 1000)[seed % 4]
            )
            result = ocs.oclust(
                change(X), 1, covariance="VVI", max_outliers=0, gross=None, init="kmeans"
            )
            codes = {one.code for one in result.diagnostics}
            outcomes.append(
                [bool(codes & {"limit", "missing_code"}), bool(codes & {"copied_rows", "angle"})]
            )
        print_row(name, *per_cent(outcomes))


def with_wrong_cells(X, share):
    rng = np.random.default_rng(0)
    return X + 8 * rng.choice([-1, 0, 1], X.shape, p=[share / 2, 1 - share, share / 2])


def least_time(call):
    return min(cpu_timed(call)[0] for _ in range(3))


def cost(shape, gap, share, options):
    """The seconds and the peak megabytes of a path, and the seconds of ``test_cells``."""
    warnings.simplefilter("ignore")
    X = with_wrong_cells(spheres(*shape, gap), share)
    options = {"censored": tables.lower_limits(X, 0.2)} if options == "censored" else options
    seconds = least_time(lambda: ocs.oclust(X, 3, progress=False, **options))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    result = ocs.oclust(X, 3, progress=False, **options)
    return seconds, peak, least_time(lambda: result.select("kl").test_cells())


def speed(_):
    def apart(*arguments):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(cost, *arguments).result()

    print_header(
        "Table", "Option", "Plain, s", "Times as long", "Times the memory", "`test_cells`, s"
    )
    cases = [
        *(
            ((1000, 20), gap, share, {"trim": "cells"})
            for gap in (12, 5)
            for share in (0, 0.002, 0.05)
        ),
        *(((3000, 10), gap, 0, "censored") for gap in (12, 4)),
    ]
    for shape, gap, share, options in cases:
        plain, other = apart(shape, gap, share, {}), apart(shape, gap, share, options)
        name = f"{shape[0]:,} × {shape[1]}, {'separated' if gap > 5 else 'touching'}"
        print_row(
            name + f", {share:.1%} of cells wrong" * bool(share),
            "20% censored" if options == "censored" else '`trim="cells"`',
            f"{plain[0]:.2f}",
            f"{other[0] / plain[0]:.1f}",
            f"{other[1] / plain[1]:.2f}",
            f"{plain[2]:.2f}",
        )


def main():
    parts = {part.__name__: part for part in (alarms, found, rivals, censoring, piles, speed)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--samples", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts:
        parts[name](arguments.samples)


if __name__ == "__main__":
    main()
