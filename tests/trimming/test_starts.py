"""The first fit on tables that are built to mislead it. benchmarks/starts.py has the rates."""

import pickle

import numpy as np
import pytest
import start_tables as tables
from scipy import stats

import oclust_stats as ocs
from oclust_stats._search import far_groups, log_beta_cdf
from oclust_stats._search._groups import are_distinct
from oclust_stats._search._rivals import agreement
from oclust_stats.metrics import adjusted_rand_index

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")


def run(table, **options):
    X, truth = table
    return ocs.oclust(X, truth.max() + 1, **{"rule": "sequential", "max_outliers": 8, **options})


def nearest_ari(table, **options):
    truth, nearest = table[1], run(table, **options).to_frame()["nearest_cluster"]
    return adjusted_rand_index(truth[truth >= 0], nearest[truth >= 0])


def says(result, words):
    return any(words in text for text in result.caveats)


@pytest.mark.parametrize(("spread", "size", "p"), [(5, 40, 2), (100, 40, 2), (1e4, 25, 4)])
@pytest.mark.parametrize("given", [False, True])
def test_a_wide_cluster_is_kept(spread, size, p, given):
    for seed in range(3):
        table = tables.wide_cluster(seed, spread, size, p)
        result = run(table, max_outliers=50, init=table[1] if given else "auto")
        assert adjusted_rand_index(table[1], result.labels) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_a_small_cluster_does_not_yield_to_the_skew_of_large_ones(seed):
    assert nearest_ari(tables.small_beside_skewed(seed), max_outliers=50) > 0.99


def test_small_clean_clusters_are_found_with_no_doubt_about_the_start():
    for seed in range(20):
        X, truth = tables.spheres(seed, sizes=(20, 20, 20), p=5, gap=10.0)
        result = ocs.oclust(X, 3, covariance="EEE", max_outliers=0)
        assert adjusted_rand_index(truth, result.labels) == 1
        assert "starts_disagree" not in [one.code for one in result.diagnostics]


def test_a_fifth_of_the_rows_is_a_cluster_although_the_rest_hold_two():
    X, labels = tables.spheres(0, (200, 200, 100), 3, 7.0)
    X[labels == 2, 1] += 40
    assert nearest_ari((X, labels // 2), max_outliers=120) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_few_rows_in_many_columns_are_a_cluster_where_they_are_a_sixth_of_the_table(seed):
    X, labels = tables.spheres(seed, (36, 7), 12, 0.0, spreads=(1, 1.5))
    X[labels == 1, :6] += 6
    assert nearest_ari((X, labels), covariance=["EEI", "VEI", "VVI"], max_outliers=10) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_diffuse_cluster_that_the_path_wears_down_is_kept(seed):
    table = tables.spread_either_side(seed)
    result = run(table, rule="kl", max_outliers=None)
    assert adjusted_rand_index(table[1], result.to_frame()["nearest_cluster"]) > 0.8


@pytest.mark.parametrize("gross", ["auto", None])
def test_the_callers_labels_are_not_overruled(gross):
    """The search would rather part the two large clusters, and call the seven rows outliers."""
    X, _ = tables.spheres(0, (150, 150), 2, 12.0)
    X = np.vstack([X, np.random.default_rng(0).normal(100, 20, size=(7, 2))])
    labels = np.repeat([0, 1], [300, 7])
    assert (run((X, labels), max_outliers=30).labels[300:] == -1).all()
    result = run((X, labels), init=labels, gross=gross, max_outliers=30)
    first = result.select(0).labels
    np.testing.assert_array_equal(first, labels)


def test_a_sentinel_is_screened_from_the_callers_cluster():
    X, labels = tables.spheres(0, (80, 80), 3, 8.0)
    X[5, 1] = -9999
    result = run((X, labels), init=labels)
    assert result.outliers.tolist() == [5]
    assert result.path.index[0] == 1


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"distance": 8, "size": 40, "p": 15},
        {"distance": 9, "size": 9, "n": 60, "spread": 1},
        {"distance": 14, "size": 4, "n": 20},
        {"distance": 12, "size": 14, "n": 75, "p": 3, "spread": 0.5},
    ],
    ids=str,
)
def test_a_tight_group_beside_one_cluster_is_found(how):
    for seed in range(3):
        X, truth = tables.tight_group(seed, **how)
        flagged = run((X, truth), max_outliers=None).labels < 0
        assert flagged[truth < 0].all()
        assert flagged[truth == 0].sum() <= 3


def test_two_tight_groups_on_opposite_sides_are_found():
    X, truth = tables.tight_group(0, distance=9, size=30, n=300)
    X[-15:, 0] *= -1
    np.testing.assert_array_equal(run((X, truth), max_outliers=50).labels, truth)


def test_a_group_that_the_bound_has_no_room_for_brings_a_warning():
    with pytest.warns(ocs.BoundWarning, match="screen found 20 rows"):
        result = run(tables.tight_group(0), max_outliers=10)
    assert says(pickle.loads(pickle.dumps(result)), "screen found 20 rows")


@pytest.mark.parametrize(("sizes", "p", "gap"), [((100, 100), 30, 10), ((120, 80, 60), 15, 7)])
def test_one_telling_column_among_many(sizes, p, gap):
    for seed in range(4):
        assert nearest_ari(tables.one_telling_column(seed, sizes, p, gap), max_outliers=0) > 0.95


