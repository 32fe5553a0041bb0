"""The paper's simulation study: OCLUST and its rivals on nine sets with 7% uniform noise.

    python tests/benchmarks/study_sets.py FOLDER [--sets a1 s4] [--methods oclust ncm tuned]

Figures are means over three noise draws, with the paper's in brackets. Times are CPU seconds on
one thread, after compilation.
"""

import sys
import time
import warnings
from functools import cache, partial

import numpy as np
from common import SETS, load_set, print_header, print_row, run_oclust, sets_parser
from scipy.spatial import cKDTree
from scipy.stats import multivariate_normal
from threadpoolctl import threadpool_limits

import oclust_stats as ocs
from oclust_stats import comparators

DRAWS, STUDENT_DRAWS = range(3), range(20)
FORMATS = {
    "ari": ("ARI", ".3f"),
    "nmi": ("NMI", ".3f"),
    "centroid_index": ("Centroid index", ".1f"),
    "tpr": ("TPR", ".2f"),
    "fpr": ("FPR", ".3f"),
    "seconds": ("CPU seconds", ".2f"),
}

# Clark and McNicholas (2024), one figure a set in the order of SETS.
PAPER = {
    "ari": {
        "oclust": "0.96 0.95 0.94 0.96 0.91 0.72 0.42 1.00 0.99",
        "mean-shift": "0.97 0.94 0.93 0.95 0.92 0.71 0.63 0.43 1.00",
        "2t": "0.84 0.81 0.84 0.95 0.70 0.42 0.16 0.88 0.71",
        "cnmix": "0.74 0.72 0.72 0.80 0.72 0.54 0.40 0.99 0.07",
        "ncm": "0.79 0.55 0.53 0.90 0.86 0.55 0.56 0.99 0.98",
        "dbscan": "0.01 0.00 0.00 0.01 0.01 0.01 0.01 0.98 0.00",
    },
    "nmi": {
        "oclust": "0.97 0.97 0.97 0.96 0.92 0.79 0.65 0.99 0.99",
        "mean-shift": "0.98 0.97 0.97 0.96 0.93 0.78 0.72 0.58 1.00",
        "2t": "0.92 0.93 0.95 0.96 0.83 0.67 0.50 0.85 0.87",
        "cnmix": "0.86 0.89 0.90 0.87 0.82 0.69 0.59 0.94 0.38",
        "ncm": "0.89 0.75 0.76 0.93 0.90 0.72 0.69 0.96 0.99",
        "dbscan": "0.06 0.04 0.04 0.18 0.13 0.07 0.11 0.91 0.00",
    },
    "centroid_index": {
        "oclust": "0 0 0 0 0 0 1 0 0",
        "mean-shift": "0 0 0 0 0 0 0 5 0",
        "2t": "1 4 4 0 1 1 1 3 4",
        "cnmix": "5 7 11 2 3 4 4 3 1",
        "ncm": "3 17 26 1 1 3 2 2 0",
        "dbscan": "19 34 49 0 2 9 8 0 15",
    },
    "tpr": {
        "oclust": "0.87 0.82 0.83 0.89 0.81 0.85 0.91 0.96 1.00",
        "mean-shift": "0.82 0.73 0.72 0.87 0.84 0.83 0.86 1.00 1.00",
        "2t": "0.69 0.68 0.67 0.72 0.73 0.73 0.79 0.80 1.00",
        "cnmix": "0.00 0.00 0.00 0.00 0.07 0.00 0.00 0.00 0.99",
        "ncm": "0.80 0.60 0.56 0.85 0.82 0.80 0.83 0.91 1.00",
        "dbscan": "0.85 0.73 0.68 1.00 1.00 1.00 1.00 0.99 0.00",
    },
    "fpr": {
        "oclust": "0.00 0.00 0.00 0.01 0.00 0.01 0.02 0.00 0.00",
        "mean-shift": "0.00 0.00 0.00 0.01 0.00 0.01 0.01 0.10 0.00",
        "2t": "0.00 0.00 0.00 0.00 0.00 0.00 0.00 0.01 0.00",
        "cnmix": "0.00 0.00 0.00 0.00 0.02 0.00 0.00 0.00 0.60",
        "ncm": "0.00 0.00 0.00 0.00 0.00 0.00 0.00 0.00 0.01",
        "dbscan": "0.00 0.00 0.00 0.81 0.87 0.93 0.89 0.05 0.00",
    },
    "seconds": {
        "oclust": "5430 35900 121000 10300 17500 61000 127000 933000 7350",
        "mean-shift": "29800 64200 201000 42800 40600 31300 24700 19600 8566",
        "2t": "238 729 2110 115 214 286 360 380 228",
        "cnmix": "277 144 5160 184 306 350 465 126 1550",
        "ncm": "6 10 37 7 10 20 22 6 77",
        "dbscan": "0.29 0.25 0.47 0.27 0.26 0.31 0.22 0.57 0.30",
    },
}


