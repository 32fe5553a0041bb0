"""The sequential rule's error rates under t clusters, powers, a prior, factors and missing cells.

Each sample has three separated clusters. "Planted" adds six scattered rows at 1.3 to 2 times the
radius whose true tail probability is 1e-5, and counts a sample only if exactly those are found.
"""

import argparse
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from common import print_header, print_row
from joblib import Parallel, delayed
from truth import Truth, gaps_at_random, mask_drawer, quietly, separated

import oclust_stats as ocs


class Case(NamedTuple):
    options: dict | None  # None for auto_oclust
    df: float = np.inf
    size: int = 150
    p: int = 4
    n_clusters: int = 3
    n_factors: int | None = None
    log_sd: float = 0  # of lognormal clusters
    gaps: float = 0
    completely: bool = True
    unscreened: bool = True  # also run with gross=None


FIT = {"missing": "fit"}
CASES = {
    "t: t4": Case({"family": "t"}, 4),
    "t: t10": Case({"family": "t"}, 10),
    "t: Gaussian": Case({"family": "t"}),
    "auto: t4": Case({"family": "auto"}, 4, unscreened=False),
    "auto: t10": Case({"family": "auto"}, 10, unscreened=False),
    "auto: Gaussian": Case({"family": "auto"}, unscreened=False),
    "powers: lognormal 0.5": Case({"powers": "auto"}, log_sd=0.5, unscreened=False),
    "prior: Gaussian": Case({"prior": "auto"}, unscreened=False),
    "prior: 20 rows a cluster": Case({"prior": "auto"}, size=20, unscreened=False),
    "factors: p 30, 50 rows": Case({"n_factors": 2}, size=50, p=30, n_factors=2),
    "factors: p 100, 40 rows": Case({"n_factors": 2}, size=40, p=100, n_factors=2),
    "auto_oclust: Gaussian": Case(None, unscreened=False),
    "auto_oclust: t4": Case(None, 4, unscreened=False),
    "auto_oclust: t4, one cluster of 50 rows": Case(None, 4, 50, n_clusters=1, unscreened=False),
    "auto_oclust: lognormal 0.5": Case(None, log_sd=0.5, unscreened=False),
    "gaps: 10% MCAR": Case(FIT, gaps=0.1),
    "gaps: 30% MCAR": Case(FIT, gaps=0.3),
    "gaps: 10% MAR": Case(FIT, gaps=0.1, completely=False),
    "gaps: 30% MAR": Case(FIT, gaps=0.3, completely=False),
}
CURVES = {
    "the defaults": {},
    '`family="t"`': {"family": "t"},
    '`family="auto"`': {"family": "auto"},
    '`powers="auto"`': {"powers": "auto"},
    '`prior="auto"`': {"prior": "auto"},
}
WIDE_CURVES = {"full covariances": {}, "`n_factors=2`": {"n_factors": 2}}
IN_NOISE = {
    "the defaults": {},
    '`family="t"`, `gross=None`': {"family": "t", "gross": None},
    '`family="t"`': {"family": "t"},
    "`auto_oclust`": None,
}
TAILS = [1e-3, 1e-4, 1e-5, 1e-6, 1e-8]


def outliers(X, options, n_clusters=3, **more):
    call = ocs.auto_oclust if options is None else partial(ocs.oclust, rule="sequential", **options)
    try:
        return set(quietly(call, X, n_clusters, **more).outliers.tolist())
    except ocs.CollapseError:
        return {-1}


def draw(case, seed):
    """A clean sample, and the same with the planted rows after it."""
    rng = np.random.default_rng(seed)
    truth = separated(rng, case.p, case.df, case.n_factors)
    truth = Truth(truth.means[: case.n_clusters], truth.scales[: case.n_clusters], truth.df)
    X = gaps_at_random(rng, truth.draw(rng, case.size), case.gaps, case.completely)
    spoilt = np.vstack([X, truth.plant(rng, 6, seen=mask_drawer(case.p, case.gaps))])
    return [np.exp(case.log_sd * table) if case.log_sd else table for table in (X, spoilt)]


