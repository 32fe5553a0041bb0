"""False alarms, power and caveats, at the defaults unless a row's name gives an option.

Each part prints Markdown tables, and can be run alone. A row or a curve is one entry of MODELS,
DEPARTURES, METHODS or CAVEATS; --only picks entries by a part of their name.
"""

import argparse
import time
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from common import print_header, print_row
from joblib import Parallel, delayed
from scipy.special import chdtri
from sklearn.covariance import MinCovDet

import oclust_stats as ocs
from oclust_stats import comparators
from oclust_stats._inputs import MODEL_NAMES
from oclust_stats.simulate import add_far_outliers, add_uniform_noise, gaussian_clusters

SHAPES = [(45, 2), (100, 4), (45, 13), (60, 6)]  # rows a cluster and columns, taken in turn


def clusters(seed, *, shapes=SHAPES, n_clusters=3, change=None, **how):
    size, p = shapes[seed % len(shapes)]
    sample = gaussian_clusters([size] * n_clusters, p, rng=seed, **how)
    return sample.data if change is None else change(sample)


def lognormal(sample):
    """Each whitened coordinate z becomes exp(z / 2), with the same mean and variance."""
    roots, means = (
        np.linalg.cholesky(sample.covariances)[sample.labels],
        sample.means[sample.labels],
    )
    z = np.linalg.solve(roots, (sample.data - means)[:, :, None])
    skewed = (np.exp(z / 2 - 1 / 8) - 1) / np.sqrt(np.expm1(1 / 4))
    return means + (roots @ skewed)[:, :, 0]


def rounded(sample, steps):
    """To this many of each column's least standard deviation within a cluster."""
    step = steps * np.sqrt(np.diagonal(sample.covariances, axis1=1, axis2=2)).min(axis=0)
    return np.round(sample.data / step) * step


def noisy(sample):
    return add_uniform_noise(sample.data, sample.labels, 0.07)[0]


# An entry is the table for a seed, and the options of oclust. There are 3 clusters unless it says.
def model(name, **options):
    return partial(clusters, covariance=name), {"covariance": name, **options}


MODELS = {
    **{name: model(name) for name in MODEL_NAMES},
    # Rescaling the columns takes the clusters out of these models, and of no other.
    **{
        f"{name}, `standardize=False`": model(name, standardize=False)
        for name in ("EII", "VII", "EVE", "VVE", "EEV", "VEV")
    },
    'VVV, `reference="exact"`': model("VVV", reference="exact"),
}

usual = partial(clusters, shapes=[(100, 2), (100, 4), (80, 6)])
DEPARTURES = {
    "None": (usual, {}),
    "Overlapping, 3 SD apart": (partial(usual, separation=3), {}),
    "t, 10 df": (partial(usual, df=10), {}),
    't, 10 df, `family="t"`': (partial(usual, df=10), {"family": "t"}),
    "t, 4 df": (partial(usual, df=4), {}),
    't, 4 df, `family="t"`': (partial(usual, df=4), {"family": "t"}),
    "Lognormal": (partial(usual, change=lognormal), {}),
    "Rounded to ½ SD": (partial(usual, change=partial(rounded, steps=0.5)), {}),
    "Rounded to 1 SD": (partial(usual, change=partial(rounded, steps=1)), {}),
    "4 components for 3 clusters": (usual, {"n_clusters": 4}),
}


def run(X, **options):
    """The result under the KL rule and under the sequential rule, or None for a refusal."""
    try:
        result = ocs.oclust(X, **{"n_clusters": 3, "progress": False, **options})
    except ocs.CollapseError:
        return None
    return result, result.select("sequential")


def doubts(result):
    """The codes of its diagnostics about the model and the bound."""
    return {
        one.code
        for one in result.diagnostics
        if one.category in (ocs.ModelWarning, ocs.BoundWarning)
        or one.code in ("skew", "heavy_tails")
    }


def quietly(function, *arguments):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments)


class Bench:
    def __init__(self, arguments):
        self.arguments = arguments

    def chosen(self, entries):
        only = self.arguments.only
        return {k: v for k, v in entries.items() if not only or any(part in k for part in only)}

    def outcomes(self, function, n_samples, *arguments):
        """One row a sample; a refusal gives none."""
        first = self.arguments.seed
        seeds = range(first, first + max(round(n_samples * self.arguments.scale), 1))
        tasks = (delayed(quietly)(function, seed, *arguments) for seed in seeds)
        rows = Parallel(self.arguments.jobs)(tasks)
        return np.array([row for row in rows if row is not None], dtype=float)


