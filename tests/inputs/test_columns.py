import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oclust_stats._inputs import check_columns, count_distinct_rows, read_table
from oclust_stats.datasets import load_crabs, load_wine
from oclust_stats.errors import InputError, TooFewRowsError

SEEDED = settings(derandomize=True, deadline=None, max_examples=150, database=None)


def check(X):
    check_columns(read_table(X))


@st.composite
def disguises(draw):
    """Changes of form that leave a table's rank as it is."""
    seed = draw(st.integers(0, 10**6))
    storage = draw(st.sampled_from(["plain", "offset", "float32", "float32 then scaled"]))
    sentinels = draw(st.sampled_from([None, slice(None), 0, 1, 4]))
    n_sentinels = draw(st.integers(1, 4))

    def disguise(X):
        units = 10.0 ** np.random.default_rng(seed).uniform(-9, 9, X.shape[1])
        if storage == "offset":
            X = (X + 1e9) * units
        elif storage == "float32":
            X = (X * units).astype(np.float32)
        else:
            X = (X if storage == "plain" else X.astype(np.float32)) * units
        if sentinels is not None:
            X[:n_sentinels, sentinels] = (-9.99e13 * units)[sentinels]
        return X

    return disguise


@SEEDED
@given(disguises(), st.sampled_from([40, 300, 6000]), st.integers(0, 99))
def test_a_combination_is_found_and_named_in_any_form(disguise, n, seed):
    X = np.random.default_rng(seed).normal(5, 1, (n, 5))
    X[:, 3] = 2 * X[:, 0] - 0.5 * X[:, 2] + 7
    with pytest.raises(InputError, match=r"'x3' is a linear combination of 'x0' and 'x2' \("):
        check(disguise(X))


@SEEDED
@given(disguises(), st.sampled_from([40, 300, 6000]), st.sampled_from([0, 1e2, 1e4]))
def test_correlated_and_far_apart_data_pass_in_any_form(disguise, n, gap):
    X = np.random.default_rng(n).normal(size=(n, 5))
    if gap:
        X[::2] += gap
    else:
        X[:, 3] = X[:, 0] + 1e-3 * X[:, 3]
    check(disguise(X))


@pytest.mark.parametrize("gap", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("share", [0.03, 0.2, 0.5])
def test_very_distant_clusters(gap, share):
    X = np.random.default_rng(0).normal(size=(400, 3))
    X[: int(400 * share)] += gap
    check(X)
    check(np.round(3 * X))
    with pytest.raises(InputError, match="'x3' is a linear combination of 'x0' and 'x1'"):
        check(np.c_[X, X[:, 0] + X[:, 1]])


@pytest.mark.parametrize("load", [load_crabs, load_wine])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_real_data(load, dtype):
    data = load().data
    check(data.astype(dtype))
    check(data + 1e9)
    shares = data.div(data.sum(axis=1), axis=0)
    with pytest.raises(InputError, match="linear combination"):
        check(shares.astype(dtype))
    with pytest.raises(InputError, match=f"'copy' is a linear combination of '{data.columns[1]}' "):
        check(data.assign(copy=data.iloc[:, 1] * 2.54).astype(dtype))


def test_a_relation_that_holds_only_in_most_rows_passes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200_000, 2))
    X[20:, 1] = X[20:, 0]
    check(X)


def test_constant_columns():
    data = load_wine().data
    with pytest.raises(InputError, match=r"'Ash' is constant \(every value is 2.3\).* Drop it"):
        check(data.assign(Ash=2.3))
    with pytest.raises(InputError, match="'Ash' is constant"):
        check(data.assign(Ash=[0.1 + 0.2, 0.3] * 89))
    with pytest.raises(InputError, match="apart from 1 far row"):
        check(data.assign(Ash=[-9.99e9] + [2.3] * 177))
    check(data.assign(Ash=[0] * 150 + list(range(1, 29))))
    check(data.assign(Ash=1e15 + np.arange(178)))


def test_few_rows_are_left_to_the_check_of_rows():
    X = np.random.default_rng(0).normal(size=(4, 6))
    check(np.tile(X, (20, 1)))
    with pytest.raises(TooFewRowsError, match="1 sample"):
        check(X[:1])


@SEEDED
@given(st.integers(1, 400), st.integers(1, 3), st.integers(1, 70))
def test_count_distinct_rows(n, p, enough):
    rng = np.random.default_rng(n)
    X = rng.integers(0, 3, (n, p)) * rng.choice([-1.0, 1.0], (n, p))
    assert count_distinct_rows(X, enough) == min(len(set(map(tuple, X))), enough)


@pytest.mark.parametrize("decimals", [2, 3, 4])
@pytest.mark.parametrize("seed", range(4))
def test_a_total_is_found_when_each_column_was_rounded_apart(seed, decimals):
    X = np.random.default_rng(seed).normal(50, 5, size=(300, 3))
    check(X.round(decimals))
    with pytest.raises(InputError, match="'x3' is a linear combination of 'x0', 'x1' and 'x2'"):
        check(np.c_[X, X.sum(axis=1)].round(decimals))
