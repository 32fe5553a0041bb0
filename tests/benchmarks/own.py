"""The sequential rule with a user's own clusters, beside built-in Gaussian ones on the same tables.

    python tests/benchmarks/own.py [--samples 100] [--only Gumbel Laplace]

Each table has two clusters of 150 rows. It is run clean, and with five planted rows.
"""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import print_header, print_row
from scipy import stats
from sklearn.mixture import BayesianGaussianMixture

import oclust_stats as ocs

sys.path.append(str(Path(__file__).parents[1] / "own"))
import families
from laplace_model import LaplaceModel

SIZE, N_PLANTED, BOUND = 150, 5, 8
RARITY = 1e-6  # the share of a cluster's own rows that are less dense than a near planted one
FURTHER = np.log(1000)  # how much less dense a far one is


class Case(NamedTuple):
    options: dict[str, Any]
    truth: Any  # of one cluster; a distribution of one variable gives independent columns
    p: int
    gap: float  # between the clusters, along the first column


class Gumbel(NamedTuple):
    """scipy's, without the checks that take most of a run's time."""

    centre: np.ndarray
    scale: np.ndarray

    def logpdf(self, X):
        z = (X - self.centre) / self.scale
        return -z - np.exp(np.minimum(-z, 600)) - np.log(self.scale)

    def rvs(self, size, random_state):
        return self.centre - self.scale * np.log(random_state.standard_exponential(size))


class Laplace(Gumbel):
    def logpdf(self, X):
        return -np.abs(X - self.centre) / self.scale - np.log(2 * self.scale)

    def rvs(self, size, random_state):
        return self.centre + self.scale * random_state.laplace(size=size)


gumbel = partial(families.gumbel, frozen=Gumbel)
laplace = partial(families.laplace, frozen=Laplace)


def student(p):
    return stats.multivariate_t(np.zeros(p), np.eye(p), df=5)


def gumbel_by_moments(X, weights):
    centre = families.mean(X, weights)
    scale = np.sqrt(6 * families.mean((X - centre) ** 2, weights)) / np.pi
    return Gumbel(centre - np.euler_gamma * scale, scale)


CASES = {
    "Gumbel, 2": Case({"family": gumbel}, stats.gumbel_r(), 2, 40),
    "Gumbel, 5": Case({"family": gumbel}, stats.gumbel_r(), 5, 40),
    "Gumbel, touching": Case({"family": gumbel}, stats.gumbel_r(), 2, 6),
    "Gumbel by moments": Case({"family": gumbel_by_moments}, stats.gumbel_r(), 3, 40),
    "Laplace, 2": Case({"family": laplace}, stats.laplace(), 2, 40),
    "Laplace, 5": Case({"family": laplace}, stats.laplace(), 5, 40),
    "Laplace, a whole model": Case({"family": LaplaceModel()}, stats.laplace(), 3, 40),
    "t with 5 df": Case({"family": families.student}, student(3), 3, 200),
    "Gaussian, a Bayesian fitter": Case(
        {"fitter": BayesianGaussianMixture(n_components=2)}, stats.norm(), 3, 12
    ),
}


def draw(case, n, rng):
    size = (n, case.p) if hasattr(case.truth, "ppf") else n
    return case.truth.rvs(size=size, random_state=rng)


def log_density(case, X):
    """Of the true mixture, less a constant."""
    shifts = np.outer([0, case.gap], np.eye(case.p)[0])
    with np.errstate(over="ignore"):
        terms = [case.truth.logpdf(X - shift).reshape(len(X), -1).sum(axis=1) for shift in shifts]
    return np.logaddexp(*terms)


def clean_rows(case, size, rng):
    X = draw(case, 2 * size, rng)
    X[size:, 0] += case.gap
    return X


def planted_rows(case, level, rng):
    """Each lies in a random direction from a cluster, where the density falls to ``level``."""
    rows, radii = [], np.geomspace(1, 1000, 2000)[:, None]
    for g in np.arange(N_PLANTED) % 2:
        direction = rng.normal(size=case.p)
        ray = radii * direction / np.linalg.norm(direction) + g * case.gap * np.eye(case.p)[0]
        rows.append(ray[np.argmax(log_density(case, ray) < level)])
    return np.array(rows)


def run(X, **options):
    with warnings.catch_warnings(action="ignore"):
        return ocs.oclust(X, 2, rule="sequential", max_outliers=BOUND, progress=False, **options)


def cells(case, n_samples):
    many = clean_rows(case, round(5 / RARITY), np.random.default_rng(0))
    level = np.quantile(np.concatenate([log_density(case, x) for x in np.split(many, 20)]), RARITY)
    outcomes = []
    for seed in range(n_samples):
        rng = np.random.default_rng([1, seed])
        clean = clean_rows(case, SIZE, rng)
        near, far = (
            np.vstack([clean, planted_rows(case, level - drop, rng)]) for drop in (0, FURTHER)
        )
        own = [run(X, rng=seed, **case.options) for X in (clean, near, far)]
        counts = [result.n_outliers for result in (*own, run(clean), run(far))]
        is_warned = any(one.code == "heavy_tails" for one in own[0].diagnostics)
        outcomes.append([*np.equal(counts, [0, N_PLANTED, N_PLANTED, 0, N_PLANTED]), is_warned])
    return [f"{100 * share:.0f}" for share in np.mean(outcomes, axis=0)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the rows' names")
    arguments = parser.parse_args()
    columns = "Clean", "Near", "Far", "Built-in, clean", "Built-in, far", "Caveat"
    print_header("Clusters", "p", "Samples", *columns)
    for name, case in CASES.items():
        if any(part in name for part in arguments.only):
            print_row(name, case.p, arguments.samples, *cells(case, arguments.samples))


if __name__ == "__main__":
    main()
