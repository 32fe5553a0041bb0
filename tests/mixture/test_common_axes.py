"""The quick ways to common axes, against plane rotations and refits."""

import numpy as np
import pytest
from interfaces import Collapsed, Data, fitted, refitted
from naive import touching

import oclust_stats as ocs

UNEQUAL = ["VVE", "EVE"]


def spheres(size, p, gap=15, seed=0):
    """The hard case, in which the axes have many maxima."""
    return touching(size, p, gap, seed)


def ovals(size, p, **options):
    sample = ocs.simulate.gaussian_clusters([size] * 3, p, **{"covariance": "VVE", **options})
    return np.array(sample.data), sample.labels


def rotations_only(monkeypatch):
    """The slow path, which no table of so many columns takes by itself."""
    monkeypatch.setattr("oclust_stats._models.elliptical.em._descent._FEWEST_COLUMNS", np.inf)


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
def test_the_common_axes_are_orthogonal_and_no_plane_rotation_improves_them(model):
    X, labels = spheres(40, 12, gap=40)
    covariances = ocs.fit_mixture(X, 3, covariance=model, init=labels).covariances
    axes = np.linalg.eigh(covariances[0])[1]
    spectra = np.diagonal(axes.T @ covariances @ axes, axis1=1, axis2=2)
    np.testing.assert_allclose((axes * spectra[:, None]) @ axes.T, covariances, atol=1e-9)
    # Flury's equations, one for each pair of axes.
    scatters = axes.T @ np.array([np.cov(X[labels == g].T, ddof=0) for g in range(3)]) @ axes
    slopes = (scatters * (1 / spectra[:, None] - 1 / spectra[:, :, None])).sum(axis=0)
    np.testing.assert_allclose(slopes, 0, atol=1e-5)


def test_a_cluster_that_flattens_in_a_slanted_direction_collapses():
    X, labels = ovals(60, 6)
    fit = fitted(X, labels, "VVE")
    normal = fit.components.axes[0, -1] + 0.1 * fit.components.axes[0, 0]
    normal /= np.linalg.norm(normal)
    own = labels == 0
    X[own] -= np.outer((X[own] - X[own].mean(axis=0)) @ normal, normal)
    with pytest.raises(Collapsed):
        fit.model.fit(Data.of(X), fit)


@pytest.mark.parametrize("model", UNEQUAL)
def test_y_by_descent_is_that_of_plane_rotations(model, monkeypatch):
    fit = fitted(*ovals(80, 10, separation=4), model)
    quick = fit.differences()
    rotations_only(monkeypatch)
    np.testing.assert_allclose(quick, fit.tightened().differences(), atol=1e-4)


@pytest.mark.parametrize(("model", "p"), [("VVE", 10), ("EVE", 16), ("VVE", 30)])
def test_y_of_separated_spheres_is_that_of_refits(model, p):
    fit = fitted(*spheres(60, p, gap=40), model)
    fast, slow = fit.differences(), refitted(fit, range(180))
    assert np.median(np.abs(fast - slow)) < 1e-5
    assert np.abs(fast - slow).max() < 0.01


@pytest.mark.parametrize("model", ["VEE", *UNEQUAL])
@pytest.mark.parametrize("p", [2, 7])
def test_y_of_overlapping_ovals_is_that_of_refits(model, p):
    fit = fitted(*ovals(150, p, covariance="VVV", separation=4), model)
    errors = np.abs(fit.differences()[::5] - refitted(fit, range(0, 450, 5)))
    assert np.median(errors) < 1e-3
    assert errors.max() < 0.05


@pytest.mark.parametrize("model", ["VEE", *UNEQUAL])
def test_one_column_has_no_angles(model):
    X, labels = spheres(50, 1, gap=3.5)
    fit = ocs.fit_mixture(X, 3, covariance=model, init=labels)
    fast, slow = (ocs.subset_differences(X, fit, method=method) for method in ("fast", "refit"))
    assert np.median(np.abs(fast - slow)) < 1e-3


@pytest.mark.parametrize("far", [0, 30, 1000])
def test_y_of_separated_proportional_clusters_is_that_of_refits(far):
    X, labels = spheres(40, 10, gap=40 + 20 * far)
    X[labels == 1] += X[labels == 1] - X[labels == 1].mean(axis=0)
    X[0, 5] += far
    fit = fitted(X, labels, "VEE")
    np.testing.assert_allclose(fit.differences()[::6], refitted(fit, range(0, 120, 6)), atol=1e-4)


def assert_step_is_right(fit, n_misplaced=0):
    whole, step = fit.differences(), fit.step_differences(True)
    assert np.sum(np.ceil(step) != np.ceil(whole)) <= n_misplaced
    assert step.argmax() == whole.argmax()
    assert step.max() == pytest.approx(whole.max(), abs=1e-6)
    return np.abs(step - whole)


@pytest.mark.parametrize("model", ["VEE", *UNEQUAL])
@pytest.mark.parametrize(("table", "p"), [(ovals, 16), (spheres, 3), (spheres, 5), (spheres, 12)])
def test_a_step_of_a_large_table_has_the_right_bins_and_candidate(model, table, p):
    # Among spheres, a rare row reaches another maximum although none of those tried does.
    errors = assert_step_is_right(fitted(*table(340, p), model), n_misplaced=table is spheres)
    assert errors.mean() < 5e-3


def test_a_step_is_right_where_the_absence_of_many_a_row_leads_to_another_maximum():
    assert_step_is_right(fitted(*spheres(340, 20, seed=7), "VVE"))


def test_a_far_row_does_not_upset_a_step():
    X, labels = ovals(340, 8)
    X[5, 2] = 1e4
    fit = fitted(X, labels, "VVE")
    assert_step_is_right(fit)
    assert fit.step_differences(True).argmax() == 5


def test_a_step_of_many_rows_has_the_right_candidate_with_any_number_of_threads():
    X, labels = spheres(1500, 20, gap=6)
    options = {"covariance": "VVE", "init": labels, "max_outliers": 0, "gross": None}
    serial, threaded = (ocs.oclust(X, 3, n_jobs=n, **options) for n in (1, 2))
    assert serial.path.equals(threaded.path)
    assert serial.path["candidate"][0] == threaded.differences.argmax()
