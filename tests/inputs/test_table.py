import datetime
import decimal
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from oclust_stats._inputs import MAX_ROWS, check_pairwise, read_new_rows, read_table
from oclust_stats.errors import InputError, LimitError, TooFewRowsError

X = np.array([[1.0, 20.0], [3.0, 40.0], [5.0, 70.0]])
FRAME = pd.DataFrame(X, columns=["a", "b"], index=["p", "q", "r"])

FORMS = {
    "list": X.tolist(),
    "tuples": tuple(map(tuple, X)),
    "list of arrays": list(X),
    "float16": X.astype(np.float16),
    "longdouble": X.astype(np.longdouble),
    "uint8": X.astype(np.uint8),
    "big-endian": X.astype(">f8"),
    "fortran": np.asfortranarray(X),
    "object": X.astype(object),
    "masked": np.ma.array(X),
    "records": FRAME.to_records(index=False),
    "pandas": FRAME,
    "nullable": FRAME.astype({"a": "Int64", "b": "Float32"}),
    "pandas object": FRAME.astype(object),
    "pandas sparse": FRAME.astype(pd.SparseDtype(float)),
    "decimals": FRAME.map(decimal.Decimal),
    "polars": pl.DataFrame({"a": [1, 3, 5], "b": [20.0, 40.0, 70.0]}),
    "polars decimal": pl.DataFrame(X).cast(pl.Decimal(10, 2)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_values(form):
    table = read_table(FORMS[form])
    np.testing.assert_array_equal(table.values, X, strict=True)
    assert table.values.flags.c_contiguous
    assert not table.values.flags.writeable
    assert table.positions.tolist() == [0, 1, 2]


def test_values_are_a_copy():
    source = X.copy()
    assert not np.shares_memory(read_table(source).values, source)
    assert source.flags.writeable


@pytest.mark.parametrize(
    ("data", "columns", "named"),
    [
        (X, ("x0", "x1"), False),
        ([1, 2, 3], ("x0",), False),
        (pd.Series([1, 2]), ("x0",), False),
        (FRAME["b"], ("b",), True),
        (pl.Series("s", [1, 2]), ("s",), True),
        (pd.DataFrame(X, columns=[7, 2]), ("7", "2"), True),
        (pd.DataFrame(np.eye(3), columns=["a", "a", "a.1"]), ("a", "a.2", "a.1"), True),
        (
            FRAME.set_axis(pd.MultiIndex.from_product([["u"], ["v", "w"]]), axis=1),
            ("u v", "u w"),
            True,
        ),
    ],
)
def test_names(data, columns, named):
    table = read_table(data)
    assert (table.columns, table.named) == (columns, named)


@pytest.mark.parametrize(
    "data",
    [
        [[1, 2], [None, 4], [5, 6]],
        np.array([[1, 2], [np.nan, 4], [5, 6]]),
        np.ma.masked_equal([[1, 2], [-9, 4], [5, 6]], -9),
        list(np.ma.masked_equal([[1, 2], [-9, 4], [5, 6]], -9)),
        np.ma.masked_invalid([[1, 2], [np.inf, 4], [5, 6]]),
        pd.DataFrame({"a": pd.array([1, None, 5], dtype="Int8"), "b": [2, 4, 6]}),
        pd.DataFrame({"a": [1, pd.NA, 5], "b": [2, 4, 6]}),
        pl.DataFrame({"a": [1, None, 5], "b": [2, 4, 6]}),
        pl.DataFrame({"a": [1.0, None, 5.0], "b": [2, 4, 6]}),
    ],
)
def test_missing_values(data):
    with pytest.raises(InputError, match=r'NaN.* row 1\. .*missing="drop"'):
        read_table(data)
    table = read_table(data, missing="drop")
    assert table.values.tolist() == [[1, 2], [5, 6]]
    assert (table.positions.tolist(), table.n_rows, len(table.index)) == ([0, 2], 3, 3)


DAYS = pd.date_range("2020-01-01", periods=3)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FRAME.assign(c=["1", "2", "3"]), "'c' holds text"),
        (FRAME.assign(c=[1, "two", 3]), "'c' holds text .'two' in row 1"),
        ([[1, 2], [3, "x"]], "'x1' holds text .'x' in row 1"),
        (np.array([["a"]]), "holds text"),
        (FRAME.assign(c=pd.Categorical([1, 2, 1])), "'c' holds categorical"),
        (FRAME.assign(c=DAYS), "'c' holds dates"),
        (FRAME.assign(c=DAYS.tz_localize("UTC")), "'c' holds dates"),
        (FRAME.assign(c=DAYS.to_period()), "'c' holds dates"),
        (FRAME.assign(c=DAYS - DAYS[0]), "'c' holds dates"),
        (FRAME.assign(c=DAYS.date), "'c' holds dates"),
        (pl.DataFrame({"c": ["a"]}), "'c' holds text"),
        (pl.DataFrame({"c": ["a"]}).cast(pl.Categorical), "'c' holds categorical"),
        (pl.DataFrame({"c": [datetime.date(2020, 1, 1)]}), "'c' holds dates"),
        (X + 1j, "Complex data not supported"),
        ([[1, 2], [3]], "row 0 has 2 values and row 1 has 1 value"),
        ([1, [2, 3]], "row 0 has a bare value"),
        (np.zeros((2, 2, 2)), "3 dimensions"),
        (np.empty((12, 0)), r"0 feature\(s\) \(shape=\(12, 0\)\) while a minimum of 1 is required"),
        ([], "0 sample"),
        (FRAME.assign(c=[1, -np.inf, 2]), r"'c' holds -inf in row 1 \(index 'q'\)"),
        (X * 1e200, "overflow"),
        ([[10**400], [1]], "overflow"),
        (X * [1, 1e-200], "'x1' .* underflow"),
        (2**60 + np.arange(5), "cannot tell apart"),
        ([[2**60 + k, 0.5] for k in range(3)], "cannot tell apart"),
        ([2**70, 2**70 + 1], "cannot tell apart"),
        (pd.Series([2**60, None, 2**60 + 1], dtype="Int64"), "cannot tell apart"),
        (pl.Series([2**60, None, 2**60 + 1]), "cannot tell apart"),
        ([[np.nan, 1], [1, np.nan]], "Every row"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=message):
        read_table(data, missing="drop")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (sparse.csr_array(X), "sparse"),
        (sparse.coo_matrix(X), "sparse"),
        (sparse.dok_array(X), "sparse"),
        ("wine.csv", "Read the file first"),
        (None, "must be a table"),
        ({"a": [1, 2]}, "pandas.DataFrame"),
        (pl.DataFrame(X).lazy(), "collect"),
        (np.array([[{}, 1]]), "argument must be .* string.* number"),
    ],
)
def test_things_that_are_not_tables(data, message):
    with pytest.raises(TypeError, match=message):
        read_table(data)


