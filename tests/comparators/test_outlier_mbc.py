"""outlierMBC against its definition, on scikit-learn's EM."""

import ast
import inspect

import numpy as np
import pytest
from scipy import stats
from sklearn.mixture import GaussianMixture

import oclust_stats as ocs
from oclust_stats.comparators import outlier_mbc


def by_definition(X, n_clusters, bound):
    mixture = GaussianMixture(n_clusters, tol=1e-13, reg_covar=0, max_iter=5000, warm_start=True)
    mixture.set_params(random_state=0)
    kept, order, dissimilarities = np.arange(len(X)), [], []
    grid, p = np.arange(1, 10_001) / 10_000, X.shape[1]
    for _ in range(bound + 1):
        rows, squares = X[kept], []
        for mean, covariance, z in zip(
            mixture.fit(rows).means_,
            mixture.covariances_,
            mixture.predict_proba(rows).T,
            strict=True,
        ):
            n = z.sum()
            precision = np.linalg.inv(covariance * n / (n - 1))
            scaled = ((rows - mean) @ precision * (rows - mean)).sum(axis=1) * n / (n - 1) ** 2
            found = (scaled <= grid[:, None]) @ z / n
            squares.append(np.abs(found - stats.beta.cdf(grid, p / 2, (n - p - 1) / 2)).mean() ** 2)
        dissimilarities.append(np.sqrt(mixture.weights_ @ squares))
        order.append(kept[mixture.score_samples(rows).argmin()])
        kept = kept[kept != order[-1]]
    return order[:-1], dissimilarities


@pytest.fixture(scope="module")
def touching():
    X = np.random.default_rng(0).normal(size=(160, 2)) * [1, 30]
    X[90:, 0] += 4.5
    X[:4] = [[-4, 60], [2, 130], [9, -50], [5, -125]]
    return X


def test_it_removes_and_counts_as_the_definition_does(touching):
    order, dissimilarities = by_definition(touching / touching.std(axis=0), 2, 12)
    result = outlier_mbc(touching, 2, max_outliers=12, gross=None)
    assert result.estimates["removal_order"].tolist() == order
    np.testing.assert_allclose(result.estimates["dissimilarity"], dissimilarities, rtol=1e-3)
    assert result.n_outliers == np.argmin(dissimilarities)
    assert set(result.outliers) >= {0, 1, 2, 3}


@pytest.mark.parametrize("covariance", ["VVV", "EEI"])
def test_its_estimates_are_those_of_the_kept_rows_in_their_own_units(touching, covariance):
    result = outlier_mbc(touching, 2, max_outliers=12, covariance=covariance)
    kept = result.labels >= 0
    fit = ocs.fit_mixture(touching[kept], 2, covariance=covariance, init=result.labels[kept])
    for name in ("weights", "means", "covariances", "loglik", "n_parameters", "bic"):
        np.testing.assert_allclose(result.estimates[name], getattr(fit, name), 1e-4, 1e-4)


def test_a_count_at_the_bound_is_warned_of(touching):
    with pytest.warns(ocs.BoundWarning, match="max_outliers"):
        outlier_mbc(touching, 2, max_outliers=2, gross=None)


def test_it_rests_on_public_names_alone():
    source = ast.parse(inspect.getsource(inspect.getmodule(outlier_mbc)))
    imported = {
        alias.name
        for node in ast.walk(source)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("oclust_stats")
        for alias in node.names
    }
    public = {*ocs.__all__, *ocs.comparators.__all__, *ocs.distributions.__all__}
    assert imported - public == {"Floats", "Seed"}  # annotations
    attributes = {node.attr for node in ast.walk(source) if isinstance(node, ast.Attribute)}
    assert [name for name in attributes if name.startswith("_")] == []