def with_clusters(function, X, name, **options):
    return function(X, SETS[name].n_clusters, **options)


def with_model(function, X, name, **options):
    return with_clusters(function, X, name, **{"covariance": SETS[name].covariance, **options})


def run_dbscan(X, name, core_share=None):
    """At the knee, or at the radius that makes this share of the rows core rows."""
    if core_share is None:
        return comparators.dbscan(X)
    return comparators.dbscan(X, radius=np.quantile(cKDTree(X).query(X, [20])[0], core_share))


def run_outlier_mbc(X, name):
    return with_model(comparators.outlier_mbc, X, name, max_outliers=SETS[name].max_outliers)


METHODS = {
    "oclust": ("OCLUST", run_oclust),
    "mbc": ("outlierMBC", run_outlier_mbc),
    "ncm": ("NCM", partial(with_model, comparators.noise_mixture)),
    "tclust": ("TCLUST", partial(with_clusters, comparators.trimmed_clusters)),
    "mean-shift": ("Mean-shift", partial(with_clusters, comparators.mean_shift)),
    "2t": ("2T", partial(with_model, comparators.two_stage_threshold)),
    "cnmix": ("CNMix", partial(with_model, comparators.contaminated_mixture)),
    "dbscan": ("DBSCAN", run_dbscan),
}

# What "tuned" tries for each rival, besides the run above.
GRIDS = {
    "ncm": [{"covariance": "auto"}],
    "tclust": [
        *({"trim": 0.055, "eigenvalue_ratio": ratio} for ratio in (1, 12, 100)),
        {"trim": 0.0655},  # the true share
    ],
    "mean-shift": [{"n_neighbors": k, "n_swaps": 1000} for k in (15, 60, 100)],
    "2t": [{"covariance": "auto"}],
    "cnmix": [{"contamination": True, "min_good_share": share} for share in (0.5, 0.9)],
    "dbscan": [{"core_share": share} for share in (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)],
}


def true_classes(X, truth):
    """Bayes' rule with each class's own share, mean and covariance, and the noise's true box."""
    clean = X[truth >= 0]
    widths = 4 * np.abs(clean - clean.mean(axis=0)).max(axis=0)
    terms = [np.full(len(X), np.log(np.sum(truth < 0)) - np.log(widths).sum())]
    for g in range(truth.max() + 1):
        rows = X[truth == g]
        law = multivariate_normal(rows.mean(axis=0), np.cov(rows.T))
        terms.append(np.log(len(rows)) + law.logpdf(X))
    return np.argmax(terms, axis=0) - 1


@cache
def samples_of(folder, name):
    return [load_set(folder, name, draw) for draw in DRAWS]


def true_ari(folder, name):
    ari = ocs.metrics.adjusted_rand_index
    return np.mean([ari(truth, true_classes(X, truth)) for X, truth in samples_of(folder, name)])