def percent(values):
    return f"{100 * np.mean(values):.0f}" if len(values) else "-"


def clean_sample(seed, draw, options):
    if results := run(draw(seed), **options):
        kl, sequential = results
        rejects = kl.path["kuiper_pvalue"].iloc[0] <= kl.alpha
        share = kl.n_outliers / len(kl.labels)
        return sequential.n_outliers > 0, rejects, share, bool(doubts(sequential)), bool(doubts(kl))
    return None


def false_alarms(bench, heading, entries, n_samples):
    names = ["Sequential: any", "Kuiper: rejects", "KL: rows", "Caveat, sequential", "Caveat, KL"]
    print_header(heading, "Samples", *names, "False and silent")
    for name, entry in bench.chosen(entries).items():
        rows = bench.outcomes(clean_sample, n_samples, *entry)
        alarm, rejects, share, *warned = rows.reshape(-1, 5).T
        cells = [percent(alarm), percent(rejects), f"{100 * share.mean():.1f}"]
        print_row(name, len(rows), *cells, *map(percent, warned), percent(alarm * (1 - warned[0])))


def models(bench):
    false_alarms(bench, "Model", MODELS, 60)


def departures(bench):
    false_alarms(bench, "Departure", DEPARTURES, 48)


def oclust_rules(X, labels, **options):
    results = run(X, n_clusters=2, **options)
    return [result.labels < 0 for result in results] if results else [np.zeros(len(X), bool)] * 2


def min_cov_det(X, labels):
    """It fits one cluster, so it is told the true ones; an outlier joins the nearest centre."""
    centres = np.array([X[labels == g].mean(axis=0) for g in range(2)])
    nearest = np.linalg.norm(X[:, None] - centres, axis=2).argmin(axis=1)
    groups, distances = np.where(labels >= 0, labels, nearest), np.empty(len(X))
    for g in range(2):
        distances[groups == g] = MinCovDet(random_state=0).fit(X[groups == g]).dist_
    return [distances > chdtri(X.shape[1], level) for level in (0.025, 0.05 / len(X))]


def rival(function, *arguments):
    return lambda X, labels: [function(X, *arguments).labels < 0]


# The names of a method's curves, and the function that gives the rows flagged for each.
METHODS = {
    "KL | Sequential": oclust_rules,
    "MCD, 2.5% | MCD, 5% / n": min_cov_det,
    "NCM": rival(comparators.noise_mixture, 2),
    "CNMix": rival(comparators.contaminated_mixture, 2),
    "TCLUST": rival(comparators.trimmed_clusters, 2),
    "2T": rival(comparators.two_stage_threshold, 2),
    "Mean-shift": rival(partial(comparators.mean_shift, n_swaps=50), 2),
    "DBSCAN": rival(comparators.dbscan),
}
DISTANCES, SHARES = (3, 4, 5, 8), (0.02, 0.1, 0.2)


def power_sample(seed, methods, tight, share, distance):
    sample = gaussian_clusters([100, 100], 4, rng=seed)
    X, labels = add_far_outliers(
        sample.data, sample.labels, round(200 * share), distance=distance, tight=tight, rng=seed
    )
    flags = [flagged for method in methods for flagged in method(X, labels)]
    return [[f[labels < 0].mean() if share else 0, f[labels >= 0].sum()] for f in flags]


def power(bench):
    methods = bench.chosen(METHODS)
    names = [name for several in methods for name in several.split(" | ")]
    curves = {}
    for tight in (False, True):
        print(f"{'Tight' if tight else 'Scattered'}: per cent found (clean rows flagged).\n")
        print_header("Share", "Distance", *names)
        for share, distance in [*[(0, 1)] * (not tight), *product(SHARES, DISTANCES)]:
            rows = bench.outcomes(power_sample, 15, [*methods.values()], tight, share, distance)
            means = curves[tight, share, distance] = rows.mean(axis=0)
            cells = [f"{f'{100 * a:.0f} ' if share else ''}({b:.1f})" for a, b in means]
            print_row(f"{share:.0%}", distance if share else "", *cells)
        print()
    if bench.arguments.figure:
        draw_curves(curves, names, bench.arguments.figure)