def one_sample(case, seed):
    X, spoilt = draw(case, seed)
    planted = set(range(len(X), len(spoilt)))
    found = partial(outliers, options=case.options, n_clusters=case.n_clusters)
    unscreened = found(spoilt, gross=None) == planted if case.unscreened else np.nan
    return [not found(X), found(spoilt) == planted, unscreened]


def shares_found(options, wide, seed):
    """Of six rows at each true tail probability, among Gaussian clusters."""
    rng = np.random.default_rng(seed)
    truth = separated(rng, 10, n_factors=2) if wide else separated(rng)
    X = truth.draw(rng, 150)
    tables = [np.vstack([X, truth.plant(rng, 6, tail, (1, 1))]) for tail in TAILS]
    found = [outliers(table, options, max_outliers=15) for table in tables]
    return [sum(row >= len(X) for row in rows) / 6 for rows in found]


def in_noise(df, options, seed):
    """The shares of 31 scattered rows, and of the clusters' own rows, that are removed."""
    rng = np.random.default_rng(seed)
    X = separated(rng, df=df).draw(rng, 150)
    low, high = np.quantile(X, [0.005, 0.995], axis=0)
    noise = rng.uniform((3 * low - high) / 2, (3 * high - low) / 2, (31, 4))
    removed = np.isin(np.arange(len(X) + 31), list(outliers(np.vstack([X, noise]), options)))
    return removed[len(X) :].mean(), removed[: len(X)].mean()


def under_overlap(seed):
    """The share of nine clean t clusters, 4 units apart, that each rule removes."""
    rng = np.random.default_rng(seed)
    grid = Truth(4.0 * np.argwhere(np.ones((3, 3))), np.tile(np.eye(2), (9, 1, 1)), 4)
    result = quietly(ocs.oclust, grid.draw(rng, 150), 9, family="t", max_outliers=135)
    return [quietly(result.select, rule).n_outliers / 1350 for rule in result.counts]


def draw_curves(curves, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    narrow, wide = figure.subplots(1, 2, sharey=True)
    for (name, rates), marker in zip(curves.items(), "os^vxos", strict=True):
        ax = wide if name in WIDE_CURVES else narrow
        ax.semilogx(TAILS, rates, marker=marker, mfc="none", label=name.replace("`", ""))
    for ax, title in ((narrow, "4 columns"), (wide, "10 columns, 2 true factors")):
        ax.set(title=title, xlabel="The outliers' true tail probability", xlim=(2e-3, 5e-9))
        ax.legend(frameon=False, fontsize="small")
    narrow.set_ylabel("Outliers found, %")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", default=[""], help="how the cases' names begin")
    parser.add_argument("--curves", action="store_true", help="print the power of each option")
    parser.add_argument("--crowds", action="store_true", help="t clusters in noise, or overlapping")
    parser.add_argument("--figure", help="where to draw those curves")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()

    def print_rates(name, function, *given):
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.samples)
        outcomes = Parallel(arguments.jobs)(delayed(function)(*given, seed) for seed in seeds)
        rates = 100 * np.mean(outcomes, axis=0)
        print_row(name, *("" if np.isnan(rate) else f"{rate:.1f}" for rate in rates))
        return rates

    if arguments.crowds:
        print_header("Option: degrees of freedom", "Noise removed", "Own rows removed")
        for df, (name, options) in product((4, 10), IN_NOISE.items()):
            print_rates(f"{name}: {df}", in_noise, df, options)
        print_header("Rows removed", "KL", "Kuiper", "Sequential")
        print_rates("Nine that overlap", under_overlap)
        return
    if arguments.curves:
        print_header("Option", *(f"{tail:.0e}" for tail in TAILS))
        curves = {
            name: print_rates(name, shares_found, options, name in WIDE_CURVES)
            for name, options in (CURVES | WIDE_CURVES).items()
        }
        if arguments.figure:
            draw_curves(curves, arguments.figure)
        return
    print_header("Option: clusters", "Clean: zero", "Planted: exact", "The same, `gross=None`")
    for name, case in CASES.items():
        if name.startswith(tuple(arguments.only)):
            print_rates(name, one_sample, case)


if __name__ == "__main__":
    main()
