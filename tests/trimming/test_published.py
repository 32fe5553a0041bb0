"""The paper's studies and R's numbers."""

import numpy as np
import pytest
from naive import r_values

import oclust_stats as ocs
from oclust_stats.metrics import adjusted_rand_index


@pytest.mark.parametrize(
    "run", r_values("crabs_oclust")["runs"], ids=lambda run: f"{run['model']}{run['CL']}"
)
def test_the_crabs_table(run):
    crabs = ocs.datasets.blue_crabs(run["CL"])
    result = ocs.oclust(
        crabs.data, 2, covariance=run["model"], max_outliers=10, gross=[24], init="ward"
    )
    kept = result.labels >= 0
    wrong = np.sum(result.labels[kept] != crabs.labels[kept])
    assert result.n_outliers == run["n_outliers"]
    assert min(wrong, kept.sum() - wrong) == run["misclassified"]
    # R's list ends with the last step's candidate, which is never removed.
    assert result.removal_order.tolist() == run["removal_order"][:-1]
    assert result.path["candidate"].tolist() == run["removal_order"][1:]
    np.testing.assert_allclose(result.path["kl"], run["kl_after_1_to_10_removed"], atol=1e-4)


def test_the_default_start_beats_wards_on_the_crabs():
    X = ocs.datasets.blue_crabs(-5).data
    result = ocs.oclust(X, 2, covariance="EEV", max_outliers=10, gross=[24])
    in_r = r_values("crabs_oclust")["first_step_at_CL_minus_5"]["EEV"]["loglik"]
    assert result.path["loglik"].iloc[0] > in_r + 30


@pytest.mark.parametrize("gross", [None, "auto"])
@pytest.mark.parametrize("seed", range(3))
def test_three_far_rows_go_first(seed, gross):
    sample = ocs.simulate.gaussian_clusters([150] * 3, 2, covariance="VII", rng=seed)
    X, _ = ocs.simulate.add_far_outliers(sample.data, sample.labels, 3, rng=seed)
    result = ocs.oclust(X, 3, max_outliers=10, gross=gross)
    assert set(result.removal_order[:3]) == {450, 451, 452}
    assert result.n_outliers >= 3


@pytest.mark.parametrize("seed", range(6))
def test_wine_and_all_crabs_with_default_starts(seed):
    wine, crabs = ocs.datasets.load_wine(), ocs.datasets.load_crabs()
    X, labels = ocs.simulate.add_uniform_noise(wine.data, wine.labels, 12, rng=seed)
    found = ocs.oclust(X, 3, rng=seed).labels
    assert (found[-12:] == -1).all()
    assert adjusted_rand_index(labels[found >= 0], found[found >= 0]) >= 0.88
    found = ocs.oclust(crabs.data, 4, rng=seed).labels
    assert adjusted_rand_index(crabs.labels[found >= 0], found[found >= 0]) >= 0.78
