import pickle
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from naive import MODELS, plain_em, planted, r_values, standardised

import oclust_stats as ocs
from oclust_stats import _em
from oclust_stats._models.elliptical.subsets import (
    _dense,
    _differences,
    _factored,
    _held,
    _overlap,
    _pairs,
    _scores,
    differences,
    differences_with_foresight,
)


@pytest.mark.parametrize("model", ["EEV", "VVV"])
def test_refits_match_r(model):
    X = np.delete(standardised(ocs.datasets.blue_crabs(-5).data), 24, axis=0)
    expected = r_values("crabs_oclust")["first_step_at_CL_minus_5"][model]
    fit = ocs.fit_mixture(X, 2, covariance=model, init="ward")
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    assert np.bincount(fit.labels).tolist() == expected["cluster_sizes"]
    for method in ("refit", "auto"):
        y = ocs.subset_differences(X, fit, method=method)
        np.testing.assert_allclose(y, expected["y"], atol=1e-5)


def test_refits_match_plain_em():
    sample = ocs.simulate.gaussian_clusters([40, 40], 2, separation=4, rng=1)
    fit = ocs.fit_mixture(sample.data, 2, init=sample.labels)
    loglik, tau = plain_em(sample.data, fit.predict_proba(sample.data))
    y = ocs.subset_differences(sample.data, fit, method="refit")
    for j in range(0, 80, 8):
        without, _ = plain_em(np.delete(sample.data, j, axis=0), np.delete(tau, j, axis=0))
        assert y[j] == pytest.approx(without - loglik, abs=1e-7)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("separation", "p"), [(12, 3), (3, 2), (3.5, 4)])
def test_fast_matches_refit(model, separation, p):
    # The clusters are unconstrained, so every other model is also tested where it fits badly.
    sample = ocs.simulate.gaussian_clusters([300, 340, 360], p, separation=separation, rng=p)
    fit = ocs.fit_mixture(sample.data, 3, covariance=model, init=sample.labels)
    fast = ocs.subset_differences(sample.data, fit, method="fast")
    slow = ocs.subset_differences(sample.data, fit, method="refit")
    assert fast.argmax() == slow.argmax()
    assert np.median(np.abs(fast - slow)) < (1e-6 if separation > 10 else 1e-4)


def touching(size, p, gap):
    """Three spheres in a line, and their labels."""
    labels = np.repeat(np.arange(3), size)
    X = np.random.default_rng(p).normal(size=(len(labels), p))
    X[:, 0] += gap * labels
    return X, labels


def fitted(X, labels, covariance):
    rows, model = _em.arrange(X), _em.model_named(covariance)
    fit = _em.run_em(rows, model, _em.components_from_labels(rows, model, labels, 3))
    return rows, fit, _em.memberships(rows, fit.components)


@pytest.mark.parametrize(("model", "p", "gap"), [("VVV", 10, 4), ("VVV", 30, 5), ("EEE", 30, 4)])
def test_fast_matches_refit_in_many_columns(model, p, gap):
    rows, fit, members = fitted(*touching(1000, p, gap), model)
    fast = differences(rows, fit, members, "fast")
    some = np.r_[np.argsort(-fast)[:10], np.arange(0, 3000, 100)]
    slow = _differences.refitted_differences(rows, fit, members.rows[some], None)
    assert slow.argmax() == 0
    errors = np.abs(fast[some] - slow)
    assert np.median(errors) < 1e-3
    assert errors.max() < 0.1
    # It is the overlap term that achieves this.
    arguments = rows.values, fit.model.structure, fit.components, fit.moments, members
    held = _held.held_differences(*arguments, np.ones(len(members.clusters)), None)
    assert np.median(errors) < np.median(np.abs(held[some] - slow)) / 5


@pytest.mark.parametrize("family", ["gaussian", "t"])
@pytest.mark.parametrize(
    ("model", "p"), [("VVV", 3), ("VVI", 3), ("EEE", 3), ("EEE", 16), ("EEV", 3), ("VEI", 3)]
)
def test_factored_and_dense_overlap_agree(model, p, family, monkeypatch):
    X, labels = touching(300, p, 4)
    fit = ocs.fit_mixture(X, 3, covariance=model, family=family, init=labels)
    monkeypatch.setattr(_overlap, "_FACTORED_OVERHEAD", np.inf)
    dense = ocs.subset_differences(X, fit, method="fast")
    monkeypatch.setattr(_overlap, "_FACTORED_OVERHEAD", -np.inf)
    factored = ocs.subset_differences(X, fit, method="fast")
    assert 0 < np.median(np.abs(dense - factored)) < 1e-5
    assert np.abs(dense - factored).max() < 1e-3


