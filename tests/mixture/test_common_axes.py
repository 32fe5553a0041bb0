"""The quick ways to common axes, against plane rotations and refits."""

import pickle

import numpy as np
import pytest

import oclust_stats as ocs
from oclust_stats import _em
from oclust_stats._models.elliptical.em import _descent
from oclust_stats._models.elliptical.subsets import (
    _angles,
    _downdates,
    _tangent,
    _turns,
    differences,
    differences_with_foresight,
)
from oclust_stats.trimming import _algorithm

UNEQUAL = ["VVE", "EVE"]


def spheres(size, p, gap=15, seed=0):
    """The hard case, in which the axes have many maxima."""
    labels = np.repeat(np.arange(3), size)
    X = np.random.default_rng(seed).normal(size=(len(labels), p))
    X[:, 0] += gap * labels
    return X, labels


def ovals(size, p, **options):
    sample = ocs.simulate.gaussian_clusters([size] * 3, p, **{"covariance": "VVE", **options})
    return np.array(sample.data), sample.labels


def fitted(X, labels, covariance):
    rows, model = _em.arrange(X), _em.model_named(covariance)
    fit = _em.run_em(rows, model, _em.components_from_labels(rows, model, labels, 3))
    return rows, fit, _em.memberships(rows, fit.components)


def rotations_only(monkeypatch):
    monkeypatch.setattr(_descent, "_FEWEST_COLUMNS", np.inf)


