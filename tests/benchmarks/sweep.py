"""How a whole path at the defaults grows with the rows and the columns, for three models.

Each cell has three Gaussian spheres, and a quick one keeps its best of three turns. The last lines
give the least-squares law n^a p^b for each kind of table. VVE takes most of the 40 minutes.
"""

import argparse
import warnings
from itertools import product

import numpy as np
from common import print_header, print_row, spheres, touching_gap
from speed import cpu_timed, peak_megabytes, process

import oclust_stats as ocs

ROWS, COLUMNS = (300, 3_000, 30_000), (2, 5, 10, 20, 30, 50)
MODELS, KINDS = ("VVV", "EEE", "VVE"), ("separated", "touching")
QUICK = 3  # seconds


def cell(n, p, model, kind):
    """CPU seconds for the path, and this process's peak memory."""
    warnings.simplefilter("ignore")
    X, turns = spheres(n, p, 12 if kind == "separated" else touching_gap(p)), []
    while not turns or (len(turns) < 3 and min(turns) < QUICK):
        turns.append(cpu_timed(lambda: ocs.oclust(X, 3, covariance=model, progress=False))[0])
    return min(turns), peak_megabytes()


def law(times):
    """The exponents, the cell that is furthest above them, and how many are over three times."""
    sizes = list(product(ROWS, COLUMNS))
    design = np.c_[np.log(sizes), np.ones(len(sizes))]
    fit = np.linalg.lstsq(design, np.log(times))[0]
    excess = np.exp(np.log(times) - design @ fit)
    n, p = sizes[excess.argmax()]
    return f"{fit[0]:.2f}, {fit[1]:.2f}", f"{excess.max():.1f}, at {n:,} × {p}", sum(excess > 3)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    laws = []
    print_header("Model", "Clusters", "Rows", *(f"p = {p}" for p in COLUMNS))
    for model, kind in product(parser.parse_args().models, KINDS):
        cells = []
        with process() as call:
            for n, p in [(18_000, 2), (1200, 8)]:  # loads the kernels
                call(cell, n, p, model, "touching")
            for n in ROWS:
                line = [call(cell, n, p, model, kind) for p in COLUMNS]
                shown = [f"{s:,.{int(s < 20) + int(s < 1)}f}" for s, _ in line]
                print_row(model, kind, f"{n:,}", *shown)
                cells += line
        paths, peaks = zip(*cells, strict=True)
        laws.append((model, kind, *law(paths), f"{peaks[-1]:.0f}"))
    print_header("Model", "Clusters", "a, b", "Worst cell ÷ law", "Cells over 3", "Peak MB")
    for row in laws:
        print_row(*row)


if __name__ == "__main__":
    main()
