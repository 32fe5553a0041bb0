"""Rows as Series, names that are not text, and the tables of Arrow and xarray."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import oclust_stats as ocs
from oclust_stats._inputs import read_new_rows, read_table

VALUES = np.random.default_rng(0).normal(size=(120, 3)) + np.repeat([[0], [10]], 60, axis=0)
VALUES[7] = 30, -20, 4
OPTIONS = {"max_outliers": 9, "rule": "sequential"}
NAMES = [["a", "b", "c"], [2019, 2020, 2021], [0, 1, 2], [2, 0, 1], ["a", 7, 2.5]]


def frame(names=NAMES[0]):
    return pd.DataFrame(VALUES, columns=names, index=[f"bird {i}" for i in range(120)])


@pytest.mark.parametrize("names", NAMES)
def test_a_series_is_one_row(names):
    X = frame(names)
    model = ocs.OCLUST(2, **OPTIONS).fit(X)
    result = model.result_
    assert result.mixture.columns == tuple(map(str, names))
    for i in (0, 7, 70):
        row, label = X.iloc[i], [result.labels[i]]
        assert model.predict(row).tolist() == result.predict(row[::-1]).tolist() == label
    pd.testing.assert_frame_equal(result.score_rows(row), result.score_rows(X.iloc[[70]]))
    assert result.mixture.predict(row).tolist() == label


def test_which_series_are_rows():
    def read(X, columns, named=True):
        return read_new_rows(X, columns, named, missing="raise").values.tolist()

    assert read(pd.Series({"note": "text", "b": 2, "a": 1.5}), ("a", "b")) == [[1.5, 2]]
    assert read(pd.Series({"a": 1, "b": 2}), ("x0", "x1"), named=False) == [[1, 2]]
    assert read(pd.Series({"b": 2, "a": 1}, name=4), ("a",)) == [[1]]
    assert read(pd.Series({"a": 1, "b": 2}, name="a"), ("a",)) == [[1], [2]]
    assert read(pd.Series([5, 6, 7]), ("0",)) == [[5], [6], [7]]
    with pytest.raises(ocs.InputError, match="lacks 1 column that the fit used: 'b'"):
        read(pd.Series({"a": 1, "c": 2}), ("a", "b"))
    with pytest.raises(ocs.InputError, match="has 1 features"):
        read(pd.Series([5, 6, 7]), ("0", "1"))


@pytest.mark.filterwarnings("ignore:The fit and its predictions leave out")
@pytest.mark.parametrize("with_total", [False, True])
def test_the_estimator_matches_integer_names(with_total):
    X = frame([10, 20, 30]) * [1, 5, -9]
    if with_total:
        X[99] = X.sum(axis=1)
    model, turned = ocs.OCLUST(2, **OPTIONS).fit(X), X.iloc[:, ::-1]
    assert model.score(turned) == model.score(X) == model.score(X.to_numpy())
    np.testing.assert_array_equal(model.predict(turned), model.labels_)


@pytest.mark.filterwarnings("error::oclust_stats.OclustWarning")
def test_plots_take_names_that_are_numbers():
    def drawn(names, columns):
        result = ocs.oclust(frame(names), 2, **OPTIONS)
        ax = ocs.plot.overview(result, columns=columns, fig=Figure()).axes[0]
        return ax.get_xlabel(), ax.get_ylabel()

    assert drawn(NAMES[1], [2021, 2019]) == drawn(NAMES[1], [2, 0]) == ("2021", "2019")
    assert drawn(NAMES[4], [2.5, 7]) == ("2.5", "7")
    assert drawn([1, 2, 3], [2, 3]) == drawn([1, 2, 3], ["2", "3"]) == ("2", "3")
    with pytest.warns(ocs.OclustWarning, match=r"taken as positions.*\['1', '2'\]"):
        assert drawn([1, 2, 3], [1, 2]) == ("2", "3")


@pytest.mark.parametrize("kind", ["Table", "RecordBatch", "DataArray", "Dataset"])
def test_arrow_and_xarray_keep_their_names(kind):
    X = frame()
    if kind.startswith("Data"):
        xr = pytest.importorskip("xarray")
        table = xr.DataArray(X) if kind == "DataArray" else xr.Dataset.from_dataframe(X)
    else:
        table = getattr(pytest.importorskip("pyarrow"), kind).from_pandas(X)
    result, model = ocs.oclust(table, 2, **OPTIONS), ocs.OCLUST(2, **OPTIONS).fit(table)
    assert result.explain().index.tolist() == ["bird 7"]
    assert list(result.mixture.columns) == list(model.feature_names_in_) == NAMES[0]
    np.testing.assert_array_equal(result.data, VALUES)
    np.testing.assert_array_equal(model.predict(table), result.labels)


def test_arrows_nulls_and_kinds():
    pa = pytest.importorskip("pyarrow")
    table = read_table(pa.table({"a": [1, None, 3], "b": [0.5, 1.5, None]}), missing="drop")
    assert (table.values.tolist(), table.n_rows) == ([[1, 0.5]], 3)
    assert read_table(pa.chunked_array([[1], [2, 3]])).values.tolist() == [[1], [2], [3]]
    with pytest.raises(ocs.InputError, match="'site' holds text"):
        read_table(pa.table({"a": [1, 2], "site": ["x", "y"]}))
    with pytest.raises(ocs.InputError, match="cannot tell apart"):
        read_table(pa.table({"id": [2**60, 2**60 + 1, None]}), missing="drop")
    with pytest.raises(TypeError, match=r"read_all\(\)"):
        read_table(pa.table({"a": [1]}).to_reader())


def test_xarrays_shapes():
    xr = pytest.importorskip("xarray")
    assert not read_table(xr.DataArray(VALUES)).named
    row = xr.DataArray(frame())[7, ::-1]
    assert read_new_rows(row, NAMES[0], True, missing="raise").values.tolist() == [[30, -20, 4]]
    grid = np.arange(6.0).reshape(2, 3)
    maps = xr.Dataset(
        {"u": (("y", "x"), grid), "v": (("x", "y"), -grid.T)}, {"area": ("x", [4, 5, 6])}
    )
    assert read_table(maps).values.tolist() == [[i, -i] for i in range(6)]
    with pytest.raises(ocs.InputError, match=r"'u' has .* and 'w' has"):
        read_table(maps.assign(w=("x", [1, 2, 3])))
    with pytest.raises(ocs.InputError, match="stack"):
        read_table(maps.to_dataarray())
