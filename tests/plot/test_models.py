"""The plots are right for t clusters, powers, a prior, factors and gaps."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path
from plot.drawing import blobs, draw, in_order, keys, parts, run, spots
from scipy import stats
from scipy.spatial.distance import pdist

from oclust_stats import plot

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::oclust_stats.OclustWarning"
)


def note(ax):
    return parts(ax, "note")[0].get_text()


def skewed(n=400):
    normal = np.random.default_rng(0).normal(size=(n, 3)) @ [[1, 0.6, 0], [0, 0.5, 0], [0, 0, 1]]
    return np.c_[np.exp(normal[:, :2]), normal[:, 2]]


@pytest.fixture(scope="module")
def gapped():
    X = blobs(2, 3)
    X[0] += [0, 0, -6]
    X[1] += [0, 0, 30]
    X[:10, 0] = X[8:15, 1] = X[99] = np.nan
    X[0, 1] = X[20, 1] + 5
    result = run(X, 2, missing="fit")
    assert {0, 1} <= set(result.outliers)
    return result


@pytest.mark.parametrize(
    "options",
    [
        {"family": "t"},
        {"powers": {0: -1, 1: 2, 2: 0.5, 3: 0}},
        {"prior": "auto"},
        {"n_factors": 1},
        {"missing": "fit", "family": "t", "powers": "log", "prior": "auto"},
    ],
    ids=str,
)
def test_every_plot_draws_every_model(options):
    X = blobs(2, 4) + np.array([20, 20, 0, 20])
    X[0] += [5, -5, 5, 5]
    if "missing" in options:
        X[np.random.default_rng(0).random(X.shape) < 0.15] = np.nan
    result = run(X, 2, **options)
    for function in (plot.overview, plot.pairs):
        function(result, fig=Figure((12, 7), dpi=20))
    for function in (plot.histogram, plot.uncertainty):
        draw(function, result)
    ax = draw(plot.clusters, result)
    kept = np.vstack([a.get_offsets() for a in parts(ax, "kept") + parts(ax, "filled")])
    assert len(kept) == (result.labels >= 0).sum()
    inside = sum(
        Path(o).contains_points(kept).sum() for o in parts(ax, "outlines")[0].get_segments()
    )
    assert 0.88 < inside / len(kept) <= 1


@pytest.mark.parametrize("columns", [[0, 2], [1]])
def test_t_contours_hold_their_share_of_the_fitted_law(columns):
    result = run(np.random.default_rng(0).standard_t(3, size=(400, 3)), 1, family="t")
    fit, ax = result.mixture, draw(plot.clusters, result, columns=columns, level=0.9)
    assert fit.degrees_of_freedom < 6
    law = stats.multivariate_t(fit.means[0], fit.scales[0], df=fit.degrees_of_freedom, seed=0)
    sample = np.c_[law.rvs(50_000)[:, columns], np.zeros(50_000)][:, :2]
    outline = Path(parts(ax, "outlines")[0].get_segments()[0])
    assert outline.contains_points(sample).mean() == pytest.approx(0.9, abs=0.005)
    assert "t clusters" in note(ax)
    assert "Reference for t clusters" in keys(draw(plot.density, result))


@pytest.mark.parametrize(
    ("powers", "scales"),
    [((0, 0, 1), ("log", "linear")), ((0.5, 0, 0.5), ("linear", "linear"))],
)
def test_under_powers_rows_and_contours_are_in_the_users_units(powers, scales):
    X = skewed()
    result = run(X, 1, powers=dict(enumerate(powers)), max_outliers=0, gross=None)
    ax, fit = draw(plot.clusters, result, columns=[0, 2], level=0.6), result.mixture
    assert (ax.get_xscale(), ax.get_yscale()) == scales
    x, y = spots(ax, "kept").T
    assert len(x) + sum(len(a.get_offsets()) for a in parts(ax, "off_scale")) == len(X)
    assert np.isclose(x[:, None], X[:, 0], rtol=1e-12, atol=0).any(axis=1).all()
    assert np.isin(y, X[:, 2]).all()
    x, y = parts(ax, "outlines")[0].get_segments()[0].T
    residuals = np.c_[stats.boxcox(x, powers[0]), stats.yeojohnson(y, powers[2])]
    residuals -= fit.means[0, [0, 2]]
    precision = np.linalg.inv(fit.covariances[0][::2, ::2])
    distances = (residuals @ precision * residuals).sum(axis=1)
    np.testing.assert_allclose(distances, stats.chi2.ppf(0.6, 2))


def test_a_narrow_column_keeps_a_plain_axis_under_the_log():
    ax = draw(plot.clusters, run(blobs(1, 2) + 100, 1, powers="log"))
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "linear")


@pytest.mark.parametrize("power", [-1, 2])
def test_a_contour_that_the_power_cannot_reach_leaves_the_frame_or_stops_at_zero(power):
    result = run(skewed()[:, :2], 1, powers={0: power}, max_outliers=0, gross=None)
    ax = draw(plot.clusters, result, level=0.999)
    x = parts(ax, "outlines")[0].get_segments()[0][:, 0]
    assert len(x) == 193
    assert np.isfinite(x).all()
    assert x.max() > ax.get_xlim()[1] if power < 0 else x.min() == 0


def test_the_projection_under_powers_is_that_of_the_transformed_table():
    X = blobs(3, 3) / 5
    plain, logged = run(X, 3, max_outliers=0), run(np.exp(X), 3, max_outliers=0, powers="log")
    expected, ax = draw(plot.clusters, plain), draw(plot.clusters, logged)
    gaps = [np.sort(pdist(spots(a, "kept"))) for a in (ax, expected)]
    np.testing.assert_allclose(*gaps, atol=1e-3)
    assert "after the powers" in note(ax)


def test_a_row_with_a_gap_is_a_tick_at_the_value_that_it_has(gapped):
    ax, X, kept = (
        draw(plot.clusters, gapped, columns=[0, 1]),
        gapped.data.to_numpy(),
        gapped.labels >= 0,
    )
    whole = ~np.isnan(X[:, :2]).any(axis=1)
    np.testing.assert_array_equal(in_order(spots(ax, "kept")), in_order(X[whole & kept, :2]))
    along_x, along_y = (np.asarray(artist.get_offsets()) for artist in parts(ax, "ticks"))
    np.testing.assert_array_equal(along_x[:, 0], X[10:15, 0])
    np.testing.assert_array_equal(along_y[:, 1], X[2:8, 1])
    assert set(spots(ax, "outliers_on_axis")[:, 1]) == set(X[:2, 1])
    assert "13 with a gap" in note(ax)
    assert "2 with no value here" in note(ax)


def test_one_column_leaves_out_and_counts_its_gaps(gapped):
    for function, options in [(plot.clusters, {"columns": 0}), (plot.histogram, {"column": 0})]:
        ax = draw(function, gapped, **options)
        assert "10 with no value here" in note(ax)
        assert not parts(ax, "ticks") + parts(ax, "label")


def test_in_a_projection_a_row_with_gaps_is_hollow(gapped):
    ax = draw(plot.clusters, gapped)
    assert len(spots(ax, "filled")) == 13
    assert all(not len(artist.get_facecolor()) for artist in parts(ax, "filled"))
    assert len(spots(ax, "kept")) == (gapped.labels[15:] >= 0).sum()
    assert parts(ax, "filled_outliers")
    assert "15 hollow" in note(ax)
    assert "Approximate reference" in keys(draw(plot.density, gapped))


def test_two_columns_that_are_never_seen_together():
    frame = pd.DataFrame(blobs(1, 3), columns=list("abc"))
    frame.iloc[:25, 0] = frame.iloc[25:, 1] = np.nan
    result = run(frame, 1, covariance="VVI", missing="fit", max_outliers=0)
    ax = draw(plot.clusters, result, columns=["a", "b"])
    assert (len(spots(ax, "ticks")), parts(ax, "kept")) == (50, [])
    plot.pairs(result, fig=Figure(dpi=30)).savefig(io.BytesIO(), format="raw")
