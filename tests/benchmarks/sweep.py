"""How a whole path at the defaults grows with the rows and the columns, for three models.

Each cell has three Gaussian spheres. A path is stopped after ``--seconds`` of CPU time and its
remaining steps are priced at the mean of those after the first; such a cell is marked with a star.
For each kind of table the last lines give the least-squares law n^a p^b, of a path and of a step.
"""

import argparse
import time
import warnings
from contextlib import suppress
from itertools import product
from unittest.mock import patch

import numpy as np
from common import print_header, print_row, spheres, touching_gap
from speed import peak_megabytes, process
from threadpoolctl import threadpool_limits

import oclust_stats as ocs
from oclust_stats.trimming import _algorithm, _batches, _driver

ROWS, COLUMNS = (300, 3_000, 30_000), (2, 5, 10, 20, 30, 50)
MODELS, KINDS = ("VVV", "EEE", "VVE"), ("separated", "touching")
_REFINING_STEPS = 25  # that a batched path adds at its end, about


class OutOfTime(Exception):
    pass


def steps_left(path):
    path, count = path.copy(), _REFINING_STEPS * (path.settings.batch != 1)
    while len(path.removed) <= path.settings.max_outliers:
        path.removed += [0] * _batches.batch_size(path)
        count += 1
    return count


def cell(n, p, model, kind, budget):
    """Seconds for the path and for a step, whether it was cut, and this process's peak memory."""
    warnings.simplefilter("ignore")
    X, ends, left = spheres(n, p, 12 if kind == "separated" else touching_gap(p)), [], 0

    def extend(path, rule, report):
        def check(n_removed):
            nonlocal left
            ends.append(time.process_time())
            if ends[-1] - ends[0] > budget and not path.finished:
                left = steps_left(path)
                raise OutOfTime

        _algorithm.extend(path, rule, check)

    with patch.object(_driver, "extend", extend), threadpool_limits(1), suppress(OutOfTime):
        start = time.process_time()
        ocs.oclust(X, 3, covariance=model, progress=False)
    seconds = time.process_time() - start
    step = np.diff(ends).mean()
    return seconds + left * step, step, left > 0, peak_megabytes()


def law(times):
    """The exponents, and the cell that is furthest above them."""
    sizes = list(product(ROWS, COLUMNS))
    design = np.c_[np.log(sizes), np.ones(len(sizes))]
    fit = np.linalg.lstsq(design, np.log(times))[0]
    excess = np.exp(np.log(times) - design @ fit)
    n, p = sizes[excess.argmax()]
    return f"{fit[0]:.2f}, {fit[1]:.2f}", f"{excess.max():.1f}, at {n:,} × {p}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="the steps' budget in a cell")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    arguments, laws = parser.parse_args(), []
    print_header("Model", "Clusters", "Rows", *(f"p = {p}" for p in COLUMNS))
    for model, kind in product(arguments.models, KINDS):
        cells = []
        with process() as call:
            for n, p in [(18_000, 2), (1200, 3), (300, 20)]:  # loads the kernels
                call(cell, n, p, model, "touching", 0.1)
            for n in ROWS:
                line = [call(cell, n, p, model, kind, arguments.seconds) for p in COLUMNS]
                shown = [f"{s:,.{int(s < 20)}f}" + "\\*" * cut for s, _, cut, _ in line]
                print_row(model, kind, f"{n:,}", *shown)
                cells += line
        paths, steps, _, peaks = zip(*cells, strict=True)
        laws.append((model, kind, *law(paths), *law(steps), f"{peaks[-1]:.0f}"))
    worst = "Worst cell ÷ law"
    print_header("Model", "Clusters", "Path: a, b", worst, "Step: a, b", worst, "Peak MB")
    for row in laws:
        print_row(*row)


if __name__ == "__main__":
    main()
