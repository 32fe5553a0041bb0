"""False discovery rates, corrected variances, false alarms on new rows, and bootstrap coverage.

Each sample has three separated clusters of about 150 rows in 4 columns.
"""

import argparse

import numpy as np
from common import print_header, print_row
from joblib import Parallel, delayed
from scipy.stats import kstest
from truth import gaps_at_random, quietly, separated

import oclust_stats as ocs

SIZE = 150
N_MODERATE = 24  # 5% of the rows


def sample(seed, n_planted, df=np.inf, **planting):
    rng = np.random.default_rng(seed)
    truth = separated(rng, df=df)
    # The clusters' sizes vary, as they must for a weight to have a standard error.
    pool = truth.draw(rng, 3 * SIZE).reshape(3, 3 * SIZE, -1)
    clean = pool[rng.integers(3, size=3 * SIZE), np.arange(3 * SIZE)]
    return truth, np.vstack([clean, truth.plant(rng, n_planted, **planting)]), rng


def true_order(truth, fit):
    return ((fit.means - truth.means[:, None]) ** 2).sum(axis=2).argmin(axis=1)


def discoveries(n_planted, seed):
    _, X, _ = sample(seed, n_planted, tail=1e-4, reach=(1, 1))
    result = quietly(ocs.oclust, X, 3, rule="sequential")
    called = result.test_rows(fdr=0.1)["outlier"].to_numpy()
    found = [(flags[3 * SIZE :].sum() / max(n_planted, 1)) for flags in (called, result.labels < 0)]
    return 100 * np.array([called[: 3 * SIZE].sum() / max(called.sum(), 1), *found])


def correction(n_planted, df, options, seed):
    truth, X, rng = sample(seed, n_planted, df)
    result, new = quietly(ocs.oclust, X, 3, **options), truth.draw(rng, 1000)

    def ratio(fit):
        variances = np.diagonal(fit.scales[true_order(truth, fit)], axis1=1, axis2=2)
        return np.mean(variances / np.diagonal(truth.scales, axis1=1, axis2=2))

    alarms = [np.mean(result.predict(new, false_alarm_rate=rate) < 0) for rate in (None, 0.01)]
    return [ratio(result.mixture), ratio(result.corrected_mixture), *(100 * a for a in alarms)]


def uniformity(size, p, share, seed):
    rng = np.random.default_rng(seed)
    truth = separated(rng, p)
    X, new = (gaps_at_random(rng, truth.draw(rng, n), share) for n in (size, 300))
    result = quietly(ocs.oclust, X, 3, missing="fit", max_outliers=0, gross=None)
    own = result.to_frame()["tail_probability"].dropna()
    other = result.score_rows(new)["tail_probability"].dropna()
    rates = [100 * np.mean(tails < level) for tails in (own, other) for level in (0.05, 0.01)]
    return [*rates, kstest(own, "uniform").statistic]


def coverage(n_planted, rule, method, n_resamples, seed):
    truth, X, _ = sample(seed, n_planted)
    # The KL rule's resamples each need a whole path, so a lower bound keeps this affordable.
    result = quietly(ocs.oclust, X, 3, rule=rule, max_outliers=30 if rule == "kl" else None)
    boot = quietly(ocs.bootstrap, result, n_resamples, method=method, rng=seed)
    order, (lower, upper), j = true_order(truth, result.mixture), boot.intervals(), np.arange(4)

    def covered(part, true):
        return (getattr(lower, part)[order] <= true) & (true <= getattr(upper, part)[order])

    low, high = boot.count_interval()
    shares = [covered("means", truth.means), covered("covariances", truth.scales)[:, j, j]]
    return [
        100 * np.mean(x) for x in (covered("weights", 1 / 3), *shares, low <= n_planted <= high)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["discoveries", "correction", "gaps", "coverage"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--resamples", type=int, default=30)
    parser.add_argument("--rules", nargs="+", default=["sequential", "kl"])
    parser.add_argument("--methods", nargs="+", default=["resample", "simulate"])
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()

    def print_means(name, function, *given, digits=1):
        tasks = (delayed(function)(*given, seed) for seed in range(arguments.samples))
        means = np.mean(Parallel(arguments.jobs)(tasks), axis=0)
        print_row(name, *(f"{mean:.{digits}f}" for mean in means))

    if "discoveries" in arguments.parts:
        print_header("Outliers", "False discoveries, %", "Found, %", "Found by the sequential rule")
        for n_planted in (N_MODERATE, 0):
            print_means(n_planted, discoveries, n_planted)
    if "correction" in arguments.parts:
        print_header("Rule, outliers", "`mixture`", "Corrected", "`predict`, %", "At rate 0.01, %")
        for rule in arguments.rules:
            for n_planted in (0, 6):
                print_means(
                    f"{rule}, {n_planted}", correction, n_planted, np.inf, {"rule": rule}, digits=3
                )
        print_means("kl, 6, t4", correction, 6, 4, {"family": "t"}, digits=3)
    if "gaps" in arguments.parts:
        print_header("Rows, columns, gaps", "Own: 5%", "1%", "New: 5%", "1%", "KS distance")
        for cell in [(150, 4, 0.1), (150, 4, 0.3), (50, 10, 0.1)]:
            print_means("{}, {}, {:.0%}".format(*cell), uniformity, *cell, digits=2)
    if "coverage" in arguments.parts:
        print_header("Rule, method, outliers", "Weights", "Means", "Variances", "Count")
        for rule in arguments.rules:
            for method in arguments.methods:
                for n_planted in (0, 6):
                    given = (n_planted, rule, method, arguments.resamples)
                    print_means(f"{rule}, {method}, {n_planted}", coverage, *given)


if __name__ == "__main__":
    main()
