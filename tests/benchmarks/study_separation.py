"""The paper's appendix: how far the complete-data log-likelihood l is from the log-likelihood ℓ.

    python tests/benchmarks/study_separation.py [--samples 100]

A cell is the mean of the paper's (l - ℓ) / ℓ, and in brackets the mean of (ℓ - l) / n, which
does not depend on the data's units.
"""

import argparse

import numpy as np
from common import print_header, print_row
from scipy.optimize import brentq
from scipy.stats import ortho_group

import oclust_stats as ocs
from oclust_stats.assumptions import separation_index

SIZE = 600
DIMENSIONS = (2, 4, 6)
INDICES = (-0.9, -0.6, -0.3, -0.15, 0.0, 0.15, 0.3, 0.6, 0.9)
LABELS = np.repeat(np.arange(3), SIZE)


def draw(p, index, rng):
    """Three clusters on an equilateral triangle, sized so that the closest two have J* = index."""
    blocks = []
    for _ in range(3):
        root = ortho_group.rvs(p, random_state=rng) * np.sqrt(10 * (1 - rng.uniform(size=p)))
        rows = rng.standard_normal((SIZE, p)) @ root.T
        blocks.append(rows - rows.mean(axis=0))
    angles = 2 * np.pi * LABELS / 3
    corners = np.pad(np.c_[np.cos(angles), np.sin(angles)], [(0, 0), (0, p - 2)])
    centred = np.vstack(blocks)

    def reach(J):  # the gap between two centres over the sum of their half-widths
        return (1 + J) / (1 - J)

    def excess(scale):
        table = separation_index(centred + scale * corners, LABELS).to_numpy()
        return reach(table[np.triu_indices(3, 1)].min()) - reach(index)

    return centred + brentq(excess, 1e-3, 1e3, rtol=1e-6) * corners


def cell(p, index, n_samples):
    rng, shares, gaps = np.random.default_rng([p, INDICES.index(index)]), [], []
    while len(shares) < n_samples:
        try:
            fit = ocs.fit_mixture(draw(p, index, rng), 3, init=LABELS, tol=1e-6)
        except ocs.CollapseError:
            gaps.append(np.nan)
            continue
        shares.append((fit.complete_loglik - fit.loglik) / fit.loglik)
        gaps.append((fit.loglik - fit.complete_loglik) / len(LABELS))
    redrawn = f", {len(gaps) - n_samples} redrawn" if len(gaps) > n_samples else ""
    return f"{abs(np.mean(shares)):.3%} ({np.nanmean(gaps):.4f}{redrawn})"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=100)
    n_samples = parser.parse_args().samples
    print_header(r"J\*", *(f"p = {p}" for p in DIMENSIONS))
    for index in INDICES:
        print_row(f"{index:g}", *(cell(p, index, n_samples) for p in DIMENSIONS))


if __name__ == "__main__":
    main()
