"""Fits with covariates, weights, known groups and categories, against independent ones."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from informed_tables import blobs, lines, log_joint, naive_em, survey
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import kstest, norm

import oclust_stats as ocs
from oclust_stats._inputs import MODEL_NAMES
from oclust_stats.distributions import LogBetaMixture

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.errors.OclustWarning")
MEASURED = ["u", "v", "x"]


def design_of(frame):
    return np.c_[np.ones(len(frame)), frame["age"], frame["batch"] == "b", frame["batch"] == "c"]


@pytest.mark.parametrize("is_weighted", [False, True])
def test_one_cluster_is_least_squares(is_weighted):
    frame, _ = survey()
    weights = frame["w"] if is_weighted else None
    given = {"covariates": frame[["age", "batch"]], "weights": weights}
    fit = ocs.fit_mixture(frame["u"], 1, **given)
    theirs = sm.WLS(frame["u"], design_of(frame), 1 if weights is None else weights).fit()
    assert fit.terms == ("Intercept", "age", "batch[b]", "batch[c]")
    np.testing.assert_allclose(fit.coefficients[0, :, 0], theirs.params, rtol=1e-9)
    variance = np.average(theirs.resid**2, weights=weights)
    assert fit.covariances[0, 0, 0] == pytest.approx(variance, rel=1e-9)
    hat = np.diag(theirs.model.wexog @ np.linalg.pinv(theirs.model.wexog))
    result = ocs.oclust(frame["u"], 1, max_outliers=0, **given)
    np.testing.assert_allclose(result.leverage, hat, rtol=1e-6)
    if not is_weighted:
        assert fit.loglik == pytest.approx(theirs.llf, rel=1e-12)


def test_the_tests_of_one_line_are_those_of_studentised_residuals_and_of_predictions():
    X, z, _ = lines(0, n=20, gap=0.0)
    theirs = sm.OLS(X, sm.add_constant(z)).fit()
    result = ocs.oclust(X, 1, covariates=z, max_outliers=0)
    expected = theirs.outlier_test()[:, 1]
    np.testing.assert_allclose(result.to_frame()["tail_probability"], expected, rtol=1e-6)
    new = np.array([-9.0, 0.0, 30.0])
    ends = theirs.get_prediction(sm.add_constant(new)).conf_int(obs=True, alpha=0.03)[:, 1]
    scores = result.score_rows(ends, covariates=new)
    np.testing.assert_allclose(scores["tail_probability"], 0.03, rtol=1e-6)


@pytest.mark.parametrize("slopes", ["own", "shared"])
@pytest.mark.parametrize("extra", [{}, {"weights": "w"}, {"known": "group"}])
def test_a_fit_is_where_naive_em_ends(slopes, extra):
    frame, labels = survey(1)
    frame[MEASURED] -= 5 * labels[:, None]  # so that the clusters overlap
    X = frame[[*MEASURED, "age", "batch", *extra.values()]]
    fit = ocs.fit_mixture(X, 2, covariates=["age", "batch"], slopes=slopes, **extra)
    known = frame["group"].map({"high": 0, "low": 1}).fillna(-1).to_numpy()
    loglik, coefficients, covariances = naive_em(
        frame[MEASURED].to_numpy(),
        design_of(frame),
        np.eye(2)[fit.labels],
        frame["w"].to_numpy() if "weights" in extra else None,
        known if "known" in extra else None,
        slopes == "shared",
    )
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    np.testing.assert_allclose(fit.coefficients, coefficients, atol=1e-3)
    np.testing.assert_allclose(fit.covariances, covariances, atol=1e-3)
    assert fit.n_parameters == 19 + 9 * (1 if slopes == "shared" else 2)


@pytest.mark.parametrize("covariance", MODEL_NAMES)
@pytest.mark.parametrize("family", ["gaussian", "t"])
def test_whole_weights_are_copies_under_every_model(covariance, family):
    frame, labels = survey(2, 120)
    counts = np.random.default_rng(0).integers(1, 4, len(frame))
    X, copies = frame[[*MEASURED, "age"]], np.repeat(np.arange(len(frame)), counts)
    options = {"covariance": covariance, "family": family, "covariates": "age", "slopes": "shared"}
    weighted = ocs.fit_mixture(X, 2, weights=counts, init=labels, **options)
    copied = ocs.fit_mixture(X.iloc[copies], 2, init=labels[copies], **options)
    assert weighted.loglik * counts.mean() == pytest.approx(copied.loglik, abs=1e-5)
    np.testing.assert_allclose(weighted.coefficients, copied.coefficients, atol=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "t"])
def test_the_likelihood_follows_from_the_public_parameters(family):
    frame, _ = survey(3)
    facts = {"covariates": ["age", "batch"], "known": "group", "categorical": ["site"]}
    fit = ocs.fit_mixture(frame, 2, weights="w", family=family, powers=None, **facts)
    known = frame["group"].map({"high": 0, "low": 1}).fillna(-1).to_numpy()
    arguments = fit, frame[MEASURED].to_numpy(), design_of(frame)
    joint = log_joint(*arguments, known, {"site": frame["site"]})
    weights = (frame["w"] / frame["w"].mean()).to_numpy()
    assert fit.loglik == pytest.approx(weights @ logsumexp(joint, axis=1), rel=1e-10)
    shares = np.exp(joint - logsumexp(joint, axis=1, keepdims=True)).T * weights
    north = (shares @ (frame["site"] == "north") + 1) / (shares.sum(axis=1) + 2)
    np.testing.assert_allclose(fit.level_shares["site"]["north"], north, atol=1e-6)
    free = logsumexp(log_joint(*arguments, None, {"site": frame["site"]}), axis=1)
    np.testing.assert_allclose(fit.score_samples(frame), free, rtol=1e-9)


def test_a_censored_line_is_tobits():
    X, z, _ = lines(4, gap=0.0)
    y = np.maximum(X[:, 0], -2)

    def loss(at):
        means, spread = at[0] + at[1] * z, np.exp(at[2])
        return -np.where(y > -2, norm.logpdf(y, means, spread), norm.logcdf(y, means, spread)).sum()

    best = minimize(loss, [0, 1, 0], method="Nelder-Mead", tol=1e-10)
    fit = ocs.fit_mixture(y, 1, covariates=z, censored={0: (-2, None)})
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    np.testing.assert_allclose(fit.coefficients[0, :, 0], best.x[:2], atol=1e-4)


def test_a_column_with_gaps_is_regressed_on_the_rest():
    X, z, _ = lines(5, p=2, gap=0.0)
    X[:, 1] += X[:, 0]
    X[(gaps := X[:, 0] > 2), 1] = np.nan
    result = ocs.oclust(X, 1, covariates=z, missing="fit", max_outliers=0)
    design = np.c_[np.ones(len(z)), z, X[:, 0]]
    expected = sm.OLS(X[~gaps, 1], design[~gaps]).fit().predict(design[gaps])
    np.testing.assert_allclose(result.impute().to_numpy()[gaps, 1], expected, atol=0.01)


@pytest.mark.parametrize(
    ("table", "options", "tolerance"),
    [
        ({"crossing": True}, {}, 1e-4),
        ({"crossing": True}, {"method": "fast"}, 0.15),
        ({"gap": 40.0, "p": 2}, {"method": "fast"}, 1e-6),
    ],
)
def test_y_equals_naive_refits(table, options, tolerance):
    X, z, _ = lines(6, n=30, **table)
    fit, design = ocs.fit_mixture(X, 2, covariates=z), sm.add_constant(z)
    shares = fit.predict_proba(X, covariates=z)
    refits = [
        naive_em(*(np.delete(one, i, 0) for one in (X, design, shares)))[0] for i in range(60)
    ]
    y = ocs.subset_differences(X, fit, covariates=z, **options)
    np.testing.assert_allclose(y, np.array(refits) - fit.loglik, atol=tolerance)


def test_the_exact_law_is_a_distribution_that_y_follows():
    uniforms = []
    for seed in range(40):
        X, z, labels = lines(seed, n=8, p=2, gap=60.0)
        given = {"covariates": z, "max_outliers": 0, "standardize": False, "init": labels}
        result = ocs.oclust(X, 2, gross=None, **given)
        law = LogBetaMixture.from_clusters(X, labels, z)
        assert law.components[0].b == (8 - 2 - 2) / 2
        np.testing.assert_allclose(result.reference.ppf([0.1, 0.9]), law.ppf([0.1, 0.9]), rtol=1e-6)
        uniforms += [*law.cdf(result.differences)]
    assert kstest(uniforms, "uniform").pvalue > 0.05


@pytest.mark.parametrize(
    "options",
    [
        {"covariates": True},
        {"covariates": True, "slopes": "shared"},
        {"covariates": True, "covariance": "EEE"},
        {"weights": True},
    ],
    ids=str,
)
def test_the_rows_and_cells_have_calibrated_p_values(options):
    rows, cells = [], []
    for seed in range(60):
        rng, (X, labels) = np.random.default_rng([seed, 1]), blobs(seed, n=40, gap=0.0)
        X[labels == 1] += 40
        facts = {"covariates": rng.normal(size=(80, 6)), "weights": rng.lognormal(0, 0.7, 80)}
        given = {name: facts.get(name, value) for name, value in options.items()}
        result = ocs.oclust(X, 2, max_outliers=0, gross=None, init=labels, **given)
        rows += [*result.to_frame()["tail_probability"]]
        if seed < 25:
            y = result.cell_differences.to_numpy().ravel()
            cells += [*result.cell_reference.sf(y)]
    for level in (0.01, 0.1, 0.5):
        reach = 3 * np.sqrt(level * (1 - level) / len(rows)) + 0.05 * level
        assert np.mean(np.array(rows) < level) == pytest.approx(level, abs=reach)
        assert np.mean(np.array(cells) < level) == pytest.approx(level, abs=1.5 * reach)


@pytest.mark.parametrize("crossing", [False, True])
def test_the_sequential_rule_counts_outliers_beside_lines(crossing):
    counts = []
    for seed in range(30):
        X, z, _ = lines(seed, crossing=crossing, n_outliers=(planted := 5 * (seed % 2)))
        result = ocs.oclust(X, 2, covariates=z, rule="sequential", max_outliers=15)
        counts.append(sorted(result.outliers) == list(range(200, 200 + planted)))
    assert sum(counts) >= 25


@pytest.mark.parametrize("n_far", [1, 10])
@pytest.mark.parametrize("place", [(12.0, -30.0), (200.0, 0.0)])
def test_far_rows_do_not_capture_a_line(n_far, place):
    X, z, _ = lines(7, n=60)
    X, z = np.r_[X, place[1] + np.arange(n_far)[:, None] / 10], np.r_[z, np.full(n_far, place[0])]
    for result in (
        ocs.oclust(X, 2, covariates=z, rule="sequential"),
        ocs.auto_oclust(X, 2, covariates=z, powers=None),
    ):
        assert set(range(120, 120 + n_far)) <= set(result.outliers)
        np.testing.assert_allclose(result.mixture.coefficients[:, 1, 0], 2, atol=0.2)


def test_a_far_row_on_its_line_stays_and_is_named():
    X, z, _ = lines(8)
    result = ocs.oclust(np.r_[X, [[160.0]]], 2, covariates=np.r_[z, 80], rule="sequential")
    (found,) = [one for one in result.diagnostics if one.code == "leverage"]
    assert result.labels[200] >= 0
    assert "Row 200 has" in found.message
    assert result.leverage[200] > 0.9


def test_equal_weights_change_nothing_and_nor_does_their_scale():
    X, _ = blobs(9, n_outliers=4)
    weights = np.random.default_rng(0).lognormal(size=len(X))
    for call in (ocs.oclust, ocs.auto_oclust):
        pd.testing.assert_frame_equal(call(X, 2, weights=np.full(204, 0.3)).path, call(X, 2).path)
        one, other = call(X, 2, weights=weights), call(X, 2, weights=1e-7 * weights)
        pd.testing.assert_frame_equal(one.to_frame(), other.to_frame())


def test_a_row_of_no_weight_is_judged_but_has_no_say():
    X, _ = blobs(10, n_outliers=1)
    weights = np.r_[np.zeros(20), np.ones(180), 0]
    result = ocs.oclust(X, 2, weights=weights, rule="sequential")
    assert result.outliers.tolist() == [200]
    means = result.mixture.means[np.argsort(result.mixture.means[:, 0])]
    np.testing.assert_allclose(means, [X[20:100].mean(axis=0), X[100:200].mean(axis=0)], atol=1e-4)


def test_weights_do_not_make_clusters():
    X, _ = blobs(11, n=200)
    weights = np.random.default_rng(1).lognormal(0, 1.2, len(X))
    assert ocs.auto_oclust(X, weights=weights).n_clusters == 2


@pytest.mark.parametrize("call", [ocs.oclust, ocs.auto_oclust])
@pytest.mark.parametrize("stride", [1, 5])
def test_known_groups_name_the_clusters_and_a_wrong_label_is_an_outlier(call, stride):
    X, labels = blobs(12)
    known = np.full(200, None)
    known[::stride] = np.array(["zebra", "ant"])[labels[::stride]]
    known[10] = "ant"
    result = call(X, 2, known=known, **{"rule": "sequential"} if call is ocs.oclust else {})
    assert result.cluster_names == ("ant", "zebra")
    assert result.outliers.tolist() == [10]
    np.testing.assert_array_equal(np.delete(result.labels, 10), np.delete(1 - labels, 10))
    assert result.to_frame()["group"].tolist()[9:12] == ["zebra", None, "zebra"]
    (found,) = [one for one in result.diagnostics if one.code == "wrong_label"]
    assert "labelled 'ant', and fits 'zebra'" in found.message
    assert result.predict(X[[10, 10]], known=["ant", None]).tolist() == [-1, 1]


@pytest.mark.parametrize("seed", range(3))
def test_a_small_known_group_is_not_left_to_the_background(seed):
    X = np.random.default_rng(seed).normal(size=(45, 12))
    X[:19, :3] += 4  # which the likelihood would rather part from the others
    X[38:, 3:] = 3 * X[38:, 3:] + 5
    known = np.full(45, None)
    known[:38:5], known[-2:] = "common", "rare"
    result = ocs.auto_oclust(X, 2, known=known)
    assert result.labels[-2:].tolist() == [1, 1]
    assert not np.any(result.labels[:38] == 1)


def test_labels_that_could_be_cluster_numbers_are_those_and_a_new_group_is_found():
    X, labels = blobs(13)
    known = np.where((labels == 0) & (np.arange(200) % 4 == 0), 1, np.nan)
    result = ocs.oclust(X, 2, known=known, rule="sequential")
    assert result.cluster_names == (None, 1)
    assert np.mean(result.labels == 1 - labels) > 0.98
    assert ocs.auto_oclust(X, known=known).n_clusters == 2


def test_categories_place_rows_that_the_numbers_cannot_and_make_no_outlier():
    (X, labels), rng = blobs(14, gap=1.0), np.random.default_rng(0)
    flips = rng.random((200, 6)) < 0.12
    frame = pd.DataFrame(X).join(pd.DataFrame(flips ^ (labels[:, None] == 1)).add_prefix("c"))
    frame["rare"] = ["only here", *["usual"] * 199]
    result = ocs.auto_oclust(frame, categorical=list(frame.columns[3:]))
    assert (result.n_clusters, result.n_outliers) == (2, 0)
    assert ocs.metrics.adjusted_rand_index(labels, result.labels) > 0.9


def test_powers_are_chosen_given_the_covariates():
    rng = np.random.default_rng(15)
    z = rng.lognormal(size=300)
    X = np.c_[10 + 5 * z + rng.normal(size=300), np.exp(0.3 * z + rng.normal(0, 0.5, 300))]
    assert ocs.auto_oclust(X, 1, covariates=z).mixture.powers == {"x0": 1, "x1": 0}


@pytest.mark.parametrize("method", ["resample", "simulate"])
def test_the_bootstrap_has_the_standard_errors_of_least_squares(method):
    X, z, _ = lines(16, gap=0.0)
    boot = ocs.bootstrap(ocs.oclust(X, 1, covariates=z, rule="sequential"), 150, method=method)
    expected = sm.OLS(X, sm.add_constant(z)).fit().bse
    np.testing.assert_allclose(boot.standard_errors.coefficients[0, :, 0], expected, rtol=0.2)
    rows = boot.to_frame().query("parameter == 'coefficient'")
    assert rows["other_column"].tolist() == ["Intercept", "z0"]
    np.testing.assert_allclose(rows["standard_error"], expected, rtol=0.2)
    assert boot.summary().tables[1].title.startswith("Coefficients")
