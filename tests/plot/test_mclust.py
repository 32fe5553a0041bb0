"""Pairs, BIC, uncertainty and the histogram."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from plot.drawing import blobs, draw, in_order, keys, parts, run, spots
from scipy import stats

import oclust_stats as ocs
from oclust_stats import plot

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::oclust_stats.OclustWarning"
)


@pytest.fixture(scope="module")
def overlapping():
    X = np.random.default_rng(0).normal(size=(300, 3))
    X[:120, 1] += 3.5
    X[0, 2] = 8
    return run(pd.DataFrame(X, columns=list("abc")), 2, covariance="EEE")


@pytest.fixture(scope="module")
def compared():
    return run(blobs(2, 2), [1, 2, 3], covariance=["EII", "EEE", "VVV"])


def pairs(result, **options):
    figure = plot.pairs(result, fig=Figure((7, 7), dpi=30), **options)
    figure.savefig(io.BytesIO(), format="raw")
    return figure


def test_each_pair_has_its_rows_and_the_panels_line_up(overlapping):
    X, axes = overlapping.data.to_numpy(), pairs(overlapping).axes
    for ax, i, j in zip(axes, *np.tril_indices(3), strict=True):
        assert ax.get_xlim() == axes[3 + j].get_xlim()
        if i == j:
            assert parts(ax, "histogram")
            continue
        kept = X[overlapping.labels >= 0][:, [j, i]]
        np.testing.assert_array_equal(in_order(spots(ax, "kept")), in_order(kept))
        np.testing.assert_array_equal(spots(ax, "outliers"), X[overlapping.labels < 0][:, [j, i]])
    assert [ax.get_xlabel() for ax in axes[3:]] == list("abc")
    assert [axes[k].get_ylabel() for k in (1, 3)] == list("bc")


def test_a_wide_table_shows_the_columns_that_tell():
    X = np.random.default_rng(0).normal(size=(200, 15))
    X[:100, 11] += 9
    X[0, 7] = 12
    result = run(X, 2, covariance="VVI", init=(np.arange(200) < 100).astype(int))
    figure = plot.pairs(result, fig=Figure())
    assert {"x7", "x11"} < {ax.get_xlabel() for ax in figure.axes}
    assert figure.get_supxlabel().startswith("5 of 15 columns")
    assert draw(plot.histogram, result).get_xlabel() == "x11"
    assert len(pairs(result, columns="x3").axes) == 1


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (plot.pairs, {"columns": []}, "1 to 12"),
        (plot.pairs, {"columns": ["a", 0]}, "different"),
        (plot.pairs, {"level": 2}, "level"),
        (plot.histogram, {"column": ["a", "b"]}, "one name"),
        (plot.histogram, {"column": "d"}, "'a'"),
        (plot.uncertainty, {"columns": [0, 1, 2]}, "one column or two"),
        (plot.bic, {}, "no candidates.*auto_oclust"),
    ],
)
def test_refusals_open_no_figure(overlapping, function, options, message):
    with pytest.raises(ocs.InputError, match=message):
        function(overlapping, **options)
    with pytest.raises(TypeError, match="what oclust returns"):
        function(overlapping.data)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    "options", [{}, {"family": "t"}, {"powers": "log"}, {"powers": {0: 0.5}}], ids=str
)
def test_the_curve_is_the_fitted_density(options):
    result = run(np.exp(blobs(2, 1, size=200) / 5), 2, **options)
    ax = draw(plot.histogram, result)
    x, curve = parts(ax, "pdf")[0].get_data()
    is_log = ax.get_xscale() == "log"
    assert is_log == (options.get("powers") == "log")
    expected = (
        np.exp(result.mixture.score_samples(x[x > 0.1])) * (x * np.log(10))[x > 0.1] ** is_log
    )
    np.testing.assert_allclose(curve[x > 0.1], expected, atol=0.01 * expected.max())
    heights, edges, _ = parts(ax, "histogram")[0].get_data()
    assert heights @ np.diff(np.log10(edges) if is_log else edges) == pytest.approx(1)


def test_each_cluster_has_its_marginal_and_outliers_are_on_the_axis(overlapping):
    ax, fit = draw(plot.histogram, overlapping, column="c"), overlapping.mixture
    for g, line in enumerate(parts(ax, "cluster_pdf")):
        law = stats.norm(fit.means[g, 2], fit.covariances[g, 2, 2] ** 0.5)
        np.testing.assert_allclose(
            line.get_ydata(), fit.weights[g] * law.pdf(line.get_xdata()), atol=1e-4
        )
    assert keys(ax) == ["299 kept rows", "Fitted density", "Cluster 0", "Cluster 1"]
    assert spots(ax, "outliers_on_axis").tolist() == [[8, 0]]


def test_every_bin_of_a_rounded_column_holds_as_many_steps():
    X = np.round(np.random.default_rng(0).normal(5, 1.3, 500), 1)
    edges = parts(draw(plot.histogram, run(X, 1)), "histogram")[0].get_data().edges
    assert len(set(np.histogram(np.arange(-50, 150) / 10, edges)[0])) == 1


def test_a_mark_grows_with_its_rows_uncertainty(overlapping):
    kept = overlapping.data[overlapping.labels >= 0]
    doubts = 1 - overlapping.mixture.predict_proba(kept).max(axis=1)
    ax = draw(plot.uncertainty, overlapping, columns=["a", "b"])
    areas = np.concatenate([artist.get_sizes() for artist in parts(ax, "kept")])
    areas = areas[np.argsort(spots(ax, "kept")[:, 0])]
    assert np.corrcoef(areas, doubts[np.argsort(kept["a"].to_numpy())])[0, 1] > 1 - 1e-6
    assert f"in {(doubts > 0.1).sum()} of 299 kept rows" in parts(ax, "note")[0].get_text()
    assert not parts(ax, "outliers")
    drawn = spots(draw(plot.uncertainty, overlapping, columns="b"), "kept")
    expected = np.c_[kept["b"], doubts]
    np.testing.assert_allclose(
        drawn[drawn[:, 0].argsort()], expected[expected[:, 0].argsort()], atol=1e-4
    )


def test_bic_has_a_line_for_each_model(compared):
    ax, table = draw(plot.bic, compared), compared.candidates
    expected = table.pivot(index="n_clusters", columns="covariance", values="bic") - table["bic"][0]
    for line in parts(ax, "bic"):
        np.testing.assert_allclose(line.get_ydata(), expected[line.get_label()])
    assert keys(ax)[0] == compared.covariance
    assert parts(ax, "chosen")[0].get_xydata().tolist() == [[2, 0]]
    assert ax.yaxis_inverted()


def test_bic_names_every_option_and_marks_notes_and_failures(compared, monkeypatch):
    table = pd.DataFrame(
        [
            (2, "VVV", "t", "x0: log", True, 0, 100, "", True),
            (2, "VEE", "gaussian", "", False, 2, 104, "", False),
            (2, "EEE", "gaussian", "", False, 0, 60, "small cluster", False),
            (3, "EEE", "gaussian", "", False, 0, np.nan, "dropped", False),
        ],
        columns=[
            "n_clusters", "covariance", "family", "powers", "prior", "n_factors", "bic", "note",
            "chosen",
        ],
    )  # fmt: skip
    monkeypatch.setattr(ocs.OclustResult, "candidates", table)
    ax = draw(plot.bic, compared)
    names = [text.get_text() for text in ax.get_yticklabels()]
    assert names == ["VVV, t, powers, prior", "VEE, 2 factors", "EEE"]
    assert spots(ax, "bic")[:, 0].tolist() == [0, 4, -40]
    assert ax.get_xlim()[0] < -40
    assert parts(ax, "bic")[0].get_facecolor()[2].tolist() == list(ax.get_facecolor())
    assert "1 with no BIC" in parts(ax, "note")[0].get_text()