@pytest.mark.parametrize("integers", [2**52 + np.arange(5), 10**18 + 1 + 10**12 * np.arange(5)])
def test_large_integers_that_keep_their_differences(integers):
    np.testing.assert_allclose(np.diff(read_table(integers).values[:, 0]), np.diff(integers), 1e-9)


@pytest.mark.parametrize(
    ("shape", "message"),
    [((10**11, 2), "rows"), ((3, 10**11), "columns"), ((MAX_ROWS, 400), "cells")],
)
def test_limits_come_before_any_copy(shape, message):
    with pytest.raises(LimitError, match=f"{message}.* the limit is"):
        read_table(np.broadcast_to(1.0, shape))


def test_pairwise_limit():
    check_pairwise(2_000, 'init="ward"', 'init="auto"')
    with pytest.raises(LimitError, match=r'init="ward" .* 20,001 rows .* Use init="auto"'):
        check_pairwise(20_001, 'init="ward"', 'init="auto"')


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_pairwise_limit_under_a_memory_cap():
    code = (
        "import resource; from oclust_stats._inputs import check_pairwise\n"
        "resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))\n"
        "check_pairwise(19_999, 'this', 'that')"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "may have only" in done.stderr


def test_new_rows_are_matched_by_name():
    new = FRAME[["b", "a"]].assign(note="text", gap=np.nan)
    table = read_new_rows(new, ("a", "b"), True, missing="raise")
    np.testing.assert_array_equal(table.values, X)
    assert table.index.tolist() == ["p", "q", "r"]
    with pytest.raises(InputError, match="lacks 1 column that the fit used: 'b'"):
        read_new_rows(FRAME[["a"]], ("a", "b"), True, missing="raise")


def test_new_rows_are_matched_by_count_without_names():
    assert read_new_rows(X, ("a", "b"), True, missing="raise").columns == ("a", "b")
    np.testing.assert_array_equal(
        read_new_rows(FRAME, ("x0", "x1"), False, missing="raise").values, X
    )
    with pytest.raises(InputError, match=r"X has 1 features, but .* is expecting 2 features"):
        read_new_rows(X[0], ("a", "b"), True, missing="raise")


def test_new_rows_may_be_tiny_or_all_incomplete():
    assert read_new_rows([[1e-200]], ("a",), True, missing="raise").values[0, 0] == 1e-200
    table = read_new_rows([[np.nan]], ("a",), True, missing="drop")
    assert (table.values.shape, table.n_rows) == ((0, 1), 1)
    with pytest.raises(TooFewRowsError):
        read_new_rows(np.empty((0, 1)), ("a",), True, missing="drop")
