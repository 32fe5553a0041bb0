"""Indexes, frames and values come back equal from forms that hold only plain things."""

import datetime as dt
import decimal
import importlib
import pickle
import zoneinfo

import numpy as np
import pandas as pd
import pytest

from oclust_stats import _storage as storage


def needs(module):
    return pytest.importorskip(module) and importlib.import_module(module)


def days(tz=None, freq="D", **options):
    """Dates across the start of summer time in Europe."""
    return pd.date_range("2021-03-26", periods=5, freq=freq, tz=tz, name="day", **options)


def arrow(items, make_type):
    return pd.Index(items, dtype=pd.ArrowDtype(make_type(needs("pyarrow"))))


STAMP = pd.Timestamp("2021-10-31 00:30:00.000000001", tz="UTC").tz_convert("Europe/Paris")
INDEXES = {
    "range": lambda: pd.RangeIndex(10, 0, -3, name=("a", 1)),
    "empty": lambda: pd.Index([]),
    "int8": lambda: pd.Index([3, 1, 1], dtype="int8", name=STAMP),
    "uint64": lambda: pd.Index([2**63, 1], dtype="uint64"),
    "huge": lambda: pd.Index([10**30, 1]),
    "float": lambda: pd.Index([0.5, np.nan, np.inf], dtype="float32"),
    "complex": lambda: pd.Index([1j, 2]),
    "bool": lambda: pd.Index([True, False]),
    "Int64": lambda: pd.Index([2**62 + 1, None], dtype="Int64"),
    "Float32": lambda: pd.Index([1.5, None], dtype="Float32"),
    "boolean": lambda: pd.Index([True, None], dtype="boolean"),
    "default strings": lambda: pd.Index(["a", "é\0", np.nan, ""], name="id"),
    "object strings": lambda: pd.Index(["a", None, np.nan], dtype=object),
    "python strings": lambda: pd.Index(["a", None], dtype="string[python]"),
    "arrow strings": lambda: needs("pyarrow") and pd.Index(["a", None], dtype="string[pyarrow]"),
    "arrow string": lambda: arrow(["a", None], lambda pa: pa.string()),
    "arrow large string": lambda: arrow(["a", None], lambda pa: pa.large_string()),
    "arrow int": lambda: arrow([2**62 + 1, None], lambda pa: pa.int64()),
    "arrow float": lambda: arrow([0.5, None], lambda pa: pa.float32()),
    "arrow bool": lambda: arrow([True, None], lambda pa: pa.bool_()),
    "arrow date": lambda: arrow([dt.date(2020, 1, 2), None], lambda pa: pa.date32()),
    "arrow stamp": lambda: arrow([STAMP, None], lambda pa: pa.timestamp("ns", "Europe/Paris")),
    "arrow duration": lambda: arrow([dt.timedelta(1), None], lambda pa: pa.duration("s")),
    "arrow decimal": lambda: arrow([decimal.Decimal("1.5"), None], lambda pa: pa.decimal128(9, 2)),
    "dates": days,
    "seconds": lambda: days(unit="s"),
    "far dates": lambda: pd.Index(np.array(["1066-10-14", "NaT"], "M8[s]")),
    "utc": lambda: days("UTC"),
    "named zone": lambda: days("Europe/Paris", "12h"),
    "days in a zone": lambda: days("Europe/Paris").insert(1, pd.NaT),
    "zoneinfo": lambda: days(zoneinfo.ZoneInfo("Europe/Paris")),
    "offset": lambda: days("+05:30"),
    "pytz": lambda: days(needs("pytz").timezone("Europe/Paris")),
    "pytz offset": lambda: days(needs("pytz").FixedOffset(90)),
    "dateutil": lambda: days("dateutil/Europe/Paris"),
    "dateutil offset": lambda: days(needs("dateutil.tz").tzoffset("X", -3600)),
    "dateutil utc": lambda: days(needs("dateutil.tz").tzutc()),
    "local": lambda: days(needs("dateutil.tz").tzlocal()),
    "month ends": lambda: days(freq="2ME"),
    "month steps": lambda: days(freq=pd.DateOffset(months=1)),
    "holidays": lambda: days(freq=pd.offsets.CDay(holidays=["2021-03-29"])),
    "timedeltas": lambda: pd.timedelta_range("1h", periods=3, freq="90min"),
    "periods": lambda: pd.PeriodIndex(["2020Q1", None], freq="Q-MAR"),
    "months": lambda: pd.period_range("2020-01", periods=3, freq="2M"),
    "intervals": lambda: pd.IntervalIndex.from_tuples([(0, 1), None], closed="left"),
    "date intervals": lambda: pd.IntervalIndex.from_breaks(days("Europe/Paris")),
    "categories": lambda: pd.CategoricalIndex(["b", None], ["z", "b"], ordered=True),
    "bins": lambda: pd.CategoricalIndex(pd.cut([1, 5, 9], 2)),
    "sparse": lambda: pd.Index(pd.arrays.SparseArray([0, 0, 2])),
    "levels": lambda: pd.MultiIndex.from_product(
        [days("Asia/Tokyo"), pd.Categorical(["x", "y"]), [1.5, np.nan]], names=["t", None, 3]
    )[3:],
    "one level": lambda: pd.MultiIndex.from_arrays([["a", "b"]]),
    "tuples": lambda: pd.Index([(1, STAMP), (2, "b")], tupleize_cols=False),
    "stamps as objects": lambda: days("Europe/Paris").astype(object),
    "mixed": lambda: pd.Index([1, "a", None, pd.NA, pd.NaT, STAMP, b"x", dt.date(2020, 1, 1)]),
}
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
