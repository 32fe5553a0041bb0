"""How often the normality tests reject clean Gaussian samples at alpha = 0.05.

Run with ``python tests/benchmarks/normality.py``. It prints a Markdown table.
"""

import argparse
from functools import partial

import numpy as np

from oclust_stats.gof import energy_test, henze_zirkler_test

ALPHA = 0.05
CELLS = [(45, 2), (45, 13), (150, 6), (500, 2), (500, 13), (45, 1), (500, 1)]
TESTS = {
    "Energy": energy_test,
    "Henze-Zirkler": henze_zirkler_test,
    "Henze-Zirkler, lognormal": partial(henze_zirkler_test, method="asymptotic"),
}


def rejection_rates(n, p, n_samples, seed):
    rng = np.random.default_rng([seed, n, p])
    rejected = []
    for _ in range(n_samples):
        X = rng.normal(size=(n, p)) @ rng.normal(size=(p, p)) + rng.normal(size=p)
        rejected.append([test(X).pvalue <= ALPHA for test in TESTS.values()])
    return np.mean(rejected, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200, help="samples a cell")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    print("| n | p | " + " | ".join(TESTS) + " |")
    print("|---:" * (2 + len(TESTS)) + "|")
    for n, p in CELLS:
        rates = rejection_rates(n, p, options.samples, options.seed)
        print(f"| {n} | {p} | " + " | ".join(f"{rate:.1%}" for rate in rates) + " |", flush=True)
    error = np.sqrt(ALPHA * (1 - ALPHA) / options.samples)
    print(f"\n{options.samples} samples a cell: a true rate of 5% has standard error {error:.1%}.")


if __name__ == "__main__":
    main()
