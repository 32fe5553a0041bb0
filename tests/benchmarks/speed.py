"""Time, memory and accuracy of a whole OCLUST path beside its alternatives, in one run.

Each method runs in a process of its own, so that its peak memory is its own. OCLUST and mclust
take turns, and each keeps its best time. Times are CPU seconds on one thread.
"""

import json
import resource
import shutil
import subprocess
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import SETS, load_set, print_header, print_row, run_oclust, sets_parser
from threadpoolctl import threadpool_limits

from oclust_stats.metrics import adjusted_rand_index

SKLEARN_MODELS = {"VVV": "full", "EEE": "tied", "VII": "spherical"}
N_REFITS = N_TURNS = 3

# As in the paper, a random quarter of the rows starts as noise. A fit that fails is not counted.
MCLUST = """
suppressMessages(library(mclust))
arguments <- commandArgs(TRUE)
X <- as.matrix(read.table(arguments[1]))
for (seed in 1:10) {
  set.seed(seed)
  noise <- runif(nrow(X)) < 0.25
  times <- system.time(fit <- Mclust(X, G = as.integer(arguments[2]), modelNames = arguments[3],
                                     initialization = list(noise = noise), verbose = FALSE))
  if (!is.null(fit)) break
}
labels <- if (is.null(fit)) "" else paste(fit$classification - 1, collapse = ",")
cat("[", times[[1]] + times[[2]], ", [", labels, "]]")
"""


def peak_megabytes(who=resource.RUSAGE_SELF):
    return resource.getrusage(who).ru_maxrss / 1024


def timed(function):
    start = time.perf_counter()
    outcome = function()
    return time.perf_counter() - start, outcome


def cpu_timed(function):
    with threadpool_limits(1):
        start = time.process_time()
        outcome = function()
        return time.process_time() - start, outcome


def time_oclust(X, labels, name, covariance=None):
    warnings.simplefilter("ignore")
    seconds, result = cpu_timed(
        partial(run_oclust, X, name, covariance=covariance or SETS[name].covariance)
    )
    ari = adjusted_rand_index(labels, result.labels)
    return seconds, ari, peak_megabytes(), result.removal_order[: result.path.index[0]]


def sklearn_mixture(n_clusters, model, **options):
    from sklearn.mixture import GaussianMixture

    kind = SKLEARN_MODELS[model]
    return GaussianMixture(
        n_clusters, covariance_type=kind, warm_start=True, random_state=0, **options
    )


def standardised(X):
    return (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)


def time_iteration(X, n_clusters, model="VVV"):
    """The unit: one EM iteration of scikit-learn."""
    warnings.simplefilter("ignore")
    X, mixture = standardised(X), sklearn_mixture(n_clusters, model, tol=0, max_iter=5)
    mixture.fit(X).set_params(max_iter=40)
    return cpu_timed(lambda: mixture.fit(X))[0] / 41  # a fit ends with one more E-step


def time_naive(X, name, gross):
    """The paper's algorithm on scikit-learn, extrapolated from a few warm-started refits."""
    warnings.simplefilter("ignore")
    (n_clusters, bound, model), kept = SETS[name], np.delete(standardised(X), gross, axis=0)
    # scikit-learn's tolerance is for the mean over rows; this is 1e-4 in y.
    fit = sklearn_mixture(n_clusters, model, tol=1e-4 / len(kept), max_iter=500).fit(kept)
    rows = np.random.default_rng(0).choice(len(kept), N_REFITS)
    seconds, _ = cpu_timed(lambda: [deepcopy(fit).fit(np.delete(kept, j, axis=0)) for j in rows])
    n_refits = sum(len(X) - n_removed for n_removed in range(len(gross), bound + 1))
    return seconds / N_REFITS * n_refits, peak_megabytes()


def time_mclust(X, labels, name):
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "X.txt"), Path(folder, "fit.R")
        np.savetxt(table, X)
        script.write_text(MCLUST)
        command = ["Rscript", script, table, str(SETS[name].n_clusters), SETS[name].covariance]
        seconds, found = json.loads(subprocess.check_output(command))
    ari = adjusted_rand_index(labels, found) if found else np.nan
    return seconds, ari, peak_megabytes(resource.RUSAGE_CHILDREN)


@contextmanager
def process():
    """A new process, as a function that calls another in it."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        yield lambda function, *arguments: pool.submit(function, *arguments).result()


def apart(function, *arguments):
    with process() as call:
        return call(function, *arguments)


def has_mclust():
    check = ["Rscript", "-e", "library(mclust)"]
    return shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode


def compare(name, folder, with_r, with_naive):
    (X, labels), (n_clusters, _, model) = load_set(folder, name, draw=0), SETS[name]
    ours, theirs, units = [], [], []
    with process() as in_ours, process() as in_sklearn:
        gross = in_ours(time_oclust, X, labels, name)[-1]  # loads the kernels
        for _ in range(N_TURNS):
            ours.append(in_ours(time_oclust, X, labels, name)[:3])
            units.append(in_sklearn(time_iteration, X, n_clusters, model))
            if with_r and not (theirs and np.isnan(theirs[0][1])):
                theirs.append(in_sklearn(time_mclust, X, labels, name))
        naive = (
            "{:.1f}, {:.0f}".format(*np.divide(in_sklearn(time_naive, X, name, gross), [3600, 1]))
            if with_naive
            else ""
        )
        seconds, ari, memory = min(ours)
        in_r = ["no fit in ten starts" if with_r else "R or mclust is absent", ""]
        if with_r and not np.isnan(theirs[0][1]):
            r_seconds, r_ari, r_memory = min(theirs)
            in_r = [f"{r_seconds:.2f}, {r_ari:.3f}, {r_memory:.0f}", f"{r_seconds / seconds:.2f}"]
        print_row(
            name,
            f"{seconds:.2f}, {ari:.3f}, {memory:.0f}",
            f"{seconds / min(units):.0f}",
            *in_r,
            naive,
        )
        if name == "dim032":
            seconds, ari, memory = min(
                in_ours(time_oclust, X, labels, name, "EEE")[:3] for _ in range(2)
            )
            print_row(f"{name}, EEE", f"{seconds:.2f}, {ari:.3f}, {memory:.0f}")


def main():
    parser = sets_parser(__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the paper's algorithm")
    arguments, with_r = parser.parse_args(), has_mclust()
    print_header(
        "Set",
        "OCLUST: s, ARI, MB",
        "In scikit-learn iterations",
        "mclust with noise: s, ARI, MB",
        "mclust ÷ OCLUST",
        "The paper's algorithm on scikit-learn, extrapolated: hours, MB",
    )
    for name in arguments.sets:
        compare(name, arguments.folder, with_r, not arguments.quick)


if __name__ == "__main__":
    main()