@pytest.mark.parametrize("model", UNEQUAL)
@pytest.mark.parametrize("kind", ["plain", "t", "prior", "units"])
def test_em_by_descent_reaches_the_fit_of_plane_rotations(model, kind, monkeypatch):
    X, labels = ovals(100, 8, separation=3)
    X *= np.logspace(-2, 2, 8) if kind == "units" else 1
    options = {"t": {"family": "t"}, "prior": {"prior": "auto"}}.get(kind, {})
    quick = ocs.fit_mixture(X, 3, covariance=model, init=labels, **options)
    rotations_only(monkeypatch)
    slow = ocs.fit_mixture(X, 3, covariance=model, init=labels, **options)
    assert quick.loglik == pytest.approx(slow.loglik, abs=1e-5)
    np.testing.assert_allclose(quick.covariances, slow.covariances, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("model", UNEQUAL)
def test_a_descent_from_afar_ends_at_a_maximum_with_orthogonal_axes(model):
    moments = _em.labelled_moments(*spheres(40, 12), 3)
    structure, axes, spectra = _em.Structure.named(model), np.empty((12, 12)), np.empty((3, 12))
    assert _em.descend(structure, moments.sizes, moments.scatters, axes, spectra, 1e-14, 1e-16) > 10
    np.testing.assert_allclose(axes.T @ axes, np.eye(12), atol=1e-13)
    rotated, polished = axes.T @ moments.scatters @ axes, spectra.copy()
    _em.fit_common_axes(structure, moments.sizes, rotated, np.empty((12, 0)), polished, 1e-16)
    np.testing.assert_allclose(polished, spectra, rtol=1e-6)


def test_a_cluster_that_flattens_in_a_slanted_direction_collapses():
    X, labels = ovals(60, 6)
    _, fit, _ = fitted(X, labels, "VVE")
    normal = fit.components.axes[0, -1] + 0.1 * fit.components.axes[0, 0]
    normal /= np.linalg.norm(normal)
    own = labels == 0
    X[own] -= np.outer((X[own] - X[own].mean(axis=0)) @ normal, normal)
    with pytest.raises(_em.Collapsed):
        _em.run_em(_em.arrange(X), fit.model, fit.components)


@pytest.mark.parametrize("model", UNEQUAL)
def test_y_by_descent_is_that_of_plane_rotations(model, monkeypatch):
    fit = fitted(*ovals(80, 10, separation=4), model)
    quick = differences(*fit, "fast")
    rotations_only(monkeypatch)
    np.testing.assert_allclose(quick, differences(*fit, "fast"), atol=1e-4)


@pytest.mark.parametrize(("model", "p"), [("VVE", 10), ("EVE", 16), ("VVE", 30)])
def test_y_of_separated_spheres_is_that_of_refits(model, p):
    fit = fitted(*spheres(60, p, gap=40), model)
    fast, slow = (differences(*fit, method) for method in ("fast", "refit"))
    assert np.median(np.abs(fast - slow)) < 1e-5
    assert np.abs(fast - slow).max() < 0.01


@pytest.mark.parametrize("model", ["VEE", *UNEQUAL])
@pytest.mark.parametrize("p", [2, 7])
def test_the_factored_basis_spans_what_the_general_one_does(model, p):
    _, fit, _ = fitted(*ovals(150, p, covariance="VVV", separation=4), model)
    arguments = fit.model.structure, fit.components, fit.moments
    identity = np.eye(3 * _tangent.n_features(fit.model.structure, p), dtype=np.float32)
    quick, slow = _angles.turning_basis(*arguments), _tangent._general_basis(*arguments)
    np.testing.assert_allclose(
        quick.lift(quick.project(identity)), slow.lift(slow.project(identity)), atol=1e-4
    )


@pytest.mark.parametrize("model", ["VEE", *UNEQUAL])
def test_one_column_has_no_angles(model):
    X, labels = spheres(50, 1, gap=3.5)
    fit = ocs.fit_mixture(X, 3, covariance=model, init=labels)
    fast, slow = (ocs.subset_differences(X, fit, method=method) for method in ("fast", "refit"))
    assert np.median(np.abs(fast - slow)) < 1e-3


@pytest.mark.parametrize("model", UNEQUAL)
@pytest.mark.parametrize(("table", "p"), [(ovals, 16), (spheres, 3), (spheres, 5), (spheres, 12)])
def test_estimated_turns_give_the_same_bins_and_candidate(model, table, p):
    fit = fitted(*table(340, p), model)
    whole = differences(*fit, "fast")
    binned, _ = differences_with_foresight(*fit, "fast", binned=True)
    assert 1e-6 < np.mean(np.abs(binned - whole)) < 5e-3
    # Among spheres, a rare row reaches another maximum although none of those tried does.
    assert np.sum(np.ceil(binned) != np.ceil(whole)) <= (table is spheres)
    assert binned.argmax() == whole.argmax()
    assert binned.max() == pytest.approx(whole.max(), abs=1e-6)


def test_estimates_are_distrusted_where_another_maximum_is_near():
    rows, fit, members = fitted(*spheres(340, 20, seed=7), "VVE")
    whole = differences(rows, fit, members, "fast")
    binned, _ = differences_with_foresight(rows, fit, members, "fast", binned=True)
    np.testing.assert_array_equal(np.ceil(binned), np.ceil(whole))
    assert binned.argmax() == whole.argmax()
    # Newton's step alone is far off for a fifth of the rows.
    arguments = fit.model.structure, fit.components, fit.moments
    downdates = _downdates.downdates_of(
        rows.values, *arguments, members, np.ones(len(members.clusters))
    )
    estimates = _turns._newton_gains(downdates, _angles.turning_basis(*arguments), None)
    assert (
        np.mean(_downdates.descents(downdates, np.arange(0, 1020, 5), None) > estimates[::5] + 0.2)
        > 0.1
    )


def test_a_far_row_does_not_upset_the_estimates():
    X, labels = ovals(340, 8)
    X[5, 2] = 1e4
    fit = fitted(X, labels, "VVE")
    binned, _ = differences_with_foresight(*fit, "fast", binned=True)
    np.testing.assert_array_equal(np.ceil(binned), np.ceil(differences(*fit, "fast")))
    assert fit[2].rows[binned.argmax()] == 5


def test_threads_leave_y_as_it_is(monkeypatch):
    fit = fitted(*spheres(340, 8, gap=5), "VVE")
    monkeypatch.setattr(_downdates, "BLAS_WORK", 1e7)
    monkeypatch.setattr(_turns, "CHUNK_ENTRIES", 1e4)
    serial, threaded = (
        differences_with_foresight(*fit, "fast", binned=True, n_jobs=jobs)[0] for jobs in (1, 2)
    )
    np.testing.assert_array_equal(serial, threaded)


@pytest.mark.parametrize("gap", [5, 15])
def test_carried_turns_leave_the_candidates_and_the_counts(gap, monkeypatch):
    X, labels = spheres(360, 8, gap)
    X[:3] *= 3
    options = {"covariance": "VVE", "init": labels, "max_outliers": 60, "gross": None}
    newton_gains, calls = _turns._newton_gains, []
    monkeypatch.setattr(_turns, "_newton_gains", lambda *a: calls.append(1) or newton_gains(*a))
    quick = ocs.oclust(X, 3, **options)
    assert 3 < len(calls) < 45
    monkeypatch.setattr(_turns, "_worth_estimating", lambda *_: False)
    slow = ocs.oclust(X, 3, **options)
    np.testing.assert_array_equal(quick.path["candidate"], slow.path["candidate"])
    for rule in ("kl", "kuiper", "sequential"):
        assert quick.select(rule).n_outliers == slow.select(rule).n_outliers


@pytest.mark.parametrize("gap", [5, 15])
def test_a_path_resumed_among_carried_steps_takes_the_same_steps(gap, monkeypatch):
    X, labels = spheres(360, 8, gap)
    options = {"covariance": "VVE", "init": labels, "max_outliers": 60, "gross": None}
    with monkeypatch.context() as patch:
        patch.setattr(_algorithm, "stops_at", lambda rule, step, alpha: step.n_removed == 43)
        early = ocs.oclust(X, 3, rule="kuiper", **options)
    assert len(early.path) == 44
    resumed = pickle.loads(pickle.dumps(early)).select("kl")
    assert resumed.path.equals(ocs.oclust(X, 3, **options).path)


def test_a_large_table_rations_the_rows_that_it_tries(monkeypatch):
    fit = fitted(*spheres(340, 20, seed=7), "VVE")
    descents, counts = _turns.descents, []
    monkeypatch.setattr(_turns, "descents", lambda *a: counts.append(len(a[1])) or descents(*a))
    whole, _ = differences_with_foresight(*fit, "fast", binned=True)
    assert sum(counts) > 500
    counts.clear()
    monkeypatch.setattr(_turns, "_FEW_ROWS", 1000)
    monkeypatch.setattr(_turns, "_NEAR_EDGES", 50)
    rationed, _ = differences_with_foresight(*fit, "fast", binned=True)
    assert sum(counts) < 250
    assert rationed.argmax() == whole.argmax()