@pytest.mark.parametrize(
    ("make", "seed"),
    [*((tables.overlap_with_noise, seed) for seed in (2, 8, 11)), (tables.clean_overlap, 3)],
)
def test_overlapping_clusters_have_a_fit(make, seed):
    X, truth = make(seed)
    result = ocs.oclust(X, 3, max_outliers=12, subsets="fast")
    assert set(result.labels) >= {0, 1, 2}
    # No worse than the fit that EM reaches from the true labels, by a tenth of a unit a row.
    assert ocs.fit_mixture(X, 3).loglik > ocs.fit_mixture(X, 3, init=truth).loglik - len(X) / 10


@pytest.mark.parametrize("bound", [0, 10])
def test_many_touching_clusters_have_a_fit_although_the_bound_leaves_the_noise_in(bound):
    generator = np.random.default_rng(1)
    centres = 3.2 * np.array([(a, b) for a in range(4) for b in range(3)])
    X = np.repeat(centres, 120, axis=0) + generator.normal(size=(1440, 2))
    X = np.vstack([X, generator.uniform(-12, 22, size=(100, 2))])
    with pytest.warns(ocs.BoundWarning, match="Try max_outliers="):
        result = ocs.oclust(X, 12, covariance="EEE", max_outliers=bound)
    assert set(result.labels) >= set(range(12))


def test_skewed_clusters_are_parted_from_each_other_and_not_from_their_tails():
    """The highest maximum of the likelihood often has a core and a tail for its two clusters."""
    for seed in range(5, 8):
        X, labels = tables.spheres(seed, (100, 100), 6, 0.0)
        X[:, 3:] = np.exp(0.5 * X[:, 3:] + 0.5 * X[:, [3]])
        X[labels == 1, :3] += 3
        assert nearest_ari((X, labels), max_outliers=10, subsets="fast") > 0.8


def test_starts_that_disagree_are_reported_and_stored():
    """Two components can part four equal corners either way."""
    corners = np.repeat([(0, 0), (0, 1), (1, 0), (1, 1)], 60, axis=0)
    n_warned = 0
    for seed in range(6):
        X = 3.5 * corners + np.random.default_rng(seed).normal(size=(240, 2))
        result = pickle.loads(pickle.dumps(ocs.oclust(X, 2, max_outliers=0)))
        n_warned += says(result, "Starts with similar support disagree")
    assert n_warned >= 3


def test_starts_agree_on_separated_clusters():
    for seed in range(20):
        sample = ocs.simulate.gaussian_clusters([120, 60, 40], 2 + seed % 4, rng=seed)
        assert not says(ocs.oclust(sample.data, 3, max_outliers=0), "Starts")


def test_the_screen_removes_nothing_from_small_clean_samples():
    """Without a bound over the choice of suspects, about 3% of these lose a row."""
    for seed in range(120):
        X, _ = tables.spheres(seed, (30,), 5, 0.0)
        assert ocs.oclust(X, 1, rule="kuiper", alpha=1e-3).path.index[0] == 0


@pytest.mark.parametrize("seed", [1084, 1090, 1125, 1314])
def test_a_row_is_not_gross_because_a_flat_subset_of_its_cluster_puts_another_nearer(seed):
    X, _ = tables.spheres(seed, (20, 20), 4, 10.0)
    assert ocs.oclust(X, 2, rule="kuiper", alpha=1e-3).path.index[0] == 0


def test_far_groups_keep_their_level_and_pass_over_a_skewed_tail():
    generator, labels = np.random.default_rng(0), np.zeros(40, np.int64)
    found = [len(far_groups(generator.normal(size=(40, 4)), labels, 20, 0.2)) for _ in range(300)]
    assert np.mean(np.array(found) > 0) <= 0.2
    skewed = generator.gamma(2, size=(2000, 2))
    assert len(far_groups(skewed, np.zeros(2000, np.int64), 500, 1e-4)) == 0


def test_the_parts_of_one_cluster_are_not_distinct():
    generator = np.random.default_rng(0)
    for X in generator.normal(size=(400, 3)), generator.exponential(size=(400, 3)):
        for cut in np.quantile(X[:, 0], [0.5, 0.8, 0.9]):
            assert not are_distinct(X[X[:, 0] < cut], X[X[:, 0] >= cut])
    X, labels = tables.spheres(0, (60, 30), 3, 7.0)
    assert are_distinct(X[labels == 0], X[labels == 1])


def test_the_log_of_a_beta_tail_goes_on_past_underflow():
    assert log_beta_cdf(40.0, 2.5, 0.3) == pytest.approx(stats.beta.logcdf(0.3, 40, 2.5))
    # With b = 1 the distribution function is x to the power a.
    assert log_beta_cdf(5000.0, 1.0, 0.3) == pytest.approx(5000 * np.log(0.3))


def test_agreement_is_the_adjusted_rand_index_of_the_clustered_rows():
    generator = np.random.default_rng(0)
    first = generator.integers(-1, 4, 200)
    second = np.where(generator.random(200) < 0.6, first, generator.integers(-1, 3, 200))
    both = (first >= 0) & (second >= 0)
    assert agreement(first, second) == pytest.approx(adjusted_rand_index(first[both], second[both]))