@pytest.mark.parametrize("p", [2, 20])
def test_stand_ins_give_the_overlap_term_of_one_covariance(p, monkeypatch):
    X, labels = touching(400, p, 3)
    rows, fit, members = fitted(X * np.logspace(-4, 4, p) + 1e3, labels, "EEE")
    monkeypatch.setattr(_overlap, "_FACTORED_OVERHEAD", np.inf)
    dense = _differences.approximate_differences(rows, fit, members, None)[0]
    monkeypatch.setattr(_overlap, "_FACTORED_OVERHEAD", -np.inf)
    with patch.object(_overlap, "stand_ins", wraps=_factored.stand_ins) as stand_ins:
        few = _differences.approximate_differences(rows, fit, members, None)[0]
    assert stand_ins.called
    assert np.median(np.abs(dense - few)) < 1e-5
    assert np.abs(dense - few).max() < 1e-3


@pytest.mark.parametrize("far", [0, 1e9], ids=["ordinary", "sentinel"])
@pytest.mark.parametrize("family", ["gaussian", "t"])
@pytest.mark.parametrize("model", ["VVV", "EEE", "VVI"])
def test_a_first_e_step_by_subtraction_is_the_real_one(model, family, far, monkeypatch):
    X, labels = touching(400, 8, 3)
    X[7, 0] += far
    rows, kind = _em.arrange(X), replace(_em.model_named(model), family=family)
    # A fit to a sentinel would collapse, but a guide need not be a maximum.
    start = _em.components_from_labels(rows.without([7]), kind, labels, 3)
    fit = _em.run_em(rows, kind, start, max_iterations=0 if far else 100)
    guide, fewer = _em.Guide(rows, fit.moments, fit.loglik, None), rows.without([7])
    monkeypatch.setattr(_em._iteration, "_SMALL_WORK", 0)
    plain = _em.run_em(fewer, kind, fit.components, max_iterations=2)
    short = _em.run_em(fewer, kind, fit.components, max_iterations=2, guide=guide)
    assert short.loglik == pytest.approx(plain.loglik, abs=1e-8)
    np.testing.assert_allclose(short.moments.flat, plain.moments.flat, rtol=1e-8, atol=1e-8)
    if not far:  # the guide's sums are really used
        wrong = _em.run_em(rows.without([8]), kind, fit.components, max_iterations=0).moments
        misled = guide._replace(moments=wrong)
        other = _em.run_em(fewer, kind, fit.components, max_iterations=2, guide=misled)
        assert other.loglik != pytest.approx(plain.loglik, abs=1e-6)


@pytest.mark.parametrize("model", ["VVV", "VVI", "EEE", "VEV"])
def test_a_guide_leads_to_the_same_fit_in_fewer_steps(model):
    rows, fit, members = fitted(*touching(400, 3, 3), model)
    y, (guide, *_) = differences_with_foresight(rows, fit, members, "fast")
    fewer = rows.without(members.rows[[y.argmax()]])
    plain, guided = (_em.run_em(fewer, fit.model, fit.components, guide=g) for g in (None, guide))
    assert guided.loglik == pytest.approx(plain.loglik, abs=1e-9)
    assert guided.n_iterations <= 0.7 * plain.n_iterations
    # A wrong guide costs time and nothing else.
    wrong = guide._replace(newton=guide.newton._replace(matrix=-3 * guide.newton.matrix))
    misled = _em.run_em(fewer, fit.model, fit.components, guide=wrong)
    assert misled.loglik == pytest.approx(plain.loglik, abs=1e-9)


def test_a_model_too_large_for_the_overlap_term_still_finds_the_candidate(monkeypatch):
    sample = ocs.simulate.gaussian_clusters([100] * 3, 3, separation=4, rng=0)
    fit = ocs.fit_mixture(sample.data, 3, covariance="EEV")
    monkeypatch.setattr(_overlap, "MAX_ENTRIES", 1)
    fast = ocs.subset_differences(sample.data, fit, method="fast")
    slow = ocs.subset_differences(sample.data, fit, method="refit")
    assert fast.argmax() == slow.argmax()
    assert (fast <= slow + 1e-4).all()


