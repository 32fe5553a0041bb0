"""NCM, CNMix and 2T against R's values and against plain versions written here."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import oclust_stats as ocs
from oclust_stats._inputs import MODEL_NAMES
from oclust_stats.comparators import _ecm, contaminated_mixture, noise_mixture, two_stage_threshold

REFERENCE = json.loads((Path(__file__).parents[1] / "reference/outlier_mixtures.json").read_text())


def weighted_densities(X, weights, means, covariances):
    parts = zip(weights, means, covariances, strict=True)
    return np.column_stack([w * multivariate_normal(m, S).pdf(X) for w, m, S in parts])


def good_and_bad(X, weights, means, covariances, good_shares, inflations, **_):
    wide = covariances * inflations[:, None, None]
    return (
        weighted_densities(X, weights * good_shares, means, covariances),
        weighted_densities(X, weights * (1 - good_shares), means, wide),
    )


def plain_ecm(X, labels, held=None):
    """The log-likelihood and estimates of textbook ECM under VVV. ``held`` fixes α and η."""
    z, p = np.eye(labels.max() + 1)[labels], X.shape[1]
    v, eta = np.full_like(z, 0.99), np.full(z.shape[1], 1.01)
    for _ in range(150):
        sizes, w = z.sum(axis=0), z * (v + (1 - v) / eta)
        means = w.T @ X / w.sum(axis=0)[:, None]
        centred = X[:, None] - means
        covariances = np.einsum("ig,iga,igb->gab", w / sizes, centred, centred)
        distances = np.einsum("iga,gab,igb->ig", centred, np.linalg.inv(covariances), centred)
        alpha = np.maximum((z * v).sum(axis=0) / sizes, 0.5)
        eta = np.maximum(np.average(distances, axis=0, weights=z * (1 - v)) / p, 1)
        alpha, eta = held or (alpha, eta)
        good, bad = good_and_bad(X, sizes / len(X), means, covariances, alpha, eta)
        total = good + bad
        z, v = total / total.sum(axis=1, keepdims=True), good / np.maximum(total, 1e-300)
    return np.log(total.sum(axis=1)).sum(), means, alpha, eta


@pytest.fixture(scope="module")
def noisy():
    sample = ocs.simulate.gaussian_clusters([120, 100, 80], 3, separation=7, rng=1)
    return ocs.simulate.add_uniform_noise(sample.data, sample.labels, 25, rng=1)


def test_noise_mixture_reproduces_mclust():
    expected, wine = REFERENCE["noise_component"], ocs.datasets.load_wine()
    X = wine.data[["Alcohol", "Malic", "Flavanoids", "Intensity"]]
    start = np.where(np.arange(1, 179) % 15 == 0, -1, wine.labels)
    result = noise_mixture((X - X.mean()) / X.std(), 3, init=start)
    found = result.estimates
    assert np.exp(found["log_hypervolume"]) == pytest.approx(expected["hypervolume"], rel=1e-10)
    assert found["loglik"] == pytest.approx(expected["loglik"], abs=1e-7)
    weights = [*found["weights"], found["noise_weight"]]
    assert weights == pytest.approx(expected["weights_noise_last"], abs=1e-5)
    assert result.outliers.tolist() == expected["noise_rows"]


def test_the_noise_box_is_the_smaller_of_the_two():
    box = np.random.default_rng(0).uniform(size=(2000, 2)) * [10, 1]
    turned = box @ np.array([[1, 1], [-1, 1]]) / np.sqrt(2)
    upright = noise_mixture(box, 1).estimates["log_hypervolume"]
    assert upright == pytest.approx(np.log(np.ptp(box, axis=0).prod()))
    assert noise_mixture(turned, 1).estimates["log_hypervolume"] == pytest.approx(upright, abs=0.1)


@pytest.mark.parametrize("standardize", [False, True])
def test_noise_mixture_reports_the_likelihood_and_labels_of_its_estimates(noisy, standardize):
    result = noise_mixture(noisy[0], 3, standardize=standardize)
    found = result.estimates
    noise = np.full(len(noisy[0]), found["noise_weight"] * np.exp(-found["log_hypervolume"]))
    clusters = weighted_densities(noisy[0], found["weights"], found["means"], found["covariances"])
    terms = np.column_stack([noise, clusters])
    assert found["loglik"] == pytest.approx(np.log(terms.sum(axis=1)).sum(), abs=1e-8)
    assert found["bic"] == pytest.approx(31 * np.log(325) - 2 * found["loglik"])
    np.testing.assert_array_equal(result.labels, terms.argmax(axis=1) - 1)


def test_contaminated_mixture_against_contaminatedmixt():
    expected, crabs = REFERENCE["contaminated"], ocs.datasets.blue_crabs(-5)
    X, females_first = crabs.data.to_numpy(), (crabs.labels == crabs.labels[24]).astype(int)
    result = contaminated_mixture(X, 2, init=females_first, contamination=True)
    found = result.estimates
    assert result.outliers.tolist() == expected["bad_rows"]
    assert found["good_shares"] == pytest.approx(expected["alpha"], abs=5e-4)
    assert found["inflations"][0] == pytest.approx(expected["eta"][0], abs=1e-3)

    # R's second η is not at the maximum: held there, ECM gives R's log-likelihood, and set free
    # it climbs to ours.
    held = np.array(expected["alpha"]), np.array(expected["eta"])
    assert plain_ecm(X, females_first, held)[0] == pytest.approx(expected["loglik"], abs=5e-4)
    loglik, means, _, eta = plain_ecm(X, females_first)
    assert found["loglik"] == pytest.approx(loglik, abs=1e-6)
    assert 0 < found["loglik"] - expected["loglik"] < 0.14
    assert found["inflations"] == pytest.approx(eta, rel=1e-3)
    np.testing.assert_allclose(found["means"], means, rtol=1e-4)


def test_contaminated_mixture_recovers_its_own_model():
    rng = np.random.default_rng(0)
    scales = np.where(rng.uniform(size=6000) < 0.1, 5.0, 1.0)
    X = rng.normal(size=(6000, 3)) * scales[:, None] + np.repeat([0, 30], 3000)[:, None]
    found = contaminated_mixture(X, 2).estimates
    assert found["good_shares"] == pytest.approx([0.9, 0.9], abs=0.02)
    assert found["inflations"] == pytest.approx([25, 25], rel=0.15)
    np.testing.assert_allclose(found["covariances"], [np.eye(3)] * 2, atol=0.1)


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_ecm_ends_at_a_fixed_point_with_the_labels_of_its_estimates(noisy, model):
    X, truth = noisy
    result = contaminated_mixture(X, 3, covariance=model, contamination=True, init=truth)
    found = result.estimates
    good, bad = good_and_bad(X, **found)
    total = (good + bad).sum(axis=1, keepdims=True)
    assert found["loglik"] == pytest.approx(np.log(total).sum(), abs=1e-8)

    weights = (good + bad / found["inflations"]) / total
    np.testing.assert_allclose(
        found["means"], weights.T @ X / weights.sum(axis=0)[:, None], atol=1e-3
    )
    shares = (good / total).sum(axis=0) / ((good + bad) / total).sum(axis=0)
    assert found["good_shares"] == pytest.approx(np.maximum(shares, 0.5), abs=1e-3)
    cluster = (good + bad).argmax(axis=1)
    is_bad = (bad > good)[np.arange(len(X)), cluster]
    np.testing.assert_array_equal(result.labels, np.where(is_bad, -1, cluster))
    if model[0] == "E":
        assert np.ptp(np.linalg.slogdet(found["covariances"])[1]) < 1e-9


def test_bic_prefers_no_contamination_on_clean_clusters():
    X = ocs.simulate.gaussian_clusters([150, 150], 2, rng=2).data
    result = contaminated_mixture(X, 2)
    assert (result.n_outliers, result.estimates["contaminated"]) == (0, False)
    assert result.estimates["bic"] == pytest.approx(ocs.fit_mixture(X, 2).bic)
    assert contaminated_mixture(X, 2, contamination=True).estimates["contaminated"]


def test_the_bound_on_the_good_share_holds(noisy):
    found = contaminated_mixture(noisy[0], 3, min_good_share=0.995).estimates
    assert found["good_shares"].min() == pytest.approx(0.995)


def test_an_unfinished_ecm_warns(noisy, monkeypatch):
    monkeypatch.setattr(_ecm, "_MAX_CYCLES", 1)
    with pytest.warns(ocs.ConvergenceWarning):
        assert not contaminated_mixture(noisy[0], 3, contamination=True).estimates["converged"]


@pytest.mark.parametrize("n_deviations", [2, 3])
def test_two_stage_threshold_matches_a_plain_version(noisy, n_deviations):
    X, kept = noisy[0], np.arange(len(noisy[0]))
    for _ in range(2):
        centred = X[kept] - X[kept].mean(axis=0)
        scores = np.diag(centred @ np.linalg.inv(np.cov(centred.T)) @ centred.T)
        threshold = scores.mean() + n_deviations * scores.std(ddof=1)
        kept = kept[scores <= threshold]
    result = two_stage_threshold(X, 3, n_deviations=n_deviations, init=noisy[1])
    fit = ocs.fit_mixture(X[kept], 3, init=noisy[1][kept])
    np.testing.assert_array_equal(np.flatnonzero(result.labels >= 0), kept)
    np.testing.assert_array_equal(result.labels[kept], fit.labels)
    assert result.estimates["thresholds"][1] == pytest.approx(threshold)
    assert result.estimates["bic"] == pytest.approx(fit.bic)


def test_the_second_threshold_sees_what_a_sentinel_row_masked():
    X = np.vstack([np.random.default_rng(0).normal(size=(200, 3)), [[9, 9, 9], [-9.99e9] * 3]])
    assert {200, 201} <= set(two_stage_threshold(X, 1).outliers)


@pytest.mark.parametrize("method", [noise_mixture, contaminated_mixture, two_stage_threshold])
def test_several_models_are_chosen_among_by_bic(noisy, method):
    X, truth = noisy
    each = {m: method(X, 3, covariance=m, init=truth).estimates["bic"] for m in MODEL_NAMES}
    chosen = method(X, 3, covariance="auto", init=truth).estimates
    assert chosen["bic"] == min(each.values()) == each[chosen["covariance"]]
