"""Values that many rows share, copied rows, and angles."""

import cell_tables as tables
import numpy as np
import pandas as pd
import pytest

import oclust_stats as ocs

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")
ABOUT_VALUES = {"limit", "missing_code", "copied_rows", "angle"}


def found(result):
    return {one.code: one for one in result.diagnostics if one.code in ABOUT_VALUES}


def glance(X, **options):
    return ocs.oclust(X, 1, covariance="VVI", max_outliers=0, gross=None, init="kmeans", **options)


def agreement(truth, result):
    return ocs.metrics.adjusted_rand_index(truth, result.to_frame()["nearest_cluster"])


PILES = [
    (tables.half_the_detection_limit, "limit", "'cd' is 0.4"),
    (tables.saturated_channel, "limit", "'fsc' is 1023"),
    (tables.ratings_at_the_ceiling, "limit", "'q1' is 5"),
    (tables.counts_near_zero, "limit", "'a' is 0"),
    (tables.spike_of_zeros, "missing_code", "'spend' is 0"),
    (tables.code_for_no_answer, "missing_code", "'b' is 99"),
]


@pytest.mark.parametrize(("make", "code", "words"), PILES)
def test_the_automatic_call_treats_a_pile_and_says_so(make, code, words):
    X, truth = make()
    result = ocs.auto_oclust(X, [2, 3], max_outliers=45)
    assert (result.n_clusters, result.n_outliers) == (2, 0)
    assert agreement(truth, result) > 0.95
    assert list(found(result)) == [code]
    assert words in found(result)[code].message
    assert found(result)[code].category is None
    assert np.array_equal(ocs.oclust(result.data, **result.options).labels, result.labels)


@pytest.mark.parametrize(("make", "code", "words"), PILES)
def test_the_plain_call_names_the_column_and_an_option_that_works(make, code, words):
    X, truth = make()
    options = {"rule": "sequential", "max_outliers": 10}
    with pytest.warns(ocs.OclustWarning, match=words):
        doubt = found(ocs.oclust(X, 2, **options))[code]
    assert words.split("'")[1] in doubt.columns
    mended = ocs.oclust(X, 2, **options, **doubt.remedies[0])
    assert agreement(truth, mended) > 0.9
    assert not any(one.category for one in found(mended).values())


def with_column(change, seed=0, n=400):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"a": rng.normal(size=n), "b": change(rng.normal(size=n), rng.random(n))})


@pytest.mark.parametrize(
    ("change", "limits", "codes"),
    [
        (lambda z, u: z.clip(-1, 1.5), (-1, 1.5), None),
        (lambda z, u: np.where(z < -0.6, 0, np.exp(z)), (np.exp(-0.6), None), None),
        (lambda z, u: np.where(u < 0.2, 0, np.exp(3 + z / 4)), None, [0]),
        (lambda z, u: np.where(u < 0.2, 0, z), None, [0]),
        (lambda z, u: np.where(u < 0.1, -1, 30 + z), None, [-1]),
        (lambda z, u: np.where(u < 0.03, -999, z), None, [-999]),
        (lambda z, u: np.select([u < 0.1, u < 0.2], [98, 99], (5 + z).round()), None, [99, 98]),
        (lambda z, u: np.select([u < 0.1, u < 0.2], [77, 88], (5 + z).round()), None, [88, 77]),
        (lambda z, u: np.where(u < 0.1, 9, (4.6 + z).round().clip(1, 5)), (None, 4.5), [9]),
    ],
    ids=range(9),
)
def test_other_limits_and_codes_are_told_apart(change, limits, codes):
    options = glance(with_column(change), censored="auto", missing_codes="auto").options
    assert options["censored"] == (limits and {"b": pytest.approx(limits, abs=0.02)})
    assert options["missing_codes"] == (codes and {"b": codes})


def test_piles_can_be_left_alone():
    X, _ = tables.saturated_channel()
    result = ocs.auto_oclust(X, 2, censored=None, missing_codes=None, max_outliers=5)
    assert not result.censored.any(axis=None)
    assert found(result)["limit"].category is ocs.OclustWarning


def test_copies_of_one_far_row_are_outliers_and_no_code():
    X = np.vstack([tables.clean(0, 3, gap=0)[0], np.full((20, 3), 9.0)])
    result = ocs.auto_oclust(X, 1)
    assert sorted(result.outliers) == list(range(240, 260))


@pytest.mark.parametrize("step", [1e-6, 0.1, 0.5, 1, 2])
def test_clean_tables_get_no_limit_code_copies_or_angle(step):
    samples = (tables.clean(s, (2, 8)[s % 2], size=(30, 100, 500)[s % 3])[0] for s in range(24))
    assert [found(glance((X / step).round() * step)) for X in samples] == [{}] * 24


def test_copied_rows_are_named():
    X, _ = tables.repeated_rows()
    assert "Most rows are copies" in found(glance(X))["copied_rows"].message
    assert found(glance(X.drop_duplicates())) == {}


@pytest.mark.parametrize(
    ("change", "unit"),
    [
        (lambda angle: angle, "degrees"),
        (lambda angle: angle.round(-1) % 360, "degrees"),
        (lambda angle: angle - 180, "degrees"),
        (np.radians, "radians"),
        (lambda angle: angle / 15, "hours"),
    ],
)
def test_an_angle_that_wraps_is_named_until_it_is_turned(change, unit):
    X, _ = tables.column_that_wraps()
    doubt = found(glance(X.assign(direction=change(X["direction"]))))["angle"]
    assert doubt.columns == ("direction",)
    assert unit in doubt.message
    assert found(glance(X.assign(direction=change((X["direction"] + 90) % 360)))) == {}