@cache
def measure(folder, method, name, **options):
    """The mean of each score over the draws, and the results. Each run is logged to stderr."""
    scores, results = [], []
    for draw, (X, truth) in enumerate(samples_of(folder, name)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            began = time.process_time()
            result = METHODS[method][1](X, name, **options)
            labels, seconds = result.labels, time.process_time() - began
        scores.append({**ocs.metrics.scores(X, truth, labels), "seconds": seconds})
        results.append(result)
        print(
            f"{name} {method} {options} draw {draw}: ARI {scores[-1]['ari']:.4f},",
            f"{result.n_outliers} outliers, {seconds:.1f} s",
            *sorted({warning.category.__name__ for warning in caught}),
            file=sys.stderr,
        )
    return {key: np.mean([score[key] for score in scores]) for key in FORMATS}, results


def heading(title, names):
    print()
    print_header(title, *(name.capitalize() for name in names))


def print_scores(folder, names, methods, with_truth):
    means = {(m, name): measure(folder, m, name)[0] for m in methods for name in names}
    for key, (title, spec) in FORMATS.items() if methods else [("ari", FORMATS["ari"])]:
        heading(title, names)
        if key == "ari" and with_truth:
            print_row("True parameters", *(format(true_ari(folder, name), spec) for name in names))
        for method in methods:
            cells = {name: format(means[method, name][key], spec) for name in names}
            if method in PAPER[key]:
                paper = dict(zip(SETS, PAPER[key][method].split(), strict=True))
                cells = {name: f"{cell} ({paper[name]})" for name, cell in cells.items()}
            print_row(METHODS[method][0], *cells.values())


def best_ari(folder, method, name):
    """A rival's best mean ARI over its grid, a choice that needs the true labels."""
    found = []
    for options in [{}, *GRIDS[method]]:
        try:
            found.append(measure(folder, method, name, **options)[0]["ari"])
        except ocs.TooFewRowsError as error:  # more neighbours than a cluster has rows
            print(f"{name} {method} {options}: {error}", file=sys.stderr)
    return max(found)


def print_tuned(folder, names, methods):
    heading("Best ARI", names)
    for method in [method for method in methods if method in GRIDS] or GRIDS:
        print_row(METHODS[method][0], *(f"{best_ari(folder, method, n):.3f}" for n in names))


MODELS = {name: {"covariance": name} for name in ("EEE", "VVV", "auto")}
MODELS["VVV, t"] = {"covariance": "VVV", "family": "t"}


def print_models(folder, names):
    """OCLUST on the two sets whose clusters overlap most."""
    print()
    print_header("OCLUST", "Chosen", "Outliers", *(title for title, _ in FORMATS.values()))
    for name in (name for name in ("s3", "s4") if name in names):
        for title, options in MODELS.items():
            means, results = measure(folder, "oclust", name, **options)
            print_row(
                f"{name.capitalize()}, {title}",
                ", ".join(dict.fromkeys(result.covariance for result in results)),
                ", ".join(str(result.n_outliers) for result in results),
                *(format(means[key], spec) for key, (_, spec) in FORMATS.items()),
            )


def print_student(folder, names):
    """t clusters under VVV over more draws, and the fit that no outlier disturbs."""
    ari = ocs.metrics.adjusted_rand_index
    print()
    print_header("VVV, t", "Mean ARI", "Least", "Greatest", "No noise, from the true labels")
    for name in (name for name in ("s3", "s4") if name in names):
        scores = []
        for draw in STUDENT_DRAWS:
            X, truth = load_set(folder, name, draw)
            with warnings.catch_warnings(action="ignore"):
                scores.append(ari(truth, run_oclust(X, name, **MODELS["VVV, t"]).labels))
        X, truth = X[truth >= 0], truth[truth >= 0]
        clean = ocs.fit_mixture(X, SETS[name].n_clusters, family="t", init=truth)
        figures = np.mean(scores), min(scores), max(scores), ari(truth, clean.labels)
        print_row(name.capitalize(), *(f"{figure:.3f}" for figure in figures))


def compile_kernels(methods):
    sample = ocs.simulate.gaussian_clusters([700] * 3, 2, separation=4)
    X = ocs.simulate.add_uniform_noise(sample.data, sample.labels, 50)[0]
    with warnings.catch_warnings(action="ignore"):
        if {"oclust", "models"} & set(methods):
            for covariance in ("VVV", "EEE"):
                ocs.oclust(X, 3, max_outliers=60, covariance=covariance, progress=False)
        comparators.contaminated_mixture(X, 3)
        comparators.mean_shift(X, 3, n_swaps=1)
        comparators.dbscan(X)


def main():
    parts = [*METHODS, "truth", "models", "student", "tuned"]
    parser = sets_parser(__doc__.splitlines()[0])
    parser.add_argument(
        "--methods",
        nargs="+",
        choices=parts,
        default=parts,
        help="truth: classify with the true parameters; models: OCLUST on S3 and S4 under four "
        "models; student: the same with t clusters, over 20 draws; "
        "tuned: the best of each named rival (or of all) over a grid",
    )
    arguments = parser.parse_args()
    folder, names, chosen = arguments.folder, arguments.sets, arguments.methods
    compile_kernels(chosen)
    methods = [method for method in METHODS if method in chosen]
    with threadpool_limits(1):
        if methods or "truth" in chosen:
            print_scores(folder, names, methods, "truth" in chosen)
        if "models" in chosen and {"s3", "s4"} & set(names):
            print_models(folder, names)
        if "student" in chosen:
            print_student(folder, names)
        if "tuned" in chosen:
            print_tuned(folder, names, methods)


if __name__ == "__main__":
    main()
