"""Indexes, frames and values come back equal from forms that hold only plain things."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
from stored.indexes import INDEXES, STAMP, days

from oclust_stats import _storage as storage

VALUES = [
    {"a": [1, (2.5, None)], "$": "NA", 3: {pd.Period("2020-02", "M")}},
    {"$": "NaT"},
    frozenset({pd.Interval(pd.Timedelta(1, "s"), pd.Timedelta(2, "D"), "both")}),
    STAMP,
    STAMP + pd.Timedelta("1h"),  # the same clock time, after summer time ends
    pd.Timestamp("2020-01-01").as_unit("s"),
    STAMP.floor("us", ambiguous=True).to_pydatetime(),
    dt.time(1, 2, tzinfo=dt.UTC),
    np.float32(0.1),
    np.str_("a"),
    pd.offsets.Week(2, weekday=3),
    range(1, 4),
]


def assert_plain(packed):
    if isinstance(packed, dict):
        packed = list(packed.items())
    if isinstance(packed, list | tuple):
        for item in packed:
            assert_plain(item)
    elif isinstance(packed, np.ndarray):
        assert packed.dtype != object
    else:
        assert type(packed).__module__ in ("builtins", "datetime", "decimal")


def through_pickle(packed):
    assert_plain(packed)
    stored = pickle.dumps(packed)
    assert [name for name in (b"pandas", b"pyarrow", b"pytz", b"dateutil") if name in stored] == []
    return pickle.loads(stored)


@pytest.mark.parametrize("kind", INDEXES)
def test_an_index_comes_back(kind):
    index = INDEXES[kind]()
    back = storage.unpack_index(through_pickle(storage.pack_index(index)))
    pd.testing.assert_index_equal(back, index, exact=True)
    assert getattr(back, "freq", None) == getattr(index, "freq", None)
    assert [type(item) for item in back] == [type(item) for item in index]


@pytest.mark.parametrize("kind", INDEXES)
def test_a_frame_and_a_series_come_back(kind):
    index = INDEXES[kind]()
    flat = index.get_level_values(0)
    series = pd.Series(flat, index=index, dtype=flat.dtype, name=("x", 1))
    frame = pd.DataFrame({0: series.reset_index(drop=True), 1: np.arange(len(index))})
    frame.index, frame.columns = index, ["twice", "twice"]
    back = storage.unpack_frame(through_pickle(storage.pack_frame(frame)))
    pd.testing.assert_frame_equal(back, frame, check_exact=True)
    back = storage.unpack_value(through_pickle(storage.pack_value({"init": series})))
    pd.testing.assert_series_equal(back["init"], series, check_exact=True)


@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_a_value_comes_back(value):
    back = storage.unpack_value(through_pickle(storage.pack_value(value)))
    assert type(back) is type(value)
    assert str(back) == str(value)
    assert getattr(back, "unit", None) == getattr(value, "unit", None)


@pytest.mark.parametrize(
    "array",
    [np.array([[STAMP, (1, 2)]], object), pd.Categorical(["a", "b"]), pd.array([1.5], "float64")],
)
def test_an_array_comes_back(array):
    back = storage.unpack_value(through_pickle(storage.pack_value(array)))
    assert (type(back), back.dtype, back.tolist()) == (type(array), array.dtype, array.tolist())


def test_a_zone_that_this_machine_lacks_keeps_the_instants():
    packed = storage.pack_index(days("Europe/Paris", "12h"))
    packed["column"]["zone"]["name"] = "Mars/Olympus"
    assert storage.unpack_index(packed).equals(days("Europe/Paris", "12h").tz_convert("UTC"))
