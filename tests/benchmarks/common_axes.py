"""y from one fit beside refits, under EVE and VVE.

    python tests/benchmarks/common_axes.py [FOLDER] [--parts values paths]

Spheres are the hard case: their common axes have many maxima. FOLDER holds wine27.csv and wdbc.csv,
as for real.py. Only public names are used, so an earlier release can run this too.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_header, print_row, spheres
from sklearn.preprocessing import scale

import oclust_stats as ocs

RULES = ("kl", "kuiper", "sequential")
# The model, rows, columns and gap. From 1,000 rows on, a path estimates most rows' turns.
SPHERES = [
    ("VVE", 300, 10, 12),
    ("VVE", 300, 20, 12),
    ("EVE", 300, 20, 12),
    ("VVE", 600, 16, 5),
    ("VVE", 1200, 10, 12),
    ("EVE", 1200, 16, 12),
    ("VVE", 1200, 20, 12),
]


def tables(folder):
    """Each one's name, model, rows and labels. Five rows of the spheres are moved outwards."""
    for model, n, p, gap in SPHERES:
        X = spheres(n, p, gap)
        X[:5] *= 2
        yield f"{n:,} × {p}, gap {gap}", model, scale(X), np.repeat(np.arange(3), n // 3)
    for name in ("wine27", "wdbc") if folder else ():
        X = pd.read_csv(folder / f"{name}.csv")
        labels = X.pop("label").to_numpy()
        yield name, "VVE", scale(X), labels


def values(model, X, labels, _):
    fit = ocs.fit_mixture(X, labels.max() + 1, covariance=model, init=labels)
    began = time.process_time()
    fast = ocs.subset_differences(X, fit, method="fast")
    seconds = time.process_time() - began
    slow = ocs.subset_differences(X, fit, method="refit")
    errors, same = np.abs(fast - slow), "yes" if fast.argmax() == slow.argmax() else "no"
    return f"{np.median(errors):.0e}", f"{np.mean(errors >= 0.1):.1%}", same, f"{seconds:.2f}"


def paths(model, X, labels, n_steps):
    options = {"covariance": model, "init": labels, "gross": None, "max_outliers": n_steps - 1}
    fast, slow = (
        ocs.oclust(X, labels.max() + 1, subsets=subsets, progress=False, **options)
        for subsets in ("fast", "refit")
    )
    same = np.sum(fast.path["candidate"].to_numpy() == slow.path["candidate"].to_numpy())
    counts = [", ".join(str(one.select(rule).n_outliers) for rule in RULES) for one in (fast, slow)]
    return f"{same} of {len(slow.path)}", *counts


PARTS = {
    "values": (values, "Median error", "Off by 0.1 or more", "Same largest", "Seconds"),
    "paths": (paths, "Same candidate", "Counts: KL, Kuiper, sequential", "Counts by refits"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--steps", type=int, default=24, help="of each path")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    _, model, X, labels = next(tables(None))
    values(model, X, labels, None)  # compiles
    for measure, *titles in map(PARTS.get, arguments.parts):
        print_header("Table", "Model", *titles)
        for name, model, X, labels in tables(arguments.folder):
            print_row(name, model, *measure(model, X, labels, arguments.steps))
        print()


if __name__ == "__main__":
    main()
