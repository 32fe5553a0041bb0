"""Whole processes: start-up with a cold and a warm cache, and refusals under a memory cap."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from common import print_header, print_row

BASELINE = "import sklearn.mixture, statsmodels.api"
CRABS = """
import oclust_stats as ocs
for length in range(-15, 21, 5):
    X = ocs.datasets.blue_crabs(length).data
    ocs.oclust(X, 2, covariance="EEV", max_outliers=10, gross=[24], init="ward")
"""
DEFAULT = """
import oclust_stats as ocs
ocs.oclust(ocs.simulate.gaussian_clusters([1000] * 3, 5, separation=4, rng=0).data, 3)
"""
REFUSALS = {
    "11 million rows": "ocs.oclust(np.zeros((11_000_000, 2)), 3)",
    "501 columns": "ocs.oclust(rng.normal(size=(2000, 501)), 3)",
    "501 clusters": "ocs.oclust(rng.normal(size=(100_000, 2)), 501)",
    "Ward's tree on 100,000 rows": "ocs.oclust(rng.normal(size=(100_000, 2)), 3, init='ward')",
    "The energy test on a million rows": "ocs.gof.energy_test(rng.normal(size=(1_000_000, 3)))",
}
PRELUDE = "import numpy as np, oclust_stats as ocs; rng = np.random.default_rng(0); "


def python(*arguments, **options):
    """CPU seconds, and the finished process."""
    before = sum(os.times()[2:4])
    run = subprocess.run([sys.executable, *arguments], capture_output=True, **options)
    return sum(os.times()[2:4]) - before, run


def first_and_cached(name, code):
    with tempfile.TemporaryDirectory() as folder:
        options = {"check": True, "env": {**os.environ, "NUMBA_CACHE_DIR": folder}}
        first, *cached = (python("-c", code, **options)[0] for _ in range(4))
    print_row(name, f"{first:.1f}", f"{min(cached):.2f}", f"{first / min(cached):.1f}")


def cap_memory():
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)


def main():
    print_header("Process", "First run, s", "With cached kernels, s", "Ratio")
    first_and_cached("The crabs study", CRABS)
    first_and_cached("3,000 rows in 5 columns, at the defaults", DEFAULT)
    print_header("Process", "Seconds")
    print_row(f"`{BASELINE}`", f"{min(python('-c', BASELINE)[0] for _ in range(3)):.2f}")
    with tempfile.TemporaryDirectory() as folder:
        commands = {name: ["-c", PRELUDE + code] for name, code in REFUSALS.items()}
        for name, n_lines in [("40 million cells", 4_000_000), ("600 MB", 12_000_000)]:
            file = Path(folder, f"{n_lines}.csv")
            file.write_bytes((b"1.25," * 9 + b"2.25\n") * n_lines)
            commands[f"A file of {name}"] = ["-m", "oclust_stats", "run", file, "--clusters", "3"]
        for name, command in commands.items():
            seconds, run = python(*command, preexec_fn=cap_memory)
            assert b"LimitError" in run.stderr or b"limit" in run.stderr, run.stderr
            print_row(f"Refusal under a 4 GB cap: {name}", f"{seconds:.2f}")


if __name__ == "__main__":
    main()
