"""The models beyond the published one, on awkward tables and beside the other options."""

import numpy as np
import pytest
from naive import t_clusters

import oclust_stats as ocs

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")


def two_clusters(size=50, p=5, seed=0, apart=8.0):
    generator = np.random.default_rng(seed)
    common = generator.normal(size=(2 * size, 1)) * generator.normal(size=p) * 0.7
    labels = np.repeat([0, 1], size)
    return generator.normal(size=(2 * size, p)) + common + 20 + apart * labels[:, None], labels


def sequential(X, n_clusters=2, **options):
    return ocs.oclust(X, n_clusters, rule="sequential", **{"max_outliers": 8, **options})


def test_every_t_candidate_that_the_rows_can_bear_is_fitted():
    X = t_clusters(0, df=6, size=60)[0]
    result = sequential(X, [2, 3], family="t", covariance=["EEE", "VVV"])
    assert result.n_clusters == 3
    assert result.candidates["bic"].notna().all()


@pytest.mark.parametrize("n_factors", [12, [1, 12]])
def test_many_factors_are_not_refused_for_want_of_rows_that_are_there(n_factors):
    result = sequential(two_clusters(100, 20)[0], n_factors=n_factors, max_outliers=0)
    assert result.candidates is None or result.candidates["bic"].notna().all()


@pytest.mark.parametrize(
    ("shape", "options", "advised", "not_advised"),
    [
        ((12, 40), {}, "n_factors lets", "prior"),
        ((12, 12), {"family": "t"}, 'prior="auto"', "in place of"),
        ((12, 40), {"prior": "auto"}, "n_factors, in place of the prior", 'prior="auto"'),
        ((12, 12), {"missing": "fit"}, 'prior="auto"', "n_factors"),
        ((12, 40), {"n_factors": 6}, "fewer clusters or factors, or leave n_factors out", "prior"),
    ],
)
def test_too_few_rows_get_advice_that_suits_the_model(shape, options, advised, not_advised):
    X = two_clusters(*shape)[0]
    X[0, 0] = np.nan if "missing" in options else X[0, 0]
    with pytest.raises(ocs.TooFewRowsError, match=advised) as caught:
        ocs.oclust(X, 2, **options)
    assert not_advised not in str(caught.value)


@pytest.mark.parametrize("covariance", ["EEE", "VEE", "VVV"])
def test_factors_do_not_depend_on_how_far_apart_the_clusters_are(covariance):
    near, far = (
        ocs.fit_mixture(X, 2, n_factors=1, covariance=covariance, init=labels)
        for X, labels in (two_clusters(apart=30), two_clusters(apart=1e7))
    )
    assert far.converged
    np.testing.assert_allclose(far.covariances, near.covariances, atol=1e-3)
