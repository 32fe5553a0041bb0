"""Time, memory and accuracy of a whole OCLUST path beside its alternatives, in one run.

Each method runs in a process of its own, so that its peak memory is its own. OCLUST and mclust
take turns, and each keeps its best time.
"""

import json
import resource
import shutil
import subprocess
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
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
  seconds <- system.time(fit <- Mclust(X, G = as.integer(arguments[2]), modelNames = arguments[3],
                                       initialization = list(noise = noise), verbose = FALSE))[[3]]
  if (!is.null(fit)) break
}
labels <- if (is.null(fit)) "" else paste(fit$classification - 1, collapse = ",")
cat("[", seconds, ", [", labels, "]]")
"""


def peak_megabytes(who=resource.RUSAGE_SELF):
    return resource.getrusage(who).ru_maxrss / 1024


def timed(function):
    start = time.perf_counter()
    outcome = function()
    return time.perf_counter() - start, outcome


def time_oclust(X, labels, name, covariance=None):
    run = partial(run_oclust, X, name, covariance=covariance or SETS[name].covariance)
    run()  # loads the kernels
    seconds, result = timed(run)
    on_two, again = timed(lambda: run(n_jobs=2))
    assert again.path.equals(result.path)
    ari = adjusted_rand_index(labels, result.labels)
    return seconds, on_two, ari, peak_megabytes(), result.removal_order[: result.path.index[0]]


def time_sklearn(X, name, gross):
    """One EM iteration, and the paper's algorithm extrapolated from a few warm-started refits."""
    from copy import deepcopy

    from sklearn.mixture import GaussianMixture

    warnings.simplefilter("ignore")
    n_clusters, bound, model = SETS[name]
    X = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
    options = {"covariance_type": SKLEARN_MODELS[model], "warm_start": True, "random_state": 0}
    with threadpool_limits(1):
        mixture = GaussianMixture(n_clusters, tol=0, max_iter=5, **options).fit(X)
        mixture.set_params(max_iter=40)
        iteration = min(timed(lambda: mixture.fit(X))[0] for _ in range(2)) / 41  # and an E-step

        kept = np.delete(X, gross, axis=0)
        # scikit-learn's tolerance is for the mean over rows; this is 1e-4 in y.
        fit = GaussianMixture(n_clusters, tol=1e-4 / len(kept), max_iter=500, **options).fit(kept)
        rows = np.random.default_rng(0).choice(len(kept), N_REFITS)
        seconds, _ = timed(lambda: [deepcopy(fit).fit(np.delete(kept, j, axis=0)) for j in rows])
    n_refits = sum(len(X) - n_removed for n_removed in range(len(gross), bound + 1))
    return iteration, seconds / N_REFITS * n_refits, peak_megabytes()


def time_mclust(X, labels, name):
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "X.txt"), Path(folder, "fit.R")
        np.savetxt(table, X)
        script.write_text(MCLUST)
        command = ["Rscript", script, table, str(SETS[name].n_clusters), SETS[name].covariance]
        seconds, found = json.loads(subprocess.check_output(command))
    ari = adjusted_rand_index(labels, found) if found else np.nan
    return seconds, ari, peak_megabytes(resource.RUSAGE_CHILDREN)


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def has_mclust():
    check = ["Rscript", "-e", "library(mclust)"]
    return shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode


def main():
    arguments = sets_parser(__doc__).parse_args()
    with_r = has_mclust()
    print_header(
        "Set",
        "OCLUST: s (2 threads), ARI, MB",
        "In scikit-learn iterations",
        "The paper's algorithm on scikit-learn, extrapolated: hours, MB",
        "mclust with noise: s, ARI, MB",
        "mclust ÷ OCLUST",
    )
    for name in arguments.sets:
        X, labels = load_set(arguments.folder, name, draw=0)
        ours, theirs = [], []
        for _ in range(N_TURNS):
            ours.append(apart(time_oclust, X, labels, name))
            theirs += [apart(time_mclust, X, labels, name)] if with_r else []
        seconds, _, ari, memory, gross = min(ours, key=lambda turn: turn[0])
        on_two = min(turn[1] for turn in ours)
        iteration, naive, naive_memory = apart(time_sklearn, X, name, gross)
        in_r = ["R or mclust is absent", ""]
        if with_r and np.isnan(theirs[0][1]):
            in_r = ["no fit in ten starts", ""]
        elif with_r:
            r_seconds, r_ari, r_memory = min(theirs)
            in_r = [f"{r_seconds:.2f}, {r_ari:.3f}, {r_memory:.0f}", f"{r_seconds / seconds:.2f}"]
        print_row(
            name,
            f"{seconds:.2f} ({on_two:.2f}), {ari:.3f}, {memory:.0f}",
            f"{seconds / iteration:.0f}",
            f"{naive / 3600:.1f}, {naive_memory:.0f}",
            *in_r,
        )
        if name == "dim032":
            seconds, on_two, ari, memory, _ = apart(time_oclust, X, labels, name, "EEE")
            print_row(f"{name}, EEE", f"{seconds:.2f} ({on_two:.2f}), {ari:.3f}, {memory:.0f}")


if __name__ == "__main__":
    main()