def draw_curves(curves, names, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5.4), layout="constrained")
    axes = figure.subplots(2, len(SHARES), sharex=True, sharey=True)
    for ax, (tight, share) in zip(axes.flat, product((False, True), SHARES), strict=True):
        for k, name in enumerate(names):
            found = [100 * curves[tight, share, distance][k, 0] for distance in DISTANCES]
            ours = name.startswith(("KL", "Sequential"))
            style = {"lw": 2.5, "marker": "o", "zorder": 3} if ours else {"lw": 1, "ls": "--"}
            ax.plot(DISTANCES, found, label=f"{name} ({curves[False, 0, 1][k, 1]:.1f})", **style)
        ax.set(title=f"{'Tight' if tight else 'Scattered'}, {share:.0%}", xticks=DISTANCES)
    figure.supxlabel("Least Mahalanobis distance from the clusters")
    figure.supylabel("Outliers found, %")
    title = "Method (rows flagged\nin 200 clean ones)"
    figure.legend(*axes[0, 0].get_legend_handles_labels(), title=title, loc="outside right center")
    figure.savefig(path, dpi=100)


def wide_beside_narrow(seed):
    generator = np.random.default_rng(seed)
    return np.r_[generator.normal(0, 1, (200, 2)), generator.normal([50, 0], 5, (50, 2))]


def far_rows(sample, **how):
    return add_far_outliers(sample.data, sample.labels, 20, **how)[0]


def round_clusters(seed):
    X = np.random.default_rng(seed).normal(size=(300, 6))
    X[150:, :3] += 8
    return X


def last_rows_removed(count, share):
    return lambda result: np.mean(result.labels[-count:] < 0) > share


def always(result):
    return True


TAILS = {"heavy_tails"}
# The table, the options, the codes that count, and when one is due under the KL rule.
CAVEATS = {
    "A wide cluster loses over half of its rows": (
        wide_beside_narrow, {"n_clusters": 2}, {"lost_cluster"}, last_rows_removed(50, 0.5)
    ),
    "A tight group of 20 is removed": (
        partial(usual, change=partial(far_rows, tight=True)), {}, {"group"},
        last_rows_removed(20, 0.9),
    ),
    "20 far rows, `max_outliers=22`": (
        partial(usual, change=far_rows), {"max_outliers": 22}, {"bound"}, always
    ),
    "t, 10 df, 2 columns": (partial(clusters, shapes=[(100, 2)], df=10), {}, TAILS, always),
    "t, 10 df, 6 columns": (partial(clusters, shapes=[(100, 6)], df=10), {}, TAILS, always),
    "Lognormal": (partial(usual, change=lognormal), {}, {"skew"}, always),
    "Spheres apart in 3 of 6 columns, VII": (
        round_clusters, {"n_clusters": 2, "covariance": "VII"}, {"not_round"}, always
    ),
    "20 rows 4 to 6 SD out: none is due": (
        partial(usual, change=partial(far_rows, distance=4)), {}, None, always
    ),
    "7% uniform noise: none is due": (partial(usual, change=noisy), {}, None, always),
}  # fmt: skip


def caveat_sample(seed, draw, options, kinds, is_due):
    results = run(draw(seed), **options)
    if results is None or not is_due(results[0]):
        return None
    return bool(doubts(results[0]) & kinds if kinds else doubts(results[0]))


def caveats(bench):
    print_header("Table", "Samples", "The caveat appears")
    for name, entry in bench.chosen(CAVEATS).items():
        rows = bench.outcomes(caveat_sample, 30, *entry)
        print_row(name, len(rows), percent(rows))


def units_sample(seed):
    X = clusters(seed, shapes=[(100, 2), (100, 4)], change=noisy if seed % 4 < 2 else None)
    generator, p = np.random.default_rng(seed), X.shape[1]
    maps = [np.diag(generator.lognormal(0, 2, p)), generator.normal(size=(p, p))]
    before, *after = (ocs.oclust(X @ A + 1, 3).counts for A in [np.eye(p), *maps])
    return [[counts[rule] != before[rule] for rule in before] for counts in after]


def units(bench):
    print_header("Change of the columns", "Samples", "KL", "Kuiper", "Sequential")
    rows = bench.outcomes(units_sample, 40)
    for k, name in enumerate(["Each rescaled", "A random affine map"]):
        print_row(name, len(rows), *map(percent, rows[:, k].T))


PARTS = {part.__name__: part for part in (models, departures, power, caveats, units)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--only", nargs="+", metavar="TEXT", help="entries with this in the name")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of samples")
    parser.add_argument("--seed", type=int, default=1000, help="that of the first sample")
    parser.add_argument("--figure", type=Path, help="where to draw the power curves")
    parser.add_argument("--jobs", type=int, default=1)
    bench = Bench(parser.parse_args())
    for name in bench.arguments.parts:
        start = time.process_time()
        PARTS[name](bench)
        print(f"\n({name}: {time.process_time() - start:.0f} s of this process's CPU)\n")


if __name__ == "__main__":
    main()