@pytest.mark.parametrize("method", ["fast", "refit"])
def test_a_sentinel_keeps_its_digits(method):
    X = np.random.default_rng(0).normal(size=(60, 2))
    X[3, 0] = -9.99e9
    fit = ocs.fit_mixture(X, 1)
    expected = ocs.fit_mixture(np.delete(X, 3, axis=0), 1).loglik - fit.loglik
    assert ocs.subset_differences(X, fit, method=method)[3] == pytest.approx(expected)


def test_other_rows_than_the_fitted_ones_are_refused():
    X, _ = planted(0, 0)
    fit = ocs.fit_mixture(X, 3)
    for other in (X[1:], X + 1):
        with pytest.raises(ValueError, match="not the table"):
            ocs.subset_differences(other, fit)


@pytest.mark.parametrize("model", ["VEE", "VVV"])
@pytest.mark.parametrize("gap", [4, 15])
def test_a_step_needs_no_more_than_its_bins_and_its_candidate(model, gap):
    rows, fit, members = fitted(*touching(350, 8, gap), model)
    whole = differences(rows, fit, members, "fast")
    binned, _ = differences_with_foresight(rows, fit, members, "fast", binned=True)
    assert model == "VVV" or 1e-6 < np.median(np.abs(binned - whole)) < 1e-3
    np.testing.assert_array_equal(np.ceil(binned), np.ceil(whole))
    assert binned.argmax() == whole.argmax()
    assert binned.max() == pytest.approx(whole.max(), abs=1e-6)


@pytest.mark.parametrize("overhead", [np.inf, -np.inf], ids=["dense", "factored"])
def test_batches_and_threads_leave_the_overlap_term_as_it_is(overhead, monkeypatch):
    rows, fit, members = fitted(*touching(400, 4, 4), "VVV")
    monkeypatch.setattr(_overlap, "_FACTORED_OVERHEAD", overhead)
    whole = differences(rows, fit, members, "fast")
    monkeypatch.setattr(_pairs, "_MOST_ROWS", 500)
    monkeypatch.setattr(_dense, "BLAS_WORK", 1e5)
    monkeypatch.setattr(_factored, "CHUNK_ENTRIES", 1e5)
    serial, threaded = (differences(rows, fit, members, "fast", n_jobs=jobs) for jobs in (1, 2))
    np.testing.assert_array_equal(serial, threaded)
    np.testing.assert_allclose(serial, whole, atol=1e-6)


@pytest.mark.parametrize("largest", [0.9, 1.5])
def test_the_root_of_the_information_is_a_triangle_even_where_that_is_not_positive(largest):
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(200, 200)))[0]
    shares = np.r_[np.linspace(0, 0.8, 199), largest]
    root = _scores.information_root(((vectors * shares) @ vectors.T).astype(np.float32))
    np.testing.assert_array_equal(root, np.tril(root))
    expected = (vectors / np.maximum(1 - shares, 1e-3)) @ vectors.T
    np.testing.assert_allclose(root.T @ root, expected, atol=2e-3)


def test_y_of_many_overlapping_t_clusters_has_no_common_offset():
    """Each row has faint responsibilities in many clusters, which are not listed."""
    rng, labels = np.random.default_rng(0), np.repeat(np.arange(16), 200)
    X = rng.normal(size=(3200, 2)) / np.sqrt(rng.chisquare(4, (3200, 1)) / 4)
    X += 5 * np.c_[labels // 4, labels % 4]
    rows, (model,) = _em.arrange(X), _em.read_models("VVV", "t")
    fit = _em.run_em(rows, model, _em.components_from_labels(rows, model, labels, 16))
    members = _em.memberships(rows, fit.components)
    slow = _differences.refitted_differences(rows, fit, members.rows[::200], None)
    np.testing.assert_allclose(differences(rows, fit, members, "fast")[::200], slow, atol=0.02)


def test_a_resumed_path_of_touching_clusters_takes_the_same_steps():
    X = np.r_[touching(400, 2, 5)[0], [[0, 5], [3, -5], [7, 5.5]]]
    options = {"max_outliers": 25, "gross": None}
    early = ocs.oclust(X, 3, rule="kuiper", **options)
    assert len(early.path) < 20
    resumed = pickle.loads(pickle.dumps(early)).select("kl")
    assert resumed.path.equals(ocs.oclust(X, 3, **options).path)
